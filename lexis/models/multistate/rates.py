"""The rate of one transition: from a fit with a `Hazard`, a rate table or a number."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, check_choice, listed, warn
from lexis.core.labels import as_label, find
from lexis.followup.columns import FROM, TRANSITION
from lexis.followup.outcome import Outcome
from lexis.followup.transitions import read_transition
from lexis.formula.rows import with_columns
from lexis.frames.codes import categorical
from lexis.models.poisson.log_linear import LogLinearHazard
from lexis.models.prediction.fit import HazardFit
from lexis.models.prediction.hazard import Hazard
from lexis.population.bands import warn_if_carried_on
from lexis.population.keys import warn_of_doubtful_m
from lexis.population.ratetable import RateTable

Move = tuple[str, str]

HIGHEST_RATE = 1e12


@dataclass(frozen=True, eq=False)
class Rate:
    """A hazard as it applies to one transition."""

    move: Move
    hazard: Hazard
    description: str
    outcome: Outcome | None = None
    factor: float = 1.0

    @property
    def label(self) -> str:
        return "->".join(self.move)

    @property
    def columns(self) -> list[str]:
        """The timescales and covariates that a start must give."""
        return [column for column in self.hazard.columns if column not in (FROM, TRANSITION)]

    @property
    def frozen(self) -> list[str]:
        """The timescales that are covariates here, with their values at the start of each row."""
        return [scale for scale in self.hazard.known_scales if scale in self.hazard.covariates]

    def at(self, points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """A smooth rate in each row, and its gradient."""
        rate, gradient = self.hazard.rate(self.labelled(points))
        if self.hazard.estimates.aliasing.aliased.any():
            self._refuse(
                points,
                np.isnan(rate),
                "depends on aliased coefficients",
                "The data hold no such combination of values. Check that those of the start agree "
                "with one another, and that clocks= names each timescale that starts on the way.",
            )
        rate = self.factor * rate
        self._refuse(
            points,
            ~(rate < HIGHEST_RATE),
            "is impossibly high",
            "Check the units of the start, and that the times lie within the range of the fit.",
        )
        self._refuse(points, rate < 0, "is negative", "Simplify its fit, or ask for other times.")
        return rate, gradient

    def labelled(self, points: pd.DataFrame) -> pd.DataFrame:
        """`points` with the columns by which a fit tells transitions apart."""
        outcome, columns = self.outcome or Outcome((), (), ()), {}
        known = {FROM: outcome.states, TRANSITION: outcome.transitions or ()}
        for column, label in ((FROM, self.move[0]), (TRANSITION, self.label)):
            if column in self.hazard.covariates:
                labels = list(dict.fromkeys([*known[column], label]))
                codes = np.full(len(points), labels.index(label), np.int16)
                columns[column] = categorical(codes, labels)
        return with_columns(points, columns)

    def warn_of_codes(self, start: pd.DataFrame) -> None:
        """Check a bare rate table against the starts, as that of a fit was against its cohort."""
        if self.outcome is None and isinstance(own := self.hazard, LogLinearHazard) and own.table:
            for key, levels in own.table.levels.items():
                warn_of_doubtful_m(key, levels, start[key])
            for scale, bands in own.table.bands.items():
                warn_if_carried_on(scale, bands, start[scale].max(), own.outside)

    def _refuse(self, points: pd.DataFrame, wrong: np.ndarray, fault: str, way_out: str) -> None:
        if wrong.any():
            row = points.iloc[int(wrong.argmax())]
            where = ", ".join(f"{name} is {value}" for name, value in row.items())
            raise LexisError(
                f"The rate of {self.label} {fault}{where and ' where '}{where}. {way_out}"
            )


def read_fits(fits: Any, outside: str, extend: bool) -> tuple[Rate, ...]:
    """The argument `fits` of `Multistate`."""
    check_choice("outside", outside, ["raise", "nearest"])
    if isinstance(fits, HazardFit) and fits._outcome and fits._outcome.transitions:
        fits = dict.fromkeys(fits._outcome.transitions, fits)
    if not isinstance(fits, Mapping) or not fits:
        raise LexisError(
            "Multistate needs a mapping from transitions to their rates, such as "
            "{'Well->Ill': fit, 'Well->Dead': other_fit}, or one fit to a stacked frame."
        )
    outcomes = [getattr(fit, "_outcome", None) for fit in fits.values()]
    states = list(dict.fromkeys(s for outcome in outcomes if outcome for s in outcome.states))
    named = [as_label(end).strip() for key in fits if isinstance(key, tuple) for end in key]
    known = list(dict.fromkeys([*states, *(end for end in named if find(end, states) < 0)]))
    # Transitions that share a fit share its hazard, and so its parameters.
    models = {id(fit): fit for fit in fits.values() if isinstance(fit, HazardFit)}
    hazards = {key: _hazard_of(fit, extend) for key, fit in models.items()}
    rates: dict[Move, Rate] = {}
    for key, fit in fits.items():
        source, target = read_transition(key, known)
        if (source, target) in rates:
            raise LexisError(f"The transition {source}->{target} is given twice. Keep one.")
        rates[source, target] = _read_rate((source, target), fit, hazards.get(id(fit)), outside)
    _check_outcomes(list(rates.values()))
    _check_scales(list(rates.values()))
    return tuple(rates.values())


def _hazard_of(fit: HazardFit, extend: bool) -> Hazard:
    """Only a hazard that ends with its data has the option to extend it."""
    options = (
        {"extend": extend} if "extend" in inspect.signature(fit._hazard_for).parameters else {}
    )
    return fit._hazard_for(**options)


def _read_rate(move: Move, fit: Any, hazard: Hazard | None, outside: str) -> Rate:
    if hazard is not None:
        more = "" if getattr(fit, "expected", None) is None else ", times reference rates"
        if hazard.stepwise:
            more = f", in steps on {', '.join(hazard.scales)}"
        return Rate(move, hazard, fit.formula + more, fit._outcome)
    if isinstance(fit, RateTable):
        keys = ", ".join([*fit.scales, *fit.by])
        return Rate(move, LogLinearHazard.known(fit, outside), f"rate table by {keys}")
    if isinstance(fit, int | float | np.number) and not isinstance(fit, bool) and 0 <= fit < np.inf:
        return Rate(move, LogLinearHazard.known(None), f"{fit:g}", factor=float(fit))
    shown = repr(fit) if np.isscalar(fit) else f"a {type(fit).__name__}"
    raise LexisError(
        f"The rate of {'->'.join(move)} must be a lexis fit, a RateTable or a number that "
        f"is 0 or more, not {shown}."
    )


def _check_outcomes(rates: list[Rate]) -> None:
    """Catch fits that were swapped, or that would be counted twice."""
    served: dict[tuple[int, str], Rate] = {}
    for rate in rates:
        (source, target), outcome = rate.move, rate.outcome
        if outcome is None:
            continue
        if outcome.transitions is None:
            fitted = f"{', '.join(outcome.from_)} -> {', '.join(outcome.to)}"
            ends = (source, outcome.from_), (target, outcome.to)
            foreign = any(end in outcome.states and end not in own for end, own in ends)
            other = served.setdefault((id(rate.hazard), source), rate)
            if other is not rate:
                raise LexisError(
                    f"One fit, of {fitted}, serves both {other.label} and {rate.label}, which "
                    "would count its events twice. Fit each with its own to=, or fit them "
                    "together on a stacked frame."
                )
            if twice := [r.label for r in rates if _overlaps(r, rate, outcome)]:
                warn(
                    f"The fit given for {rate.label} is one of {fitted}, so the events of "
                    f"{listed(twice)} count twice. Fit each transition with its own to=."
                )
            if not foreign and (apart := _pooled_origins(rate, rates, outcome)):
                warn(
                    f"The fit given for {rate.label} is one of {fitted}, so it pools {source!r} "
                    f"with {listed(apart)}, which the model keeps apart. Fit it with "
                    f"from_={source!r}, or add {FROM} to its formula."
                )
        else:
            fitted = ", ".join(outcome.transitions)
            foreign = {source, target} <= {
                *outcome.states
            } and rate.label not in outcome.transitions
        if foreign:
            warn(
                f"The fit given for {rate.label} is one of {fitted}. Unless that is meant, as for "
                "a what-if, check the order of the fits and their to= and from_=."
            )


def _pooled_origins(rate: Rate, rates: list[Rate], outcome: Outcome) -> list[str]:
    """The other states of the model whose follow-up is in the fit, but which it does not serve."""
    if FROM in rate.hazard.covariates or rate.move[0] not in outcome.from_:
        return []
    served = {other.move[0] for other in rates if other.hazard is rate.hazard}
    states = {state for other in rates for state in other.move if state in outcome.occupied}
    return [state for state in outcome.from_ if state in states - served]


def _overlaps(other: Rate, rate: Rate, outcome: Outcome) -> bool:
    """Whether the events of `rate` include those of another way out of its state."""
    (source, target), (its_source, its_target) = rate.move, other.move
    rival = its_source == source and its_target != target and other.hazard is not rate.hazard
    return rival and its_target in outcome.to and len(outcome.to) > 1


def _check_scales(rates: list[Rate]) -> None:
    moving = {scale for rate in rates for scale in rate.hazard.known_scales}
    for rate in rates:
        if clash := moving.intersection(rate.hazard.covariates).difference(rate.frozen):
            raise LexisError(
                f"{listed(sorted(clash))} moves with time in one rate, but is a fixed covariate in "
                f"that of {rate.label}. Make it a timescale in both, or rename the covariate."
            )
