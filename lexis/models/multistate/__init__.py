"""Multistate models built from fitted rates."""
