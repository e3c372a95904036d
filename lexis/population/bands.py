"""The bands of a rate table, from their starts or from labels such as '5-9' and '85+'."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.frames import check_same_order
from lexis.kernels.runtime import TOLERANCE
from lexis.times.calendar import first_day, is_year, whole_months
from lexis.times.dates import DAYS_PER_YEAR, LONGEST_LIFE, kind_of, read_times
from lexis.times.units import words

_NUMBER = r"(\d+(?:\.\d+)?)"
_WORDS = re.compile(
    r"\b(?:of age|age[ds]?|old|from)(?![a-z])|(?<![a-z])(?:years?|yrs?|y)(?![a-z])\.?"
    r"|\((?:provisional|preliminary)\)|\*+$"
)
_STARTS = {"start", "from", "begin", "first", "min", "lo", "low", "lower", "left", "floor"}
_MEANS = {"mean", "mid", "middle", "midpoint", "centre", "center"}
_DASHES = "-‐‑–—−"
_SINGLE = re.compile(rf"(-?{_NUMBER[1:]}")
_RANGE = re.compile(rf"{_NUMBER} ?(?:[{_DASHES}_]|to|through|_to_) ?{_NUMBER}")
_YEARS = re.compile(r"(\d{4}) ?/ ?(\d{4}|\d\d)")
_MONTH = re.compile(r"(\d{4})[-/](0[1-9]|1[0-2])")
_INTERVAL = re.compile(
    rf"[\[(]{_NUMBER}, ?(?:{_NUMBER}|inf)[\])]"
    rf"|{_NUMBER} ?(?:[-–]|to) ?(?:<|under|less than) ?{_NUMBER}"
)
_BELOW = re.compile(rf"(?:<|under|less than|below|lt) ?{_NUMBER}")
_UP_TO = re.compile(rf"(?:<=|≤|le) ?{_NUMBER}|{_NUMBER} (?:and|or|&) (?:under|younger|less)")
_OPEN = re.compile(
    rf"{_NUMBER}[ _]?(?:[{_DASHES}+]|plus|(?:and|or|&) (?:over|older|above|more|up))"
    rf"|(?:>=|≥|ge) ?{_NUMBER}"
)
_ABOVE = re.compile(r"(?:>|over|above|older than|more than|gt) ?(\d+)")
_TALLIES = ("count", "proportion")
"""The names that `value_counts` gives its results."""


@dataclass(frozen=True)
class Label:
    """What a label says of its band. `end` is None where it gives only the start."""

    start: float
    end: float | None = None
    inclusive: bool = False
    """Whether `end` may be the last whole unit inside the band, as in '5-9'."""

    @property
    def last(self) -> float:
        """The last time that the label itself names as inside the band."""
        if self.end is None:
            return self.start
        return self.end if self.inclusive else self.end - TOLERANCE


@dataclass(frozen=True)
class Bands:
    """Adjoining bands on one timescale. The last edge is infinite if the last band is open."""

    edges: np.ndarray
    shown: str = ""
    """What messages say of them, if not their own description."""

    def __post_init__(self) -> None:
        self.edges.flags.writeable = False

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def starts(self) -> np.ndarray:
        return self.edges[:-1]

    @property
    def breaks(self) -> np.ndarray:
        """The inner edges: a walk over them carries the outer bands on without end."""
        return self.edges[1:-1]

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.edges[0]), float(self.edges[-1])

    def locate(self, times: np.ndarray) -> np.ndarray:
        """The band that begins at or before each time; the nearest, for a time outside."""
        return np.searchsorted(self.breaks, np.add(times, TOLERANCE), side="right")

    def __str__(self) -> str:
        if self.shown:
            return self.shown
        low, high = self.limits
        widths = np.unique(np.diff(self.edges).round(6))
        finite = [f"{width:g}" for width in widths[np.isfinite(widths)]]
        shown = " or ".join(finite) if len(finite) <= 3 else f"{finite[0]} to {finite[-1]}"
        span = f"{low:g} to {high:g}" if np.isfinite(high) else f"{low:g} to {self.starts[-1]:g}+"
        bands = f"{len(self)} band{'s' if len(self) > 1 else ''}"
        return f"{span}, {bands}" + (f" of width {shown}" if finite else "")


def parse_label(label: Any) -> Label | None:
    """Read one age or period label; None if it is not one."""
    if isinstance(label, pd.Interval):
        return Label(float(label.left), float(label.right))
    text = _bare(label)
    if match := _SINGLE.fullmatch(text):
        return Label(float(match[1]))
    if match := _RANGE.fullmatch(text) or _YEARS.fullmatch(text):
        start, end = float(match[1]), float(match[2])
        if len(match[1]) == 4 and len(match[2]) == 2:  # 1990-94, 1998-02
            end = start + (end - start) % 100
            if end // 100 > start // 100 and end - start > 30:  # 2019-05 is a month
                return None
        if "/" in text and end - start < 2:  # 2019/20 may be one year, from any month
            return None
        return Label(start, end, start.is_integer() and end.is_integer()) if end >= start else None
    if match := _INTERVAL.fullmatch(text):
        return Label(float(match[1] or match[3]), float(match[2] or match[4] or "inf"))
    if match := _BELOW.fullmatch(text):
        return Label(0.0, float(match[1]))
    if match := _UP_TO.fullmatch(text):
        return Label(0.0, float(match[1] or match[2]), inclusive=True)
    if match := _OPEN.fullmatch(text):
        return Label(float(match[1] or match[2]), np.inf)
    return None


def month_labels(texts: Iterable[Any]) -> dict[Any, Label]:
    """Labels such as '2001-03' as months or quarters, if their neighbours show them to be."""
    found = {text: _MONTH.fullmatch(str(text).strip()) for text in texts}
    months = {text: 12 * int(each[1]) + int(each[2]) - 1 for text, each in found.items() if each}
    step = np.diff(np.unique([*months.values()])).min(initial=12)
    if step > 3:
        return {}
    return {text: Label(*first_day([at / 12, (at + step) / 12])) for text, at in months.items()}


def parse_labels(texts: Iterable[Any]) -> dict[Any, Label | None]:
    """Read a column's labels together: only the band before it says where 'over 84' begins."""
    labels = {text: parse_label(text) for text in texts}
    labels |= month_labels(labels)
    # In '0-', '5-', '10-', each band lasts until the next. Beside '5-9', '5-' is their total.
    firsts = [label.start for label in labels.values() if label]
    for text, label in labels.items():
        is_dashed = label and _bare(text).endswith(tuple(_DASHES))
        if label and is_dashed and firsts.count(label.start) == 1 and label.start < max(firsts):
            labels[text] = Label(label.start)
    known = [label for label in labels.values() if label]
    ranges = [label for label in known if label.inclusive and label.last > label.start]
    touching = {label.last for label in ranges} & {label.start for label in ranges}
    ends = {label.last + (not touching) for label in known if label.end is None or label.inclusive}
    ends |= {label.end for label in known if label.end is not None and not label.inclusive}
    for text in labels:
        if above := _ABOVE.fullmatch(_bare(text)):
            starts = ends & {int(above[1]), int(above[1]) + 1}
            labels[text] = Label(max(starts), np.inf) if starts else None
    return labels


def seem_starts(values: np.ndarray, name: str) -> bool:
    """Whether sorted, distinct numbers look like the starts of bands, and not like their means.

    Bands mostly start at multiples of their width, and those of 1 or 5 have no whole means. Other
    numbers, such as 45, 55, 65, are taken as means, unless the column's name tells.
    """
    if words(name) & (_MEANS | _STARTS):
        return not words(name) & _MEANS
    is_whole, steps = not (values % 1).any(), np.diff(values)
    if len(values) < 3 and (is_whole or not len(steps)):
        return is_whole
    width, multiples = np.median(steps), values / steps.min()
    is_odd = is_whole and width % 2 == 1 and (steps == width).mean() > 0.7
    return bool(is_odd or values[0] == 0 or np.allclose(multiples, multiples.round(), 0, 1e-4))


def warn_if_not_starts(column: pd.Series, name: str) -> None:
    """Warn of values that stand for the starts of bands, but look like something else."""
    values = column.dropna().unique()
    if not len(values):
        return
    if are_dates(pd.Series(values)):
        next_days = read_times(values, name) + 1 / DAYS_PER_YEAR
        if len(values) > 1 and whole_months(next_days) is not next_days:
            warn(
                f"{name!r} holds the last days of months or years, which are taken as the starts "
                "of bands. If they are their ends, give the first days, or for years .dt.year."
            )
        return
    labels = {text: label for text, label in parse_labels(values).items() if label}
    _warn_if_midpoints(labels.values(), name)
    ends = np.unique([label.start for text, label in labels.items() if _may_be_end(text, label)])
    if len(ends) > 2 and ends[-1] < 130 and (ends[1:] % 5 == 4).all():
        warn(
            f"The bands of {name!r} are taken to start at {listed(ends, 3)}, which look like the "
            f"last whole ages of the bands before. If they are, give the starts ({ends[1] + 1:g} "
            f"after {ends[1]:g}); if not, labels such as '[{ends[1]:g}, {ends[2]:g})'."
        )
    elif len(ends) > 3 and ends[-1] in (99, 999) and np.diff(ends).argmax() == len(ends) - 2 > 0:
        warn(
            f"{name!r} jumps from {ends[-2]:g} to {ends[-1]:g}, which is taken as the start of a "
            "band. If it is a code for unknown, remove those rows."
        )


def warn_if_split_year(column: pd.Series, scale: str, last_width: float | None) -> None:
    """With no period beside it, '2019-20' may be one year or two, and '2000-2005' five or six."""
    labels = [label for label in parse_labels(column.dropna().unique()).values() if label]
    apart = {label.start for label in labels}.isdisjoint(label.last for label in labels)
    if labels and apart and all(map(_is_round, labels)) and is_year(labels[-1].start):
        first, last = labels[-1].start, labels[-1].last
        if last_width not in (last - first, last - first + 1):
            warn(
                f"Periods such as {first:g}-{last:g} are taken to include their last year. Say so "
                f"with last_width={{{scale!r}: {last - first + 1:g}}} or, if they end as it "
                f"begins, with {last - first:g}."
            )
    label = parse_label(column.iloc[0]) if column.nunique() == 1 and last_width != 2 else None
    if label and label.inclusive and is_year(label.start) and label.last == label.start + 1:
        first = label.start
        warn(
            f"The period {column.iloc[0]!r} is taken as the two years from {first:g} to "
            f"{first + 2:g}. If it is, say last_width={{{scale!r}: 2}}. If it is one year, label "
            f"it with its limits, as in '[{first + 0.5:g}, {first + 1.5:g})'."
        )


def _is_round(label: Label) -> bool:
    """Whether both ends of a range are multiples of 5, as those that touch mostly are."""
    return label.inclusive and label.last > label.start and label.start % 5 == label.last % 5 == 0


def _may_be_end(text: Any, label: Label) -> bool:
    """Whether a label's start is a lone number, or is left out of its band as in '(39, 49]'."""
    return label.end is None or str(text).lstrip().startswith("(")


def are_dates(values: pd.Series) -> bool:
    if kind_of(values) != "text":
        return kind_of(values) == "date"
    return bool(values.astype(str).str.fullmatch(r"\d{4}-\d\d-\d\d").all())


def _warn_if_midpoints(labels: Iterable[Label], name: str) -> None:
    """Ages such as 2, 7, 12 are the middles of the usual bands, and seldom the starts of any."""
    ages = np.unique([label.start for label in labels if label.end is None])
    if len(ages) < 4 or ages[-1] > 130:
        return
    width = np.median(np.diff(ages))
    in_middle = np.isin(ages % width, (width / 2, (width - 1) / 2))
    # Ten-year bands often do start at 15, 25 and so on, after 0 or 1.
    from_first = width == 5 or (width == 10 and in_middle[0] and ages[0] < width)
    if from_first and in_middle.mean() > 0.6:
        first = ages[in_middle][0]
        low, start = first - first % width, f"{first:g}"
        warn(
            f"{name!r} holds {listed(ages[in_middle], 3)}, which are taken as the starts of bands "
            f"but look like their midpoints. If they are, replace them with the starts ({low:g} "
            f"for {start}); if not, with labels such as '[{start}, {first + width:g})'."
        )


def may_be_codes(bands: Bands) -> bool:
    """Whether bands are numbered from 0 or 1, and about as many as the five-year groups of age."""
    starts = bands.starts
    return bool(17 <= len(starts) <= 22 and starts[0] in (0, 1) and (np.diff(starts) == 1).all())


def doubt_of_codes(scale: str, bands: Bands, last: float) -> str:
    """What to say if follow-up up to the age `last` meets rates whose ages may be codes."""
    if "age" not in scale.casefold() or not may_be_codes(bands) or last < 2 * bands.starts[-1]:
        return ""
    return (
        f"The table's {scale} runs from {bands.starts[0]:g} to {bands.starts[-1]:g}, as the codes "
        "of five-year age groups do. If they are codes, replace them with the starts of the bands."
    )


def warn_if_carried_on(scale: str, bands: Bands, last: float, outside: str) -> None:
    """`doubt_of_codes`, where no error will say that the rates end too soon."""
    is_carried_on = outside == "nearest" or np.isinf(bands.edges[-1])
    if is_carried_on and (doubt := doubt_of_codes(scale, bands, last)):
        warn(f"{doubt} As it is, all later ages take the rates of {bands.starts[-1]:g}.")


def usual_step(steps: np.ndarray) -> tuple[float, np.ndarray]:
    """The most common step, and how many of it each step is: 1 throughout, if none prevails."""
    values, counts = np.unique(steps.round(6), return_counts=True)
    usual = values[counts.argmax()]
    return usual, (steps / usual).round(4) if counts.max() > len(steps) / 2 else np.ones(len(steps))


def warn_if_skipped(
    column: pd.Series, name: str, bands: Bands, sizes: np.ndarray | None = None, whole: bool = False
) -> None:
    """A band known only by its start takes in one that is skipped, but lacks its persons.

    `sizes` are the bands' persons or person-time. A cohort thins out at its ends, so the outer
    bands are judged only in a `whole` population.
    """
    labels = parse_labels(column.unique()).values()
    if len(bands) < 4 or any(label and label.end and label.end < np.inf for label in labels):
        return
    width, times = usual_step(np.diff(whole_months(bands.starts)))
    small = True if sizes is None else sizes[:-1] < sizes[1:] * (1 + times) / 2
    before, after = np.append(False, times[:-1] == 1), np.append(times[1:] == 1, False)
    single = (width == 1) & (times == 2) & (whole or before & after)
    skipped = (times > 1) & (times % 1 == 0) & ((small & after & (before | whole)) | single)
    if skipped.any():
        start, end = whole_months(bands.starts)[skipped.argmax() :][:2]
        _warn_of_gap(name, start, start + width, end)


def warn_if_outer_skipped(ages: pd.Series, name: str, person_time: np.ndarray) -> None:
    """Warn of a wide band at an end of a table of ages, with the person-time of a usual one.

    A real 0-14 has about three times that of 15-19, and a real 75-84 more than the trend gives
    75-79. That holds for a population, whose neighbouring bands are alike, and not for a cohort.
    """
    codes, values = pd.factorize(ages)
    labels = [*parse_labels(values).values()]
    if len(values) < 6 or any(not label or (label.end or np.inf) < np.inf for label in labels):
        return
    of_rows = np.array([*(label.start for label in labels if label), np.nan])[codes]
    by_age = pd.Series(person_time).groupby(of_rows).mean()
    by_age = by_age.iloc[int(list(by_age.index[:2]) == [0, 1]) :]  # infants are often apart
    starts, sizes = by_age.index.to_numpy(), by_age.to_numpy()
    if len(starts) < 5 or starts[-1] > LONGEST_LIFE or not (sizes > 0).all():
        return
    origins = np.where(starts == 1, 0, starts) if starts[1] > 4 else starts
    width, times = usual_step(np.diff(origins))
    growth = sizes[1:] / sizes[:-1]
    is_level = (growth > 0.65) & (growth < 1.35)
    as_one = {
        0: origins[0] == 0 and is_level[1] and 0.5 < 1 / growth[0] < (1 + times[0]) / 2,
        len(times) - 1: is_level[-3] and 0.5 < growth[-2] / growth[-3] < 1.25,
    }
    for (at, is_small), beside in zip(as_one.items(), (1, -2), strict=True):
        if is_small and times[at] > 1 and times[at] % 1 == 0 and times[beside] == 1:
            _warn_of_gap(name, starts[at], origins[at] + width, starts[at + 1])


def _warn_of_gap(name: str, start: float, lacking: float, end: float) -> None:
    warn(
        f"The table has no {name} {lacking:g}, so its rows for {start:g} are taken as those of the "
        f"whole band from {start:g} to {end:g}. Add the rows that are lacking, or if the band is "
        f"that wide, label all the bands, as in '[{start:g}, {end:g})'."
    )


def _bare(label: Any) -> str:
    return " ".join(_WORDS.sub(" ", str(label).casefold()).split()).strip("_ ")


def read_bands(
    column: pd.Series, name: str, is_open: bool = False, last_width: float | None = None
) -> tuple[Bands, np.ndarray]:
    """The bands of a column of starts or labels, and the band of each of its rows."""
    codes, values = pd.factorize(column)
    if (codes < 0).any():
        raise LexisError(
            f"The column {name!r} is missing in {(codes < 0).sum():,} rows of the table. "
            "Remove them, or fill it in."
        )
    labels = _read_labels(pd.Series(values), name)
    starts = np.array([label.start for label in labels])
    distinct = np.unique(starts)
    if not np.isfinite(distinct).all():
        raise LexisError(f"The bands of {name!r} must have finite starts, not {distinct[0]:g}.")
    following = np.append(distinct, np.nan)[np.searchsorted(distinct, starts) + 1]
    ends = _ends(labels, following, last_width)

    last = np.isnan(following)
    if is_open:
        ends[last] = np.inf
    elif np.isnan(ends[last]).any():
        if last_width is None and len(distinct) == 1:
            raise LexisError(
                f"{name!r} has the one band {listed(values)}, so its width is unknown. Give it "
                "with last_width=, or name the timescale in open_ended=."
            )
        ends[last & np.isnan(ends)] = distinct[-1] + (last_width or distinct[-1] - distinct[-2])
    # Edges come from ends too, so a range that the labels skip is a band with no rates.
    edges = np.unique(np.concatenate([starts, ends]).round(10))
    band = np.searchsorted(edges, starts.round(10))
    wide = edges[np.minimum(band + 1, len(edges) - 1)] != ends.round(10)
    if wide.any():
        raise LexisError(
            f"The bands of {name!r} overlap: {listed(values[wide], 5)} reach into others. Remove "
            "totals and broader groups, so that each time lies in one band."
        )
    return Bands(edges), band[codes]


def in_band_order(
    name: str, breaks: Any, edges: np.ndarray, arguments: Mapping[str, Any]
) -> list[Any]:
    """The `arguments`, of which a Series whose index names the bands is put in their order.

    `edges` are the times of `breaks`. A Series with the index of `breaks` is from the same table.
    """
    ordered = dict(arguments)
    check_same_order({role: v for role, v in {name: breaks, **ordered}.items() if not _is_keyed(v)})
    for role, values in arguments.items():
        if not isinstance(values, pd.Series) or not 1 < len(values) <= len(edges):
            continue
        if isinstance(breaks, pd.Series) and values.index.equals(breaks.index[: len(values)]):
            continue
        with suppress(LexisError):  # the index need not be one of times
            ordered[role] = _by_index(values, edges, role, name)
    check_same_order({name: breaks, **ordered})
    return list(ordered.values())


def _is_keyed(values: Any) -> bool:
    """Whether `values` are a Series whose index cannot be the numbers of a table's rows."""
    return isinstance(values, pd.Series) and (
        values.index.dtype.kind not in "iu" or bool(values.index.name) or values.name in _TALLIES
    )


def _by_index(values: pd.Series, edges: np.ndarray, role: str, name: str) -> Any:
    labels, size = _read_labels(values.index.to_series(), role), len(values)
    starts = np.array([label.start for label in labels])
    place = np.searchsorted((edges[1:] + edges[:-1]) / 2, starts)
    on_edges = np.allclose(edges[place], starts, 0, 0.0011)  # pd.cut lowers a limit by 0.001
    if on_edges and np.array_equal(np.sort(place), np.arange(size)):
        if _is_keyed(values) or starts.max() > size:
            return values.iloc[np.argsort(place)].to_numpy()
    elif not _is_keyed(values):
        return values
    # Lone numbers may count the intervals from 0 or 1, or be their ends or their middles.
    are_ends = np.allclose(starts, np.append(edges, np.inf)[1 : size + 1])
    inside = (starts > edges[:size] - 0.0011) & (starts < np.append(edges, np.inf)[1 : size + 1])
    are_counts = np.array_equal(starts - (starts[0] == 1), np.arange(size))
    if not (inside.all() or (labels[0].end is None and (are_ends or are_counts))):
        warn(
            f"{role} is matched by position to the intervals of {name}, which start at "
            f"{listed(edges[:size], 4)}, but its index is {listed(values.index, 4)}. If that names "
            "the intervals, give each of them in order, as with .sort_index() or .reindex(starts, "
            "fill_value=0). If not, pass .to_numpy()."
        )
    return values


def _read_labels(values: pd.Series, name: str) -> list[Label]:
    if kind_of(values) != "text" or are_dates(values):
        return [Label(start) for start in read_times(values, name)]
    labels = parse_labels(values)
    if unread := [value for value, label in labels.items() if label is None]:
        raise LexisError(
            f"The column {name!r} holds {listed(unread, 5)}, which cannot be read as a band. "
            "Remove such rows, or write them as a start or like '5-9', '<1' or '85+'."
        )
    return [label for label in labels.values() if label is not None]


def _ends(labels: list[Label], following: np.ndarray, last_width: float | None) -> np.ndarray:
    """Each label's end; NaN for a last band that is known only by its start."""
    ranges = [(lab, after) for lab, after in zip(labels, following, strict=True) if lab.inclusive]
    # In '0-5, 5-10' the ends are shared with the next band; in '0-4, 5-9' they are inside it.
    touching = [label.end == after for label, after in ranges if not np.isnan(after)]
    is_stated = all(_is_round(lab) and lab.last - lab.start == last_width for lab, _ in ranges)
    extra = 0 if is_stated or (touching and all(touching)) else 1
    ends = []
    for label, after in zip(labels, following, strict=True):
        if label.end is not None:
            ends.append(label.end + extra * label.inclusive)
        else:  # among ranges, a lone number is a single year
            ends.append(label.start + 1 if ranges else after)
    return np.array(ends, dtype=float)
