"""Readers of cohort files and registry tables."""
