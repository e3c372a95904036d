"""From the arguments of a prediction to its table: for each row, averaged, or as a contrast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lexis.core import sizes
from lexis.core.errors import LexisError, check_choice, counted, listed, suggestion, warn
from lexis.core.interrupts import interruptibly
from lexis.core.labels import as_list
from lexis.core.types import NewData, Outside, SurvivalLimits
from lexis.followup.columns import ID
from lexis.followup.groups import group_rows
from lexis.formula.rows import with_columns
from lexis.inference.limits import check_limits
from lexis.models.newdata import beside, read_newdata, read_reference
from lexis.models.prediction.groups import CELLS, Groups
from lexis.models.prediction.hazard import Hazard
from lexis.models.prediction.quantiles import QUANTILE, step_quantiles
from lexis.models.prediction.quantities import Quantity, on_log_scale, on_plain_scale
from lexis.models.prediction.starts import check_clocks, warn_of_late_entries
from lexis.models.prediction.times import Times, check_unit

Contrast = Literal["difference", "ratio"]
Kind = Literal["net", "excess", "all_cause"]
"""The first two are one: the fitted hazard alone."""


class Comparisons(TypedDict, total=False):
    """The keywords for averages and contrasts. `HazardFit.survival` describes them."""

    average: bool
    by: str | Sequence[str] | None
    weights: str | None
    reference: NewData | None
    contrast: Contrast


class Options(Comparisons, total=False):
    """The keywords that all predictions share."""

    ci: SurvivalLimits


class ExcessOptions(Options, total=False):
    """Those, and what a fit with ``background=`` adds."""

    kind: Kind
    outside: Outside


@dataclass(frozen=True, eq=False)
class Request:
    """What is wanted of the new data, but for the times."""

    average: bool = False
    by: str | Sequence[str] | None = None
    weights: str | None = None
    reference: NewData | None = None
    contrast: Contrast = "difference"
    ci: SurvivalLimits = "log-log"
    level: float = 0.95
    role: str = "newdata"
    """What messages call the new data."""

    def __post_init__(self) -> None:
        check_limits(self.ci, self.level)
        check_choice("contrast", self.contrast, ["difference", "ratio"])
        if not isinstance(self.average, bool | np.bool_):
            raise LexisError(
                f"average must be True or False, not {self.average!r}. Name groups with by=."
            )
        if not self.average and (self.by is not None or self.weights is not None):
            raise LexisError("by= and weights= say how to average. Pass average=True with them.")
        if self.contrast == "ratio" and self.reference is None:
            raise LexisError(
                "contrast='ratio' needs something to compare with, such as reference={'x': 0}."
            )

    @property
    def is_plain(self) -> bool:
        """Whether each row gets its own curve, with nothing to compare."""
        return not self.average and self.reference is None


def predict(
    hazard: Hazard,
    quantity: Quantity,
    data: pd.DataFrame,
    times: Times,
    request: Request,
    later: float = 0.0,
) -> pd.DataFrame:
    """A row for each row or group of `data`, and each time. The lines start `later` than `data`."""
    times.check_unit(hazard.extents)
    for scale in hazard.known_scales:
        if scale in data and data[scale].dtype.kind == "m":
            check_unit(data[scale], f"{scale} in {request.role}", scale, hazard.extents)
    keys, sides = _sides(hazard, data, times, request, later)
    check_size(keys, len(times.values))
    name = quantity.name if request.reference is None else request.contrast
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if quantity is QUANTILE and hazard.stepwise:
            found, missing = _step_quantiles(sides, times, request)
        else:
            values, missing = _values(quantity, sides, times, request)
            found = dict(zip((name, "se", "lower", "upper"), values, strict=True))
    if missing:
        hazard.warn_of_missing(missing, request.average)
    grid = np.broadcast_arrays(np.arange(len(keys))[:, None], times.values)
    rows, when = interruptibly(lambda: [each.flatten() for each in grid], grid[0].size)
    axis = {quantity.axis: when}
    if times.column is not None:
        axis = {} if request.average or times.column == quantity.axis else axis
        axis = dict.fromkeys(axis, -sides[0].offset)
    return beside(
        keys, rows, axis | {key: values.ravel() for key, values in found.items()}, "start"
    )


def check_size(keys: pd.DataFrame, times: int) -> None:
    """Refuse a table that would not fit in memory."""
    way_out = "Name a few times, as in after=[5, 10], or take the rows a part at a time."
    sizes.check_result("The prediction", way_out, keys.shape[1] + 5, rows=len(keys), times=times)


def _values(
    quantity: Quantity, sides: list[Groups], times: Times, request: Request
) -> tuple[np.ndarray, int]:
    """Estimates, errors and limits by group and time, and how many lack a hazard to go by."""
    groups, hazard, options = sides[0], sides[0].hazard, (request.ci, request.level)
    found = np.empty((4, len(groups), len(times.values)))
    if not found.size:
        return found, 0
    if quantity.direct is not None and len(sides) == 1 and groups.are_single:
        for block in groups.blocks(times):
            found.reshape(4, -1)[:, block.cell] = quantity.direct(block, *options)
        return found, np.isnan(found[0]).sum()
    if quantity.needs_only_ends:
        start, offset = pd.concat(s.start for s in sides), np.concatenate([s.offset for s in sides])
        hazard = hazard.only_at(start, offset, times.values)
        sides = [replace(side, hazard=hazard) for side in sides]
    # Each group and time has a gradient, so only so many are at hand at once.
    cells = max(1, CELLS // max(hazard.size, 1))
    width, missing = min(len(times.values), cells), 0
    for first in range(0, len(groups), cells // width):
        some = slice(first, first + cells // width)
        for when in (slice(at, at + width) for at in range(0, len(times.values), width)):
            own, *other = (quantity.estimate(side.part(some), times.take(when)) for side in sides)
            missing += np.isnan([side.value for side in (own, *other)]).any(axis=0).sum()
            with_limits = quantity.with_limits
            if other and request.contrast == "ratio":
                own, with_limits = own / other[0], on_log_scale
            elif other:
                own, with_limits = own - other[0], on_plain_scale
            se = np.where(np.isnan(own.value), np.nan, hazard.errors(own.gradient))
            found[:, some, when] = with_limits(own.value, se, *options)
    # A quantile is missing where the curve does not fall so far, which is no news.
    return found, 0 if quantity is QUANTILE else missing


def _step_quantiles(
    sides: list[Groups], q: Times, request: Request
) -> tuple[dict[str, np.ndarray], int]:
    if len(sides) > 1:
        raise LexisError(
            "The quantiles of a step curve have no standard error, so they take no reference=. "
            "Compare restricted means with mean(), or survival at chosen times."
        )
    (groups,), columns = sides, ("time", "lower", "upper")
    found = step_quantiles(groups, q.values, request.ci, request.level)
    # An average ends with the first of its curves, perhaps long before the others.
    horizon = groups.hazard.horizon(groups.start)
    cut_short = groups.least(horizon) < -groups.least(-horizon)
    return dict(zip(columns, found, strict=True)), np.isnan(found[0, cut_short]).sum()


def _sides(
    hazard: Hazard, given: pd.DataFrame, times: Times, request: Request, later: float
) -> tuple[pd.DataFrame, list[Groups]]:
    """The keys of the result, and the lines of the new data and of any reference."""
    data = hazard.completed(given)
    frames = {request.role: data}
    if request.reference is not None:
        frames["reference"] = _reference(hazard, given, data, request.reference)
    sides, clocks = [], {}
    for role, frame in frames.items():
        check_clocks(hazard.extents, hazard.scales, frame, role)
        start = hazard.starts(frame, role)
        offset = times.offsets(frame, hazard.known_scales, hazard.origins, role)
        clocks[role] = {scale: start[scale] for scale in hazard.scales}
        if later:
            start = hazard.advance(start, np.arange(len(start)), np.full(len(start), later))
        sides.append(Groups.of_one(hazard, start, offset))
    if not request.average:
        return data, sides
    keys, group, weights = read_groups(given, data, request, clocks)
    return keys, [side.pooled(group, weight) for side, weight in zip(sides, weights, strict=False)]


def read_groups(
    given: pd.DataFrame,
    data: pd.DataFrame,
    request: Request,
    clocks: Mapping[str, Mapping[str, ArrayLike]],
) -> tuple[pd.DataFrame, np.ndarray, list[np.ndarray]]:
    """The keys of an average, each row's group, and its weights there and in any reference.

    `data` completes `given`. `clocks` has each side's starts, on the timescales of the hazard.
    """
    if not len(data):
        raise LexisError(f"{request.role} has no rows to average over.")
    if not isinstance(request.by, str | list | tuple | None):
        _column(data, request.by, "by")
    by = [*as_list(request.by), *data.columns.drop(given.columns)]
    group, keys = group_rows({name: _column(data, name, "by") for name in by}, len(data))
    weights = [_weights(data, request.weights, group)] * 2
    other = None if request.reference is None else read_newdata(request.reference, "reference")
    if other is not None and len(other) == len(data) > 1:
        if request.weights in other:
            weights[1] = _weights(other, request.weights, group)
        for name in (name for name in as_list(request.by) if name in other):
            if other[name].groupby(group).nunique().max() > 1:
                warn(
                    f"Each row of reference is averaged in the group of its row of {request.role}, "
                    f"whatever its own {name}. To compare two cohorts by {name}, average each."
                )
    if ID in given and not _warn_of_repeats(given, request.by):
        sides = zip(clocks.items(), weights, strict=False)
        any(warn_of_late_entries(own, group, weight, role) for (role, own), weight in sides)
    return keys, group, weights


def _reference(
    hazard: Hazard, given: pd.DataFrame, data: pd.DataFrame, reference: NewData
) -> pd.DataFrame:
    """The rows of `data`, which completes `given`, with the values of `reference`."""
    known = [*hazard.columns, *hazard.known_scales]
    other, changed = read_reference(given, read_newdata(reference, "reference"), known)
    if changed and not set(changed) & set(hazard.columns):
        raise LexisError(f"reference sets {listed(changed)}, on which the hazard does not depend.")
    if left_open := [name for name in other if name in data and name not in given]:
        raise LexisError(f"reference sets {listed(left_open)}, so give newdata its value too.")
    other = hazard.completed(with_columns(given, {name: other[name] for name in other.columns}))
    if len(other) != len(data):
        raise LexisError("newdata and reference match different strata. Name every key in both.")
    return other


def _column(data: pd.DataFrame, name: object, argument: str) -> pd.Series:
    if isinstance(name, Mapping) or not pd.api.types.is_hashable(name) or name not in data:
        shown = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
        raise LexisError(
            f"{argument}= must name a column of newdata, not {shown}."
            f"{suggestion(name, data.columns)} Its columns are {listed(data.columns, 30)}."
        )
    return data[name]


def _weights(data: pd.DataFrame, name: str | None, group: np.ndarray) -> np.ndarray:
    if name is None:
        return np.ones(len(data))
    weight = pd.to_numeric(_column(data, name, "weights"), errors="coerce")
    values = weight.to_numpy(float, na_value=np.nan)
    if not ((values >= 0) & (values < np.inf)).all() or not np.bincount(group, values).all():
        raise LexisError(
            f"The weights in {name!r} must be numbers, 0 or more, and not all 0 in any group."
        )
    return values


def _warn_of_repeats(data: pd.DataFrame, by: object) -> bool:
    keys = [name for name in as_list(by) if isinstance(name, str) and name in data]
    if repeats := data.duplicated([ID, *keys]).sum():
        warn(
            f"The average is over rows, and {counted(repeats, 'row')} of newdata repeat a person, "
            "as after split or cut. To count each person once, from entry, pass the first row of "
            "each."
        )
    return bool(repeats)
