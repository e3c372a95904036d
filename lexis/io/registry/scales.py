"""Which columns of a long table hold its ages and periods."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from lexis.core.errors import LexisError, listed, warn
from lexis.core.labels import as_label, find, folded
from lexis.io.registry.bands import as_band
from lexis.io.registry.layout import Long
from lexis.io.registry.names import AGE, PERIOD, role_of, words
from lexis.io.registry.rows import column_named
from lexis.population.bands import parse_label
from lexis.population.ratetable import as_mapping


def find_scales(long: Long, scales: Any, taken: Collection[str]) -> dict[str, str]:
    """The column of each timescale. Those that `scales` leaves out are found by their names."""
    frame = long.frame
    found = {}
    for scale, name in as_mapping(scales).items():
        is_role = scale == name and scale in (AGE, PERIOD) and long.named(scale)
        if not is_role or find(name, list(frame.columns)) >= 0:
            found[scale] = column_named(frame, name, "scales")
    taken = {*map(folded, taken), *map(folded, found.values())}
    for scale in (AGE, PERIOD):
        names = [n for n in long.named(scale) if folded(n) not in taken and frame[n].notna().any()]
        covered = scale in found or any(role_of(name) == scale for name in found.values())
        if names and not covered:
            found[scale] = _best_scale(frame, scale, names)
    may_lack_age = AGE not in found and scales is None and len(frame.columns) > 1
    like_ages = _like_ages(frame, found) if may_lack_age else None
    if not found or like_ages is not None:
        example = {AGE: like_ages or "a_column", PERIOD: found.get(PERIOD, "another")}
        raise LexisError(
            f"No column is known to hold the ages. Its columns are {listed(frame.columns, 30)}. "
            f"Name them, as in scales={example}."
        )
    if "cohort" in frame and PERIOD not in found and "cohort" not in taken:
        raise LexisError(
            "It is by year of birth, not by period. Get the period table or, to match on a column "
            "that holds the year of birth, give by={'that_column': 'cohort', 'sex': 'sex'}."
        )
    return dict(sorted(found.items(), key=lambda pair: (pair[0] != AGE, pair[0] != PERIOD)))


def _like_ages(frame: pd.DataFrame, found: Mapping[str, str]) -> str | None:
    """A column of another name that looks like ages, and so must not pass for a key."""
    for name in frame.columns.drop(list(found.values())):
        bands = [parse_label(value) for value in frame[name].dropna().unique()[:200]]
        starts = [band.start for band in bands if band and band.start.is_integer()]
        if role_of(name) is None and 2 * len(starts) > len(bands) and 20 <= max(starts) <= 130:
            return str(name)
    return None


def _best_scale(frame: pd.DataFrame, scale: str, names: Sequence[str]) -> str:
    """Of several columns for one timescale, such as a label and its code, the most telling."""

    def merit(name: str) -> tuple[bool, bool]:
        bands = [parse_label(as_band(value)) for value in frame[name].dropna().unique()]
        is_code = re.search(r"\b(?:code|id)$", words(name))
        return any(band and band.end is not None for band in bands), not is_code

    best = max(names, key=merit)
    if len(frame[list(names)].drop_duplicates()) > frame[best].nunique(dropna=False):
        raise LexisError(
            f"Any of {listed(names)} could be {scale!r}. Name one, as in "
            f"scales={{{scale!r}: {best!r}}}."
        )
    if frame[best].dtype.kind != "M":
        _check_starts(frame[best], scale, best)
    return best


def _check_starts(column: pd.Series, scale: str, name: str) -> None:
    """Refuse numbers that are unlikely to be the starts of bands, in years."""
    values = pd.to_numeric(column.drop_duplicates(), errors="coerce").dropna().sort_values()
    if values.empty:
        return
    numbered = len(values) > 2 and values.iloc[0] <= 1 and values.iloc[-1] < len(values) + 1 <= 25
    grouped = scale == AGE and re.search("gr|gp|band|class|cat|code|id$", words(name))
    odd = values[~(values.between(0, 130) if scale == AGE else values.between(1000, 3000))]
    if len(odd) or (numbered and grouped):
        found = f"{listed(odd if len(odd) else values, 4)}, which look like codes and not like "
        found += "ages in years" if scale == AGE else "years"
    elif 2 * (values % 1 == 0.5).sum() > len(values) + 1:
        found = f"{listed(values, 4)}, which look like the middles of bands"
    else:
        if scale == AGE and numbered and values.iloc[0] == 1 and 17 <= len(values) <= 21:
            warn(
                f"{name!r} runs from 1 to {len(values)}, as the codes of five-year age groups do, "
                "and is read as years of age. Replace codes with the starts of their bands or, if "
                f"these are ages, give scales={{{scale!r}: {name!r}}}."
            )
        return
    raise LexisError(
        f"{name!r} holds {found}. Replace them with the starts of their bands or, if that is "
        f"what they are, give scales={{{scale!r}: {name!r}}}."
    )


def join_ends(frame: pd.DataFrame) -> pd.DataFrame:
    """Make one column of labels from two such as age_from and age_to."""
    for last in frame.columns:
        stem = re.fullmatch(r"(.+?) ?(?:to|end|stop|upper|max)", words(last))
        role = role_of(stem[1]) if stem else None
        names = [name for name in frame.columns if role in (AGE, PERIOD) and role_of(name) == role]
        if len(names) == 1 and all(frame[name].dtype.kind in "iuf" for name in (*names, last)):
            start, end = (frame[n].map(as_label, na_action="ignore") for n in (*names, last))
            ending = ("-" + end.astype(object)).where(frame[last] < float("inf"), "+")
            frame = frame.drop(columns=last).assign(**{names[0]: start.astype(object) + ending})
    return frame
