"""`Multistate`: from the rates of all transitions to probabilities, years and simulated lives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import LexisError, counted
from lexis.core.saved import Saved
from lexis.core.types import NewData, Number, Numbers, SurvivalLimits, Transition
from lexis.curves.base import as_html, as_text
from lexis.models.multistate.estimates import Reported, Simulation, estimates
from lexis.models.multistate.network import Network
from lexis.models.multistate.simulate import simulate
from lexis.models.prediction.fit import At, HazardFit
from lexis.models.prediction.tables import Contrast, Request
from lexis.models.prediction.times import Times, read_elapsed
from lexis.population.ratetable import RateTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Rate: TypeAlias = HazardFit | RateTable | float
Seed: TypeAlias = int | np.random.Generator | None


class Multistate(Saved):
    """A multistate model, made of a rate for each transition.

    Parameters
    ----------
    fits : mapping, or a fit to a stacked frame
        The rate of each transition, which is written ``("Well", "Ill")`` or ``"Well->Ill"``. A rate
        is a fit, such as a Poisson or a Cox fit, a `RateTable` or a number. One fit may serve
        several transitions, and tells them apart by ``lex_from`` or ``lex_transition``.
    clocks : mapping, optional
        Timescales that start on the way, such as ``{"tfi": "Ins"}``. Each is set to 0 on entry to
        its state. With a list of states, moves among them leave it running. The list may also
        hold transitions. An empty list says that no transition starts the timescale.
    outside : "raise" or "nearest"
        What to do beyond the edges of a `RateTable` in `fits`. "nearest" carries them on.
    extend : bool
        Assume that a Cox fit has no events past its last exit. Otherwise results are missing there.
    product_limit : bool
        Take the jumps A of Cox fits as I + A, like the Aalen-Johansen estimator and R's
        riskRegression. The default is exp(A), like R's survival, which never gives a probability
        below 0.

    Notes
    -----
    The rates make up a matrix Q(t), whose rows sum to 0. The probabilities of the states solve
    Kolmogorov's forward equations, dp/dt = p Q(t), and so are the product integral of Q. With one
    living state and a fit for each cause, they are survival and the cumulative incidences.

    References
    ----------
    Putter H, Fiocco M, Geskus RB (2007). Tutorial in biostatistics: competing risks and multi-state
    models. Statistics in Medicine 26, 2389-2430.

    Iacobelli S, Carstensen B (2013). Multiple time scales in multi-state models. Statistics in
    Medicine 32, 5315-5327.

    Examples
    --------
    >>> import lexis
    >>> lexis.Multistate({"Well->Ill": 0.1, "Well->Dead": 0.02, "Ill->Dead": 0.2})
    Multistate model with 3 states
    transition rate
     Well->Ill  0.1
    Well->Dead 0.02
     Ill->Dead  0.2
    """

    __slots__ = ("_network",)

    def __init__(
        self,
        fits: Mapping[str, Rate]
        | Mapping[tuple[str, str], Rate]
        | Mapping[Transition, Rate]
        | HazardFit,
        clocks: Mapping[str, Transition | Sequence[Transition]] | None = None,
        *,
        outside: Literal["raise", "nearest"] = "raise",
        extend: bool = False,
        product_limit: bool = False,
    ) -> None:
        self._network = Network.of(fits, clocks, outside, extend, product_limit)

    @property
    def states(self) -> tuple[str, ...]:
        """The states, in the order of the results."""
        return self._network.states

    @property
    def transitions(self) -> list[tuple[str, str]]:
        """The pairs of states between which one can move."""
        return [rate.move for rate in self._network.rates]

    def probabilities(
        self,
        start: NewData,
        times: Numbers | None = None,
        *,
        after: Numbers | None = None,
        at: At | None = None,
        states: Reported = None,
        average: bool = False,
        by: str | Sequence[str] | None = None,
        weights: str | None = None,
        reference: NewData | None = None,
        contrast: Contrast = "difference",
        ci: SurvivalLimits = "log-log",
        level: float = 0.95,
        n: int = 100_000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """The probability of being in each state at later times.

        Parameters
        ----------
        start : mapping or DataFrame
            ``lex_from``, the covariates and the timescales at time 0. The timescales advance
            together, and the covariates stay as they are. There may be several rows.
        after, times : number or sequence
            The times since the start, by either name.
        at : mapping
            In place of `after`, the values that one timescale reaches: ``{"age": [70, 80]}``.
        states : list of states, or mapping of label to states, optional
            What to report, such as ``{"Alive": ["Well", "Ill"]}``. By default, each state.
        average : bool
            Give the mean over the rows of `start`: standardised, or marginal, probabilities.
        by : str or list of str, optional
            Columns of `start` within whose groups to average.
        weights : str, optional
            A column of `start` with each row's weight in the average.
        reference : mapping or DataFrame, optional
            Another start, or one for each, which need name only what differs.
        contrast : "difference" or "ratio"
            How to compare with `reference`. The result has this name in place of ``probability``.
        ci : "log-log", "log", "logit" or "plain"
            The scale on which the limits are symmetric. For a ratio it is the log scale unless
            this is "plain", and for a difference it is always plain.
        level : float
        n : int
            The number of paths for each start or average, if any are simulated.
        seed : int or numpy.random.Generator

        Returns
        -------
        pandas.DataFrame
            The columns of `start` or of `by`, ``time``, ``state``, ``probability``, ``se`` (from
            the fits), ``mc_error`` (the standard error of a simulation, or 0), and ``lower`` and
            ``upper``, which allow for both.

        Notes
        -----
        The product integral is computed, unless a rate ahead depends on a clock that may yet
        start. Then `n` paths are simulated. Errors are by the delta method, and for Cox fits
        include those of the baseline hazards. Separate fits are taken as independent, and the rows
        of an average as fixed.

        References
        ----------
        Andersen PK, Hansen LS, Keiding N (1991). Non- and semi-parametric estimation of transition
        probabilities from censored observation of a non-homogeneous Markov process. Scandinavian
        Journal of Statistics 18, 153-167.

        Examples
        --------
        >>> import lexis
        >>> data = lexis.datasets.load("mgus2")
        >>> cause = (2 * data["death"]).where(data["pstat"] == 0, 1)
        >>> fu = data.lexis.define(
        ...     exit={"month": "ptime"}, status=cause, states={0: "MGUS", 1: "PCM", 2: "Dead"}
        ... )
        >>> model = lexis.Multistate(
        ...     {("MGUS", to): fu.lexis.cox("age + sex", to=to) for to in ["PCM", "Dead"]}
        ... )
        >>> model.probabilities(fu, after=120, average=True).round(3)
            time state  probability     se  mc_error  lower  upper
        0  120.0  MGUS        0.408  0.013       0.0  0.383  0.433
        1  120.0   PCM        0.064  0.007       0.0  0.051  0.078
        2  120.0  Dead        0.528  0.013       0.0  0.503  0.553
        """
        if times is not None and (after is not None or at is not None):
            raise LexisError("times= is another name for after=. Give the times once.")
        when = Times.read(after, at) if times is None else Times(read_elapsed(times, "times"))
        if when is None:
            raise LexisError("Say when, as in after=[5, 10] or at={'age': [70, 80]}.")
        request = Request(average, by, weights, reference, contrast, ci, level, role="start")
        paths = Simulation(_read_count(n), _read_seed(seed))
        return estimates(self._network, start, when, states, request, paths, sojourn=False)

    def sojourn(
        self,
        start: NewData,
        until: Numbers | At | str,
        *,
        states: Reported = None,
        average: bool = False,
        by: str | Sequence[str] | None = None,
        weights: str | None = None,
        reference: NewData | None = None,
        contrast: Contrast = "difference",
        ci: SurvivalLimits = "log-log",
        level: float = 0.95,
        n: int = 100_000,
        seed: Seed = 0,
    ) -> pd.DataFrame:
        """The expected time spent in each state. That in death is the lifetime lost before `until`.

        Parameters
        ----------
        until : number, sequence, mapping or str
            Times since the start; or values of a timescale, as in ``{"age": 90}``; or the name of
            a column of `start` that holds each row's time.
        start, states, average, by, weights, reference, contrast, ci, level, n, seed
            As for `probabilities`.

        Returns
        -------
        pandas.DataFrame
            The columns of `start` or of `by`, ``until``, ``state``, ``sojourn``, ``se``,
            ``mc_error``, ``lower`` and ``upper``.

        Notes
        -----
        It is the area under `probabilities`. The limits are those of its share of the time up to
        `until`, on the scale `ci`.

        References
        ----------
        Andersen PK (2013). Decomposition of number of life years lost according to causes of death.
        Statistics in Medicine 32, 5278-5285.

        Examples
        --------
        >>> import lexis
        >>> model = lexis.Multistate({"Well->Ill": 0.1, "Well->Dead": 0.02, "Ill->Dead": 0.2})
        >>> well, ill = {"lex_from": "Well"}, {"lex_from": "Ill"}
        >>> model.sojourn(ill, 30, reference=well, states="Dead").iloc[:, :4].round(2)
          lex_from  until state  difference
        0      Ill   30.0  Dead        7.02
        """
        when = Times.until(until)
        request = Request(average, by, weights, reference, contrast, ci, level, role="start")
        paths = Simulation(_read_count(n), _read_seed(seed))
        return estimates(self._network, start, when, states, request, paths, sojourn=True)

    def simulate(self, start: NewData, n: int, until: Number | str, seed: Seed = None) -> Any:
        """Random follow-up at the fitted rates, none of which may be a Cox fit's.

        Parameters
        ----------
        start : mapping or DataFrame
            As for `probabilities`.
        n : int
            The number of persons for each row of `start`.
        until : number, or name of a column of `start`
            The length of follow-up, after which those not absorbed are censored.
        seed : int or numpy.random.Generator, optional
            The same seed gives the same frame.

        Returns
        -------
        DataFrame
            A Lexis frame with a row for each stay in a state, in the library of `start`. If that
            gives no timescale a value, the frame has one named ``time`` that starts at 0.

        Notes
        -----
        Event times are drawn by thinning, and so follow the rates themselves and no grid of them.
        The coefficients are held at their estimates.

        References
        ----------
        Lewis PAW, Shedler GS (1979). Simulation of nonhomogeneous Poisson processes by thinning.
        Naval Research Logistics Quarterly 26, 403-413.

        Examples
        --------
        >>> import lexis
        >>> model = lexis.Multistate({"Well->Dead": 0.1})
        >>> lives = model.simulate({"lex_from": "Well"}, n=1000, until=10, seed=1)
        >>> list(lives.columns)
        ['lex_id', 'time', 'lex_dur', 'lex_from', 'lex_to', 'lex_scales']
        """
        return simulate(self._network, start, _read_count(n), until, _read_seed(seed))

    def plot(
        self,
        start: NewData,
        times: Numbers | None = None,
        kind: Literal["stacked", "lines"] | None = None,
        *,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draw `probabilities`, with its arguments: stacked, or as lines with confidence bands.

        Parameters
        ----------
        times, after, at
            As for `probabilities`. A single time draws from the start up to it.
        kind : "stacked" or "lines", optional
            By default, stacked if there is one start.
        ax : matplotlib Axes, optional
        panels : bool, optional
            Whether lines get a panel for each state; by default, if there are more than six.
            Several stacks get a panel each. Panels divide the place of `ax`; the first is returned.
        bands, label, line
            `bands` says whether to draw confidence bands; by default, unless they would hide the
            lines. `label` goes in the legend, and `line` holds matplotlib's line properties.

        Examples
        --------
        >>> import lexis
        >>> lexis.Multistate({"Well->Dead": 0.1}).plot({"lex_from": "Well"}, 10).get_ylabel()
        'Probability'
        """
        return draw(self, start, times, kind, ax, **options)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        network = self._network
        table = {"transition": [rate.label for rate in network.rates]}
        table["rate"] = [rate.description for rate in network.rates]
        if network.clocks:
            table["starts"] = [
                ", ".join(name for name, clock in network.clocks.items() if r in clock.starts)
                for r in network.each
            ]
        return f"Multistate model with {counted(len(self.states), 'state')}", pd.DataFrame(table)

    def __repr__(self) -> str:
        return as_text(*self._summary())

    def _repr_html_(self) -> str:
        return as_html(*self._summary())


def _read_count(n: Any) -> int:
    is_number = isinstance(n, int | float | np.number) and not isinstance(n, bool)
    if not (is_number and n >= 1 and float(n).is_integer()):
        raise LexisError(f"n must be a whole number of persons, 1 or more, not {n!r}.")
    return int(n)


def _read_seed(seed: Any) -> int:
    try:
        return int(np.random.default_rng(seed).integers(2**62))
    except (TypeError, ValueError):
        raise LexisError(
            f"seed must be a whole number, 0 or more, or a numpy Generator, not {seed!r}."
        ) from None
