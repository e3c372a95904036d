"""The verbs for rate models."""

from __future__ import annotations

from lexis.accessor.base import FrameT, Verbs


class PoissonVerbs(Verbs[FrameT]):
    pass
