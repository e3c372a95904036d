"""`NetSurvival`, `ExpectedSurvival` and `CrudeMortality`: curves that also move between events."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from lexis.core.drawing import draw
from lexis.core.errors import LexisError, warn
from lexis.core.types import Times
from lexis.curves.base import Curve
from lexis.curves.net.diagnostics import Doubt, unseen_start, within
from lexis.curves.net.estimator import Estimator, Method
from lexis.inference.limits import plain_limits, positive_limits, probability_limits
from lexis.kernels.runtime import TOLERANCE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAMES = {"pohar-perme": "Pohar Perme", "ederer2": "Ederer II", "ederer1": "Ederer I"}
Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Group:
    """One curve: the mean of some `parts`, which is one part unless it is standardised."""

    name: str
    parts: list[Estimator]
    shares: np.ndarray
    ends: dict[str, float]
    """The last exit in each group of a standard."""
    horizon: float
    """For Ederer I: when the first of its persons, alive or not, would leave the rate table."""

    def __iter__(self) -> Iterator[tuple[float, Estimator]]:
        return zip(self.shares, self.parts, strict=True)

    @property
    def last(self) -> float:
        """The time after which the curve is unknown. A part that has fallen to 0 stays there."""
        return min((p.lines.time[-1] for p in self.parts if p.product_limit[-1]), default=np.inf)


@dataclass(frozen=True, repr=False, eq=False)
class PopulationCurve(Curve):
    """A curve for each group, from a cohort and a rate table.

    It holds the rows' timescales, without ids, from which it is computed exactly at any time.

    Attributes
    ----------
    method : str
        "pohar-perme", "ederer2" or "ederer1".
    """

    method: Method
    _groups: list[Group]
    _doubts: tuple[Doubt, ...] = field(default=(), kw_only=True)
    _late: tuple[Doubt, ...] = field(default=(), kw_only=True)
    """Of a group that begins after the time from which the curves count."""

    def table(self) -> pd.DataFrame:
        """The curve at each time with a death or a censoring."""
        steps = self._steps
        happens = np.add.reduceat((steps.events + steps.censored > 0) * 1, steps.bounds[:-1])
        return self._filled(super().table(), happens, self._columns, False, warn)

    def at(self, times: Times, *, extend: bool = False) -> pd.DataFrame:
        """The curve, and the number at risk, at any times.

        With ``extend=True`` the last value is carried on past a group's last exit.
        """
        return self._at(times, self._columns, extend)

    def plot(self, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the curves. `bands`, `label` and `line` are as for a Kaplan-Meier curve."""
        return draw(self, ax=ax, **options)

    @abstractmethod
    def _columns(self, group: Group, times: np.ndarray) -> Columns:
        """A group's estimates, in new arrays."""

    @abstractmethod
    def _title(self) -> str: ...

    def _last(self, group: Group) -> float:
        return group.last

    def _warn_of_doubts(self, times: np.ndarray) -> None:
        for onset, message in (*self._late, *self._doubts):
            if (times >= onset).any():
                warn(message)

    def _at(
        self, times: Times, columns: Callable[[Group, np.ndarray], Columns], extend: bool
    ) -> pd.DataFrame:
        rows = super().at(times, extend=extend)
        counts = np.full(len(self._groups), len(rows) // len(self._groups))
        return self._filled(rows, counts, columns, extend, _refuse)

    def _filled(
        self,
        rows: pd.DataFrame,
        counts: np.ndarray,
        columns: Callable[[Group, np.ndarray], Columns],
        extend: bool,
        past_rates: Callable[[str], None],
    ) -> pd.DataFrame:
        """`rows`, of which each group has so many `counts`, with the estimates at their times."""
        tables, uncovered, emptied = [], [], []
        each = np.split(rows["time"].to_numpy(), counts.cumsum()[:-1])
        for group, times in zip(self._groups, each, strict=True):
            unknown = (times > self._last(group) + TOLERANCE) & (not extend)
            beyond = ~unknown & (times > group.horizon + TOLERANCE)
            known = ~unknown & ~beyond
            found = pd.DataFrame(columns(group, times[known]), np.flatnonzero(known))
            tables.append(found.reindex(range(len(times))))
            uncovered += [f"{group.horizon:.4g}{within(group.name)}"] * int(beyond.any())
            reach = min(times.max(initial=-np.inf), max(group.ends.values(), default=0))
            emptied += [
                f"{name} after {self.scale} {end:.4g}"
                for name, end in group.ends.items()
                if end < reach - TOLERANCE and not extend
            ]
        if uncovered:
            past_rates(
                f"There are no rates after {self.scale} {uncovered[0]} for Ederer I, which follows "
                "everyone to the end of the curve, alive or not. Pass outside='nearest' to carry "
                "the edge rates on, or use method='ederer2'."
            )
        self._warn_of_doubts(rows["time"].to_numpy())
        if emptied:
            effect = "missing" if len(self._groups[0].parts) > 1 else "of the other groups alone"
            unless = ", unless that group falls to 0 in the span read" * (effect == "missing")
            warn(
                f"Nobody is left in {'; '.join(emptied[:5])}{'; ...' * (len(emptied) > 5)}. From "
                f"then on the standardised estimate is {effect}{unless}. Merge groups of the "
                "standard, or read the curve sooner."
            )
        return pd.concat([rows, pd.concat(tables, ignore_index=True)], axis=1)

    def _estimates(self, step: np.ndarray) -> Columns:
        return {}  # they depend on the time, and not on the step alone

    def _is_final(self, step: np.ndarray) -> np.ndarray:
        return np.zeros(len(step), bool)

    def _summary(self) -> tuple[str, pd.DataFrame]:
        return f"{self._title()} on {self.scale}", self.groups


def _refuse(message: str) -> None:
    raise LexisError(message)


@dataclass(frozen=True, repr=False, eq=False)
class NetSurvival(PopulationCurve):
    """Survival if the disease were the only cause of death. Made by ``df.lexis.net_survival``.

    Its tables have ``time``, ``at_risk``, ``survival``, ``se``, ``lower`` and ``upper``.

    Attributes
    ----------
    standard : str or None
        How it is standardised, in words.
    """

    standard: str | None

    def at(self, times: Times, *, extend: bool = False, given: float | None = None) -> pd.DataFrame:
        """Net survival, and the number at risk, at any times.

        Parameters
        ----------
        times : number, or a sequence of them
        extend : bool
            Carry the last value on past a group's last exit, where it is otherwise missing.
        given : number, optional
            Conditional net survival: that from this time to each of `times`. A curve that is an
            average of groups averages their conditional curves, with the same weights. It is
            missing if a group has nobody left at that time.
        """
        if given is None:
            return super().at(times, extend=extend)
        start, ends = self._read_times(given, "given"), self._read_times(times)
        if len(start) != 1 or (ends < start[0] - TOLERANCE).any():
            raise LexisError(
                f"given must be one value of {self.scale}, and the times must not come before it. "
                "For five more years after the first, say at(6, given=1)."
            )
        entries = {group.name: min(p.lines.time[0] for p in group.parts) for group in self._groups}
        curve = replace(self, _late=unseen_start(entries, start[0], ends, self.scale))
        return curve._at(ends, lambda g, own: self._columns(g, own, start[0], extend), extend)

    def plot(
        self, kind: Literal["net", "all"] | None = None, *, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw net survival, alone or with observed and expected survival.

        Parameters
        ----------
        kind : "net" or "all", optional
            By default "all" for one curve, and "net" for several. Observed survival is
            Kaplan-Meier's, and expected survival is Ederer II's unless `method` is "ederer1".
        ax : matplotlib Axes, optional
        panels : bool, optional
            Whether each kind of survival gets a panel; by default, if there are over six curves.
        bands, label, line
            As for a Kaplan-Meier curve.
        """
        return draw(self, kind, ax=ax, **options)

    def _columns(
        self, group: Group, times: np.ndarray, given: float | None = None, extend: bool = False
    ) -> Columns:
        survival, variance = np.zeros((2, len(times)))
        for share, part in group:
            own, its_variance = part.net(times, given, extend)
            survival, variance = survival + share * own, variance + share**2 * its_variance
        se = np.where(survival > 0, np.sqrt(variance), np.nan)
        if self.ci == "log":
            lower, upper = positive_limits(survival, se, self.level)
        elif self.ci == "plain":
            lower, upper = np.maximum(plain_limits(survival, se, self.level), 0)
        else:  # which has no meaning above 1
            limits = probability_limits(survival, se, self.ci, self.level)
            lower, upper = np.where(se == 0, survival, np.where(survival < 1, limits, np.nan))
        return {"survival": survival, "se": se, "lower": lower, "upper": upper}

    def _title(self) -> str:
        return f"Net survival ({', '.join(filter(None, [NAMES[self.method], self.standard]))})"


@dataclass(frozen=True, repr=False, eq=False)
class ExpectedSurvival(PopulationCurve):
    """The survival of a matched population. Made by ``df.lexis.expected_survival``.

    Its tables have ``time``, ``at_risk`` and ``survival``. The rates are taken as known, so it has
    no errors. By Ederer I it goes on past the last exit.
    """

    def _columns(self, group: Group, times: np.ndarray) -> Columns:
        return {"survival": np.exp(-group.parts[0].hazard_at(times))}

    def _last(self, group: Group) -> float:
        return np.inf if self.method == "ederer1" else group.parts[0].lines.time[-1]

    def _title(self) -> str:
        return f"Expected survival ({NAMES[self.method]})"


@dataclass(frozen=True, repr=False, eq=False)
class CrudeMortality(PopulationCurve):
    """Deaths from the disease and from other causes. Made by ``df.lexis.crude_mortality``.

    Its tables have two rows for each ``time``, with ``at_risk``, ``cause`` ("disease" or "other"),
    ``probability``, ``se``, ``lower`` and ``upper``.
    """

    def _columns(self, group: Group, times: np.ndarray) -> Columns:
        probability, variance = group.parts[0].crude(times)
        se = np.sqrt(variance)
        limits = np.array(plain_limits(probability, se, self.level))
        if self.ci != "plain":  # the estimate for the disease may fall below 0
            inside = (probability > 0) & (probability < 1)
            bounded = probability_limits(probability, se, self.ci, self.level)
            limits = np.where(inside, bounded, limits)
        values = dict(zip(_CRUDE, (probability, se, *limits), strict=True))
        return {f"{name} {k}": both[k] for k in range(2) for name, both in values.items()}

    def _filled(self, rows: pd.DataFrame, *arguments: Any) -> pd.DataFrame:  # type: ignore[override]
        wide = super()._filled(rows, *arguments).iloc[:, rows.shape[1] :].to_numpy()
        table = rows.take(np.arange(len(rows)).repeat(2)).reset_index(drop=True)
        table["cause"] = np.tile(["disease", "other"], len(rows))
        return pd.concat([table, pd.DataFrame(wide.reshape(-1, 4), columns=_CRUDE)], axis=1)

    def _title(self) -> str:
        return "Crude probabilities of death"


_CRUDE = ["probability", "se", "lower", "upper"]
