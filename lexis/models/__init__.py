"""Formulas, splines, and Poisson, Cox and multistate models."""

from lexis.models.fit import lr_test
from lexis.models.splines import lspline, ns

__all__ = ["lr_test", "lspline", "ns"]
