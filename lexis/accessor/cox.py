"""The verb for Cox regression."""

from __future__ import annotations

from lexis.accessor.base import FrameT, Verbs


class CoxVerbs(Verbs[FrameT]):
    pass
