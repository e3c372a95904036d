"""Readers of cohort files and registry tables."""

from lexis.io.table import read_table

__all__ = ["read_table"]
