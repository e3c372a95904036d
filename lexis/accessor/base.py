"""What the parts of the accessor share."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

import pandas as pd

from lexis.followup.cohort import Cohort
from lexis.frames import wrap

FrameT = TypeVar("FrameT")


class Verbs(Generic[FrameT]):
    """Holds a frame. It remembers nothing else, since the frame may change between calls."""

    def __init__(self, frame: FrameT) -> None:
        self._frame = frame

    def _cohort(self) -> Cohort:
        return Cohort.of(self._frame)

    def _table(self, table: pd.DataFrame) -> Any:
        return wrap(self._frame).table(table)
