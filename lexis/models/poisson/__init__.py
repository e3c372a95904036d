"""Poisson models of rates: on Lexis frames and on tables, with or without a split."""
