"""The verbs that compare follow-up with a population's rates."""

from __future__ import annotations

from lexis.accessor.base import FrameT, Verbs


class PopulationVerbs(Verbs[FrameT]):
    pass
