"""Formulas, splines, and Poisson, Cox and multistate models."""
