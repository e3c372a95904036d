"""Multistate models built from fitted rates."""

from lexis.models.multistate.model import Multistate

__all__ = ["Multistate"]
