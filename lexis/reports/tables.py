"""The report of a table from `tabulate`, `rates`, `smr` or `standardize`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.followup.columns import band
from lexis.followup.layout import RATIOS, TOTAL
from lexis.reports.disclosure import Sum, cells_to_hide
from lexis.reports.names import HIDDEN, Wording, amounts, level_texts, p_text
from lexis.reports.result import Column, Report

_AMOUNTS = {
    "events": "Events",
    "observed": "Observed",
    "expected": "Expected",
    "person_time": "Person-time",
}
_ESTIMATES = (
    "rate",
    "crude_rate",
    "smr",
    "se",
    "lower",
    "upper",
    "p_value",
    "excess_rate",
    *RATIOS,
)

_AUDITED_ROWS = {1: 3000, 2: 3000, 3: 700, 4: 300}
"""By the number of keys, the sizes up to which the audit of a table with totals takes seconds."""
_NOT_AUDITED = (
    "{} Counts below {} are hidden, with others that protect them. The table is too large to check "
    "whether its totals show a hidden count to be small."
)

Key = tuple[str, ...]


def report_table(table: pd.DataFrame, wording: Wording) -> Report:
    """A row for each of the table's. Its keys are the columns before the events."""
    count = next((name for name in ("observed", "events") if name in table), None)
    if count is None or "person_time" not in table:
        raise LexisError(
            "report takes fits, or a table from rates, smr, standardize or tabulate, with its "
            f"events and person_time. This table has {listed(table.columns)}."
        )
    values = {
        name: table[name].to_numpy(float, na_value=np.nan)
        for name in (*_AMOUNTS, *_ESTIMATES)
        if name in table
    }
    _warn_of_edits(values)
    names = [name for name in table.columns[: list(table).index(count)] if name not in values]
    texts, columns = [], []
    for name in names:
        codes, found = pd.factorize(table[name].astype(object), use_na_sentinel=False)
        levels = found.tolist()
        plain = _texts(str(name), levels)
        shown = [wording.level_name(name, *both) for both in zip(levels, plain, strict=True)]
        texts.append([plain[code] for code in codes])
        columns.append(Column(wording.name(str(name)), [shown[c] for c in codes], is_key=True))
    keys = [tuple(own[row] for own in texts) for row in range(len(table))]
    if len(set(keys)) < len(keys):
        raise LexisError(
            f"Several rows of the table have the same {listed(names)}. Put all the columns that "
            f"tell its rows apart before {count!r}."
        )

    is_reference = np.zeros(len(table), bool)
    if set(RATIOS) <= values.keys():
        is_reference = (values["ratio"] == 1) & np.isnan(values["ratio_lower"])
    hidden = np.zeros(len(table), bool)
    most = _AUDITED_ROWS.get(len(names), _AUDITED_ROWS[4])
    audit = len(keys) <= most or not any(TOTAL in key for key in keys)
    if wording.min_count is not None:
        hidden = _hidden(keys, values[count], is_reference, wording.min_count, audit)
    columns += [_hiding(column, hidden) for column in _measures(values, count, hidden, wording)]
    if set(RATIOS) <= values.keys():
        reference = f"{1:.{wording.digits}f} ({wording.name('reference')})"
        ratios = zip(is_reference, *(values[name] for name in RATIOS), strict=True)
        cells = [reference if is_one else wording.interval(*own) for is_one, *own in ratios]
        name = wording.name("SMR ratio" if "smr" in values else "Rate ratio")
        column = Column(f"{name} ({_confidence(values, count, wording.level)})", cells)
        compared = _reference_hidden(keys, is_reference, hidden) & ~np.isnan(values["ratio"])
        columns.append(_hiding(column, (hidden | compared) & ~is_reference))
    note = wording.hidden_note if audit else _NOT_AUDITED.format(HIDDEN, wording.min_count)
    return Report(tuple(columns), (note,) if hidden.any() else ())


def _warn_of_edits(values: dict[str, np.ndarray]) -> None:
    for name, *limits in (("smr" if "smr" in values else "rate", "lower", "upper"), RATIOS):
        if {name, *limits} <= values.keys():
            estimate, lower, upper = (values[column] for column in (name, *limits))
            if ((estimate < lower) | (estimate > upper)).any():
                warn(
                    f"In the table, {name} lies outside its own limits, as when only one of those "
                    "columns was rescaled. For rates per 1,000, make the table with unit=1000."
                )


def _texts(name: str, levels: list[Any]) -> list[str]:
    """`level_texts`, also of the starts of bands that ``totals=True`` has made text."""
    if name.endswith(band("")) and any(
        level == TOTAL for level in levels if isinstance(level, str)
    ):
        starts = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").astype(float)
        if starts.isna().sum() == 1:
            found = iter(level_texts(name, starts.dropna().tolist()))
            return [TOTAL if np.isnan(start) else next(found) for start in starts]
    return level_texts(name, levels)


def _hiding(column: Column, hidden: np.ndarray) -> Column:
    cells = [HIDDEN if hide else cell for cell, hide in zip(column.cells, hidden, strict=True)]
    return replace(column, cells=cells)


def _measures(
    values: dict[str, np.ndarray], count: str, hidden: np.ndarray, wording: Wording
) -> Iterator[Column]:
    for name in (count, "expected", "person_time"):
        if name in values:
            yield Column(wording.name(_AMOUNTS[name], name), amounts(values[name]), is_number=True)
    name = "smr" if "smr" in values else "rate"
    if name not in values:
        return
    heading, digits = wording.name("SMR", name), 0
    if name == "rate":
        heading = "Standardised rate" if "crude_rate" in values else "Rate"
        heading = wording.name(heading + _per(values, count), heading, name)
        # Rates per person-year would all be 0.00.
        positive = values[name][(values[name] > 0) & ~hidden]
        if len(positive) and (middle := np.median(positive)) < 0.1:
            digits = 2 - int(np.floor(np.log10(middle)))
    gaps = np.full(len(hidden), np.nan)
    rows = zip(values[name], values.get("lower", gaps), values.get("upper", gaps), strict=True)
    heading += f" ({_confidence(values, count, wording.level)})" if "lower" in values else ""
    yield Column(heading, [wording.interval(*row, digits) for row in rows])
    if "p_value" in values and wording.p_values:
        yield Column(wording.name("p"), [*map(p_text, values["p_value"])])


def _per(values: dict[str, np.ndarray], count: str) -> str:
    """The `unit` that the table was made with, as in ' per 1,000'."""
    if not (values[count] > 0).any():
        return ""
    at = np.nanargmax(values[count])
    unit = (
        values.get("crude_rate", values["rate"])[at] * values["person_time"][at] / values[count][at]
    )
    nearest = float(f"{unit:.2g}")
    return f" per {nearest:,.10g}" if nearest > 1 and abs(unit / nearest - 1) < 0.002 else ""


def _confidence(values: dict[str, np.ndarray], count: str, level: float) -> str:
    """As in '95% CI'. A table does not hold its level, but its limits do."""
    from scipy.special import gammainc, ndtr

    estimate = values.get("smr", values.get("rate"))
    if estimate is None or "lower" not in values or not (values["lower"] > 0).any():
        return "CI"
    at = np.argmax(np.where(values["lower"] > 0, values[count], -1))
    shape = (estimate[at] / values["se"][at]) ** 2 if "se" in values else values[count][at]
    share = values["lower"][at] / estimate[at]
    # The lower limit is a quantile of a gamma distribution, or of a log-normal one.
    tails = np.array([gammainc(shape, shape * share), ndtr(np.log(share) * np.sqrt(shape))])
    percents = 100 * (1 - 2 * tails)
    if (exact := (np.abs(percents - percents.round(1)) < 1e-6) & (abs(percents) < 99.95)).any():
        return f"{percents[exact][0]:.4g}% CI"
    return f"{100 * level:g}% CI" if np.abs(percents - 100 * level).min() < 1 else "CI"


def _hidden(
    keys: Sequence[Key], events: np.ndarray, is_reference: np.ndarray, least: int, audit: bool
) -> np.ndarray:
    if np.isnan(events).any():
        raise LexisError("min_count= needs the events of every row, and some are missing.")
    counts: dict[Hashable, float] = dict(zip(keys, events, strict=True))
    parts: dict[tuple[Key, int], list[Hashable]] = {}
    for key in keys:
        for at in (at for at, text in enumerate(key) if text != TOTAL):
            if (total := (*key[:at], TOTAL, *key[at + 1 :])) in counts:
                parts.setdefault((total, at), []).append(key)
    sums: list[Sum] = []
    for (total, at), own in parts.items():
        # Rows that were filtered out of the table still follow from its totals.
        if (rest := counts[total] - sum(counts[part] for part in own)) > 1e-6:
            counts[total, at], own = rest, [*own, (total, at)]
        sums.append((total, own))
    # A paper gives the number of all its events, whether or not this table does.
    finest = [key for key in keys if TOTAL not in key]
    if len(finest) > 1 and not any(set(key) == {TOTAL} for key in keys):
        counts[None] = sum(counts[key] for key in finest)
        sums.append((None, finest))
    references = [key for key, is_one in zip(keys, is_reference, strict=True) if is_one]
    hidden = cells_to_hide(counts, sums, least, references, audit)
    return np.array([key in hidden for key in keys], bool)


def _reference_hidden(
    keys: Sequence[Key], is_reference: np.ndarray, hidden: np.ndarray
) -> np.ndarray:
    """For each row, whether the one that it is compared with is hidden."""
    references = [keys[at] for at in np.flatnonzero(is_reference).tolist()]
    within = [at for at, own in enumerate(zip(*references, strict=True)) if len(set(own)) > 1]
    strata = [tuple(key[at] for at in within) for key in keys]
    shown = {strata[at] for at in np.flatnonzero(is_reference & ~hidden)}
    return np.array([hidden.any() and stratum not in shown for stratum in strata], bool)
