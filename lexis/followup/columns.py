"""The names of a Lexis frame's own columns, and where new ones go."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from lexis.core.errors import LexisError

ID = "lex_id"
DURATION = "lex_dur"
FROM = "lex_from"
TO = "lex_to"
SCALES = "lex_scales"
TRANSITION = "lex_transition"
EVENT = "lex_event"
EXPECTED = "lex_expected"
EXPOSURES = "lex_exposures"
SET = "lex_set"
CASE = "lex_case"
CLOCKS = "lex_clocks"
EXPOSED = "lex_exposed"
STATE = "lex_state"

REQUIRED = (ID, DURATION, FROM, TO, SCALES)


def band(scale: str) -> str:
    """The column that `split` adds for a timescale."""
    return f"{scale}_band"


def history_keys(columns: Collection[str]) -> list[str]:
    """Those of `columns` that tell histories apart. A person has one in each matched set."""
    return [key for key in (ID, SET) if key in columns]


def check_scale_name(name: Any) -> None:
    """Refuse a name that could not be read back from `lex_scales`, or that a verb needs."""
    if not isinstance(name, str) or not name or name != name.strip() or "," in name:
        raise LexisError(
            f"{name!r} cannot name a timescale. Use text with no comma and no space at its ends."
        )
    if name.startswith("lex_"):
        raise LexisError(f"{name!r} cannot name a timescale: names in 'lex_' are lexis's own.")


def insert(columns: Sequence[str], new: Iterable[str], after: Iterable[str]) -> list[str]:
    """Put the `new` names that `columns` lacks behind the last of `after`."""
    at = 1 + max(columns.index(name) for name in after if name in columns)
    return [*columns[:at], *(name for name in new if name not in columns), *columns[at:]]


def check_band_names(scales: Iterable[str], columns: Collection[str]) -> None:
    """Refuse a user's column that would be taken for the band of a new timescale."""
    for scale in scales:
        if band(scale) in columns:
            raise LexisError(
                f"The column {band(scale)!r} would be taken for the band of the timescale "
                f"{scale!r}, which moves with time. Rename it, to '{scale}_group' say."
            )
