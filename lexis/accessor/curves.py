"""The verbs for non-parametric curves and tests."""

from __future__ import annotations

from lexis.accessor.base import FrameT, Verbs


class CurveVerbs(Verbs[FrameT]):
    pass
