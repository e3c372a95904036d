"""From a Lexis frame and a formula to start-stop rows with covariates, weights and clusters.

This is the data of every model on one timescale that holds its rows in memory.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.core.findings import Tally
from lexis.curves.clusters import cluster_codes, has_recurrences, members
from lexis.curves.risk_sets import RiskSets, risk_sets, warn_of_window_age
from lexis.followup.cohort import Cohort
from lexis.followup.columns import DURATION, ID, band
from lexis.followup.groups import Grouping
from lexis.followup.outcome import Outcome
from lexis.followup.slips import is_age
from lexis.formula.design import Design, design_for
from lexis.formula.parsing import Formula, MemorySample, report_missing
from lexis.formula.rows import take_rows, with_columns
from lexis.formula.steps import with_exact_steps
from lexis.inference.robust import is_robust, require_clusters
from lexis.inference.weights import whole_numbers
from lexis.models.intent import (
    ENDS_AT_EVENT,
    check_unstarted,
    factor_groupings,
    warn_of_accruing,
    warn_of_terms,
)
from lexis.models.level_counts import LevelCounts
from lexis.models.misread_terms import warn_of_misread, warn_of_summaries
from lexis.models.moving_steps import HeldTerms, warn_of_moving_steps
from lexis.models.smoothing import penalised_terms
from lexis.models.timescales import Timescales
from lexis.models.width import check_width


@dataclass(frozen=True, eq=False)
class ModelRows:
    """The rows at risk whose covariates are known. Each is at risk on (`entry`, `exit`]."""

    risk: RiskSets
    """With each row's `event`, `weight` and stratum."""
    design: Design
    data: pd.DataFrame
    """The columns that the formula reads, with timescales as at the start of each row."""
    person: np.ndarray
    clusters: np.ndarray | None
    """Each row's cluster, numbered from 0, if the errors are to be robust."""
    frequencies: bool
    """Whether a weight counts that many persons."""
    timescales: Timescales
    waiting: Mapping[str, np.ndarray]
    """For some factors of a late clock, the rows before it starts."""

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        task: str,
        formula: Formula,
        outcome: Outcome,
        *,
        scale: str | None,
        strata: Grouping | None = None,
        weights: Any = None,
        cluster: Any = None,
        robust: bool | None = None,
        penalties: bool = False,
    ) -> Self:
        """`task` names the verb. `strata` are bound already; the rest is as the user gave it.

        A model that takes `penalties` must apply them, with `inference.reml`.
        """
        formula = with_exact_steps(formula, cohort.scales)
        warn_of_terms(formula, cohort.source, cohort.scales)
        warn_of_accruing(formula, cohort)
        if DURATION in formula.columns:
            warn(f"{ENDS_AT_EVENT} Use the value at the start of each row, or its band.")
        if cluster is not None:
            cohort, cluster = cohort.bind(cluster, "cluster")
        others = factor_groupings(formula, cohort.source)
        risk = risk_sets(
            cohort, task, scale, grouping=strata, weights=weights, outcome=outcome, others=others
        )
        _require_events(risk, task)

        timescales = Timescales.of_cohort(formula, cohort)
        formula = timescales.filling(formula)
        data = timescales.started(risk.frame.to_pandas(formula.columns))
        data = data if len(risk) == len(data) else take_rows(data, risk.rows)
        data = formula.coded(data)
        design, used, missing = design_for(formula, data, risk.event * risk.weight)
        check_width(design, cohort.source)
        if not penalties and (terms := penalised_terms(design)):
            raise LexisError(
                f"{task} takes no penalised term, such as {terms[0].term}. Use ns() for a curve "
                "and cluster= for groups, or fit the model with poisson or cox."
            )
        if not used.all():
            _report(risk, ~used, missing)
            risk, data = risk.take(used), take_rows(data, used)
            _require_events(risk, task)

        person, clusters = risk.codes(), None
        keys, sample = strata.columns if strata else [], MemorySample(data, risk.event)
        late = tuple(clock for clock in timescales.late if clock != risk.scale)
        apart = check_unstarted(
            design.formula,
            sample.some(),
            cohort.source,
            replace(timescales, late=late),
            outcome.mark,
            outcome.columns,
            keys,
        )
        waiting = {
            text: risk.frame.series(c).isna().to_numpy()[risk.rows] for text, c in apart.items()
        }
        warn_of_misread(design.formula, sample, timescales, [*keys, band(risk.scale)])
        warn_of_window_age(risk, cohort.scales, formula.columns)
        warn_of_moving_steps(design.formula, cohort, outcome, held=True, late=timescales.late)
        if not cohort.sampled:
            warn_of_summaries(
                formula,
                design.formula,
                sample,
                lambda names: with_columns(data[names], {ID: person}),
                timescales,
            )
        frequencies = not risk.weighted or (whole_numbers(risk.weight) and not robust)
        if is_robust(robust, cluster, not frequencies, lambda: _recurs(risk, person)):
            clusters = cluster_codes(risk, cluster, person)
            require_clusters(clusters.max() + 1)
        return cls(risk, design, data, person, clusters, frequencies, timescales, waiting)

    @property
    def entry(self) -> np.ndarray:
        return self.risk.times[self.risk.start]

    @property
    def exit(self) -> np.ndarray:
        return self.risk.times[self.risk.stop]

    @property
    def ids(self) -> pd.Series:
        return _ids(self.risk)

    def warn_of_timescales(self, way_out: str, matters: Callable[[], bool] = lambda: True) -> None:
        """Warn of a timescale that is read at the start of each of a person's several rows."""
        if not (named := [name for name in self.timescales.known if name in self.data]):
            return
        person = members(self.risk)
        values = np.nan_to_num(self.data[named].to_numpy(float))
        by_person = np.empty((person.max() + 1, len(named)))
        by_person[person] = values
        varies, term = (by_person[person] != values).any(), self._modified_by_time()
        if not (varies or term):
            self.warn_of_crossing(matters)
        elif not (matters() and self._held(named).move()):
            return
        elif varies:
            warn(
                f"The formula reads the timescale {listed(named)} at the start of each row, so the "
                "estimates or predictions depend on where the rows were split. For the value at "
                f"entry, copy it to a column before splitting. For the current value, {way_out}"
            )
        else:
            warn(
                f"{term} reads {self.risk.scale} at entry, so it does not follow the timescale. To "
                f"mean that, copy it to another column. For the current value, {way_out}"
            )

    def warn_of_crossing(self, matters: Callable[[], bool] = lambda: True) -> None:
        """Warn of a step that a timescale passes inside the rows.

        A step in age commonly means age at entry, and one on the fit's own timescale must.
        """
        scales = set(self.timescales.known).difference(self.timescales.late)
        if scales.isdisjoint(self.data.columns):
            return
        found = next(self._held(scales).crossed({self.risk.scale, *filter(is_age, scales)}), None)
        if found and matters():
            warn(
                f"{found[0]} changes inside some rows, but is read at the start of each. For the "
                f"value at entry, keep it in a column. For the current value, {found[1]}, and fit "
                "cox or poisson."
            )

    def _held(self, scales: Collection[str]) -> HeldTerms:
        return HeldTerms(self.design.formula, self.data, _durations(self.risk), scales)

    def _modified_by_time(self) -> str | None:
        """A term that joins the fit's own timescale to a covariate, as if its effect changed."""
        formula = self.design.formula
        for term in formula.terms:
            columns = {name for text in term for name in formula.factors[text].columns}
            if self.risk.scale in columns and columns.difference(self.timescales.known):
                return ":".join(term)
        return None

    def totals(self) -> dict[str, Any]:
        """The fields of a `Fit` that describe its rows."""
        risk = self.risk
        events, time = risk.weight * risk.event, risk.weight * _durations(risk)
        sampled = not self.frequencies
        return {
            "rows": len(risk),
            "events": float(risk.weight[risk.event].sum()),
            "person_time": float(time.sum()),
            "clusters": None if self.clusters is None else int(self.clusters.max()) + 1,
            "_outcome": risk.outcome,
            "_counts": LevelCounts.of(
                self.design.formula, self.data, events, time, sampled, self.waiting
            ),
        }


def _ids(risk: RiskSets) -> pd.Series:
    return risk.frame.series(ID).take(risk.rows)


def _durations(risk: RiskSets) -> np.ndarray:
    return risk.frame.numbers(DURATION)[risk.rows]


def _require_events(risk: RiskSets, task: str) -> None:
    if not risk.event.any():
        raise LexisError(
            f"{task} finds no event: none of the rows at risk ends in {listed(risk.outcome.to)}. "
            "Check to=, from_= and any filter on the rows."
        )


def _report(risk: RiskSets, left_out: np.ndarray, missing: list[str]) -> None:
    tally = Tally.of(left_out, _ids(risk), events=risk.event, person_time=_durations(risk))
    report_missing(tally, missing, "of person-time")


def _recurs(risk: RiskSets, person: np.ndarray) -> bool:
    """Whether someone has several events. Robust errors would then take weights as sampling's."""
    recurrent = has_recurrences(risk, person)
    if recurrent and risk.weighted:
        raise LexisError(
            "Some persons have several events, and the weights are whole numbers. Say robust=True "
            "if they are sampling weights, or robust=False for frequencies and model-based errors."
        )
    return recurrent
