"""Readers of cohort files and registry tables."""

from lexis.io.rates import read_rates
from lexis.io.table import read_table

__all__ = ["read_rates", "read_table"]
