"""Formulas, splines, and Poisson, Cox and multistate models."""

from lexis.models.fit import lr_test
from lexis.models.poisson.result import PoissonFit
from lexis.models.poisson.verbs import poisson
from lexis.models.splines import lspline, ns

__all__ = ["PoissonFit", "lr_test", "lspline", "ns", "poisson"]
