"""The fitted Fine-Gray model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import LexisError, counted, listed
from lexis.core.types import NewData, Numbers
from lexis.formula.design import Design
from lexis.inference.likelihood import Likelihood
from lexis.kernels.runtime import TOLERANCE
from lexis.models.cox.prediction import Predictor
from lexis.models.fine_gray.incidence import INCIDENCE, SubdistributionHazard
from lexis.models.fine_gray.likelihood import FineGrayLikelihood
from lexis.models.fit import Fit
from lexis.models.newdata import read_clock, read_newdata, warn_if_reordered
from lexis.models.prediction.fit import At
from lexis.models.prediction.tables import Options, Request, predict
from lexis.models.prediction.times import Times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 200


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FineGrayFit(Fit):
    """A model of the subdistribution hazard, made by ``df.lexis.fine_gray``.

    It keeps its persons' times and covariates, for the errors of predictions, and so does its
    pickle. `loglik` is a weighted pseudo-likelihood, so there is no likelihood-ratio test.

    Attributes
    ----------
    scale : str
        The timescale of the baseline.
    to, competing : tuple of str
        The states that count as the event, and those that compete with it.
    competing_events : float
        Their number, with any weights.
    """

    scale: str
    to: tuple[str, ...]
    competing: tuple[str, ...]
    competing_events: float
    _weighted: FineGrayLikelihood
    _predictor: Predictor
    _first_event: float
    """The time of the first event of any kind."""

    @property
    def strata(self) -> list[str]:
        """The names of the keys that have a baseline for each of their combinations."""
        return list(self._predictor.solution.times.keys.columns)

    @property
    def infinite(self) -> list[str]:
        """The coefficients that run to infinity. Their values are where the search stopped."""
        solution = self._predictor.solution
        return self._index[solution.kept[solution.infinite]].tolist()

    def cumulative_incidence(
        self,
        newdata: NewData | None = None,
        *,
        after: Numbers | None = None,
        at: At | None = None,
        extend: bool = False,
        level: float = 0.95,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """The probability of having had the event, for persons with the covariates of `newdata`.

        Parameters
        ----------
        newdata : DataFrame or mapping
        after : number or sequence, optional
            Times since the origin. By default, the event times, or 200 times if they are more.
        at : mapping, optional
            In place of `after`, values of the timescale: ``{"age": [70, 80]}``.
        extend : bool
            Carry the last value on past the last exit, where it is otherwise missing.
        level, **options
            `average`, `by`, `weights`, `reference`, `contrast` and `ci`, as for `CoxFit.survival`.

        Returns
        -------
        DataFrame
            The columns of `newdata` or `by`, then ``time``, ``cumulative_incidence``, ``se``,
            ``lower`` and ``upper``.

        Notes
        -----
        It is F(t) = 1 - exp(-Λ₀(t) exp(z'β)), with the weighted Breslow estimate Λ₀. The variance
        is the sum of squares of each person's influence, by way of β, Λ₀ and the weights. By
        default the limits are symmetric in log(-log(1 - F)).

        The model says nothing of who is still free of all events at a later time, so every curve
        starts at the origin.

        References
        ----------
        Fine JP, Gray RJ (1999). A proportional hazards model for the subdistribution of a competing
        risk. Journal of the American Statistical Association 94, 496-509.

        Examples
        --------
        >>> import lexis
        >>> mgus = lexis.datasets.load("mgus2")
        >>> fu = mgus.lexis.define(exit={"month": "futime"}, status="death")
        >>> fu = fu.lexis.cut(mgus["ptime"].where(mgus["pstat"] == 1) - 0.5, "PCM")
        >>> fit = fu.lexis.fine_gray("age", to="PCM")
        >>> fit.cumulative_incidence({"age": [60, 80]}, after=120).round(3)
           age   time  cumulative_incidence     se  lower  upper
        0   60  120.0                 0.074  0.008   0.06   0.09
        1   80  120.0                 0.053  0.007   0.04   0.07
        """
        request, data = Request(level=level, **options), read_newdata(newdata)
        warn_if_reordered(newdata, request.reference)
        hazard = SubdistributionHazard.of(self._predictor, self._estimates, self._weighted, extend)
        times = Times.read(after, at) or self._default_times(hazard)
        if self.scale in data:
            self._refuse_late(read_clock(data[self.scale], f"{self.scale} in newdata"))
        elif times.come_before(hazard.spans.min()):
            hazard.warn_of_early(pd.DataFrame({self.scale: [hazard.origin]}))
        return predict(hazard, INCIDENCE, data, times, request)

    def plot(  # type: ignore[override]
        self,
        kind: Literal["forest", "cumulative_incidence"] = "forest",
        *arguments: Any,
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """Draw the coefficients, or what `cumulative_incidence` gives for the same arguments.

        ``bands=False`` leaves out the confidence bands. `label` goes in the legend, and `line`
        holds matplotlib's line properties.

        Examples
        --------
        >>> import lexis
        >>> mgus = lexis.datasets.load("mgus2")
        >>> fu = mgus.lexis.define(exit={"month": "futime"}, status="death")
        >>> fu = fu.lexis.cut(mgus["ptime"].where(mgus["pstat"] == 1) - 0.5, "PCM")
        >>> fit = fu.lexis.fine_gray("age", to="PCM")
        >>> fit.plot("cumulative_incidence", {"age": [60, 80]}).get_ylabel()
        'Cumulative incidence of PCM'
        """
        return draw(self, kind, *arguments, ax=ax, **options)

    def _refuse_late(self, clock: np.ndarray) -> None:
        if (late := clock > self._first_event - TOLERANCE).any():
            raise LexisError(
                f"A Fine-Gray model gives the incidence from the origin, but {self.scale} is later "
                f"than the first event in {counted(late.sum(), 'row')} of newdata. Leave that "
                f"column out. For a later start, fit the model after restrict({self.scale}=(start, "
                "None)), or use cause-specific models in lexis.Multistate."
            )

    def _default_times(self, hazard: SubdistributionHazard) -> Times:
        begin, end, events = (
            hazard.spans.min(),
            hazard.spans[:, 1].min(),
            hazard.baseline.jumps.time,
        )
        values = np.union1d([begin, end], events[events < end])
        if len(values) > _MOST_STEPS:
            values = np.linspace(begin, end, _MOST_STEPS)
        return Times(values, self.scale)

    def _refittable(self) -> Likelihood:
        return self._weighted

    @property
    def _ratio_name(self) -> str:
        return "Subdistribution hazard ratio"

    @property
    def _whole_design(self) -> Design:
        return self._predictor.design

    def _heading(self) -> list[str]:
        title = f"Fine-Gray regression for {listed(self.to)} on the timescale {self.scale!r}"
        sizes = [counted(len(self._weighted.data.weight), "person"), counted(self.events, "event")]
        sizes.append(counted(self.competing_events, "competing event"))
        if self.competing:
            sizes[-1] += f" ({listed(self.competing)})"
        if self.strata:
            sizes.append(f"strata by {', '.join(self.strata)}")
        return [title, ", ".join(sizes)]

    def _footing(self) -> list[str]:
        lines = [f"Log pseudo-likelihood {self.loglik:.3f}", *super()._footing()[1:]]
        if self.infinite:
            lines.append(f"Running to infinity: {', '.join(self.infinite)}")
        return lines
