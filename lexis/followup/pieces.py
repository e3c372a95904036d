"""What every verb that divides rows does with the states of the pieces."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lexis.followup.cohort import state_codes
from lexis.followup.columns import FROM, TO
from lexis.frames import Frame
from lexis.frames.codes import categorical


def state_columns(
    before: np.ndarray, after: np.ndarray, states: Sequence[str]
) -> dict[str, pd.Categorical]:
    """`lex_from` and `lex_to` from their codes."""
    return {FROM: categorical(before, states), TO: categorical(after, states)}


def ranges(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole numbers from each `first` up to its `stop`, and before them whose each one is."""
    counts = stop - first
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (stop - np.cumsum(counts))[owner]


def divided_states(
    frame: Frame, states: Sequence[str], parent: np.ndarray, counts: np.ndarray
) -> dict[str, pd.Categorical]:
    """The states when each row falls into `counts` pieces: only its last one takes its exit."""
    before, after = state_codes(frame, states)
    during = before.take(parent) if before.any() else np.zeros(len(parent), before.dtype)
    exits = during.copy()
    exits[np.cumsum(counts) - 1] = after
    return state_columns(during, exits, states)
