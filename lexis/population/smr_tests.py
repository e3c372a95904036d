"""`smr_tests`: whether standardised ratios differ between groups, or rise along them."""

from __future__ import annotations

import operator
import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from lexis.core import sizes
from lexis.core.errors import LexisError, listed, warn
from lexis.core.labels import as_list, find, finder
from lexis.core.types import AnyFrame, Column, Numbers
from lexis.followup.columns import band
from lexis.followup.groups import group_rows
from lexis.followup.layout import TOTAL
from lexis.frames import as_floats, standard, wrap
from lexis.frames.codes import is_ranked
from lexis.inference.chisquare import ChiSquareTest
from lexis.population.bands import parse_label
from lexis.population.count_table import CountTable, holds_totals, warn_of_totals
from lexis.times.dates import kind_of

_GRADED = re.compile(
    r"\d|\b(i+|iv|none|never|(low|high)(er|est)?|mid(dle)?|medium|moderate|mild|severe|light|heavy)\b"
)
"""Labels that suggest an order. Others, such as regions, need no word about a trend."""


def smr_tests(
    table: AnyFrame,
    by: str,
    *,
    strata: str | list[str] | None = None,
    scores: str | Numbers | Mapping[Hashable, float] | None = None,
    observed: Column = "observed",
    expected: Column = "expected",
) -> pd.DataFrame:
    """Test that the SMRs of some groups are equal, against any difference and against a trend.

    Parameters
    ----------
    table : DataFrame
        As from ``df.lexis.smr`` or `lexis.smr`. The rows that ``totals=True`` adds to `by` and
        `strata` are left out.
    by : str
        The column of the groups.
    strata : str or list of str, optional
        Compare the groups within the values of these columns. All others are summed over.
    scores : column, mapping of group to number, or numbers, optional
        For the trend. By default a number is its own score, also as text. Bands and ordered
        categories score 0, 1, 2 and so on, unless those categories are rising numbers. Other text
        has no order, and so no test of trend. A plain list needs a table whose groups come in
        their sorted order.
    observed, expected : columns
        With events and person-time, the tests compare rates.

    Returns
    -------
    DataFrame
        The rows "homogeneity" and "trend", with ``statistic``, ``df`` and ``p_value``.

    Notes
    -----
    With the expected events E[k] scaled to have the same sum D as the observed ones, D[k],

        homogeneity = sum of (D[k] - E[k])^2 / E[k],
        trend = (sum of x[k] (D[k] - E[k]))^2 / (sum of x[k]^2 E[k] - (sum of x[k] E[k])^2 / D).

    These are the score tests of a Poisson model. With strata, the scores and their covariances
    are summed over those. The chi-square distribution needs about five expected events a group.

    References
    ----------
    Breslow NE, Day NE (1987). Statistical Methods in Cancer Research. Volume II: The Design and
        Analysis of Cohort Studies, chapter 3. IARC.

    Examples
    --------
    >>> import pandas as pd
    >>> import lexis
    >>> table = pd.DataFrame({"dose": [0, 1, 2], "observed": [10, 20, 30], "expected": 15})
    >>> lexis.smr_tests(table, "dose").round(4)
                 statistic  df  p_value
    homogeneity       10.0   2   0.0067
    trend             10.0   1   0.0016
    """
    if not isinstance(by, str) or by in as_list(strata):
        raise LexisError("by= names one column of groups, and strata= any others.")
    layers = as_list(strata)
    amounts = {"observed": observed, "expected": expected}
    cells = CountTable.read(table, "smr_tests", [by, *layers], amounts)
    for key in [by, *layers]:
        cells = _without_totals(cells, key)
    keys, count = cells.keys, len(cells.keys)
    warn_of_totals([key for key in [by, *layers] if holds_totals(keys[key])])
    if keys[by].isna().any():
        raise LexisError(f"{by} is missing in some rows. Remove them, or give the group a name.")
    group, groups = group_rows({by: keys[by]}, count)
    stratum, layer_keys = group_rows({key: keys[key] for key in layers}, count)
    if len(groups) < 2:
        raise LexisError(f"There is nothing to compare: {by} holds {listed(groups[by])}.")
    sizes.COMPARED_GROUPS.check(len(groups), f"{by} has", "Merge them into fewer.")
    sizes.WORKING_VALUES.check(len(groups) * len(layer_keys), "The test needs", "Use fewer strata.")

    seen, share = np.zeros((2, len(layer_keys), len(groups)))
    seen[stratum, group], share[stratum, group] = cells.amounts.to_numpy(float).T
    share /= share.sum(axis=1, keepdims=True)
    fitted = seen.sum(axis=1, keepdims=True) * share
    score = (seen - fitted).sum(axis=0)
    covariance = np.diag(fitted.sum(axis=0)) - fitted.T @ share
    noise = 1e-12 * seen.sum()

    variances, directions = np.linalg.eigh(covariance)
    kept = variances > noise
    statistic = ((score @ directions[:, kept]) ** 2 / variances[kept]).sum()
    tests = {"homogeneity": ChiSquareTest(statistic if kept.any() else np.nan, kept.sum())}
    if not isinstance(scores, Mapping | None):
        scores = _by_group(table, groups[by], by, scores)
    x = _scores(standard(groups[by]), by, scores)
    x = x - x.mean()
    variance = x @ covariance @ x
    varies = variance > noise * (x @ x)
    tests["trend"] = ChiSquareTest((x @ score) ** 2 / variance if varies else np.nan, int(varies))
    rows = [(test.statistic, test.df, test.p_value) for test in tests.values()]
    return pd.DataFrame(rows, list(tests), ["statistic", "df", "p_value"])


def _without_totals(cells: CountTable, key: str) -> CountTable:
    """Undo ``totals=True``, which adds the sum of the other rows, and makes numbers text."""
    is_total = cells.keys[key].astype(object).isin([TOTAL]).to_numpy(bool)
    total, others = (cells.amounts[rows].sum() for rows in (is_total, ~is_total))
    if not is_total.any() or not np.allclose(total, others, 1e-3, 0):
        return cells
    cells = cells.take(~is_total)
    numbers = pd.to_numeric(cells.keys[key].astype(object), errors="coerce")
    return cells if numbers.hasnans else replace(cells, keys=cells.keys.assign(**{key: numbers}))


def _by_group(table: Any, groups: pd.Series, by: str, scores: Any) -> Any:
    """Scores as a mapping, or as they are if the rows and the groups have one order."""
    source = wrap(table)

    def values(column: str) -> list[Any]:
        return source.reduce(lambda frame: frame.series(column).tolist(), operator.add, [column])

    labels, name = values(by), getattr(scores, "name", None)
    is_column = isinstance(name, str) and name in source.columns and len(scores) == len(labels)
    if isinstance(scores, str):
        scores, is_column = values(source.bind(scores, "scores")[1].column), True
    elif isinstance(scores, pd.Series):
        is_aligned = scores.index.equals(getattr(table, "index", pd.RangeIndex(len(labels))))
        if not (is_column and is_aligned):
            if min(map(finder(list(scores.index)), groups)) >= 0:
                return dict(scores.items())
            if is_column and hasattr(table, "index") and scores.index.is_unique:
                scores, is_aligned = scores.reindex(table.index), True
        is_column = is_aligned and (is_column or len(labels) > len(groups))
    place = pd.Series(map(finder(groups.tolist()), labels))
    if is_column:
        found = pd.Series(list(scores))[place >= 0].groupby(place)
        if (varies := found.nunique(dropna=False) > 1).any():
            raise LexisError(
                f"scores= differs between the rows of {by} {listed(groups[varies], 3)}. Give each "
                "group one score."
            )
        return found.first()
    if not (order := place[place >= 0].drop_duplicates()).is_monotonic_increasing:
        raise LexisError(
            f"scores= could follow the table's rows ({listed(groups[order], 5)}) or the sorted "
            f"groups ({listed(groups, 5)}). Name a column of the table, or give a mapping from "
            "each group to its score."
        )
    return scores


def _scores(groups: pd.Series, name: str, given: Any) -> np.ndarray:
    """The score of each group; NaN if they have no order."""
    if given is None:
        is_ordered = is_ranked(groups)
        is_number = kind_of(groups) == "number" and not is_ordered
        if not (is_ordered or is_number) and len(groups) > 2:
            numbers = pd.to_numeric(groups.astype(object), errors="coerce").to_numpy(float)
            if not np.isnan(numbers).any():
                return _scores(pd.Series(numbers), name, None)
            starts = [label.start for label in map(parse_label, groups) if label is not None]
            if len(set(starts)) == len(groups):
                return np.argsort(np.argsort(starts)).astype(float)
        if is_ordered or (is_number and name.endswith(band(""))) or len(groups) == 2:
            in_order = groups if is_number else np.arange(len(groups))
            return np.argsort(np.argsort(np.asarray(in_order))).astype(float)
        if not is_number:
            graded = sum(bool(_GRADED.search(str(group).lower())) for group in groups)
            if graded > 1 or name.endswith(band("")):
                warn(
                    f"There is no test of trend, as {name} holds labels with no order: "
                    f"{listed(groups)}. Give each a number with scores=, or make the column an "
                    "ordered category, which in polars is an Enum."
                )
            return np.full(len(groups), np.nan)
        given = groups
    if isinstance(given, Mapping):
        values = [*given.values(), np.nan]
        given = [values[find(group, list(given))] for group in groups]
    try:
        scores = as_floats(given)
    except (TypeError, ValueError):
        scores = np.empty(0)
    if len(scores) != len(groups) or not np.isfinite(scores).all():
        raise LexisError(f"scores= must give a finite number for each of {listed(groups)}.")
    return scores
