"""The verbs for many events or measurements per person."""

from __future__ import annotations

from lexis.accessor.base import FrameT, Verbs


class HistoryVerbs(Verbs[FrameT]):
    pass
