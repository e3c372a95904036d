"""Non-parametric estimators: survival curves, life tables and their tests."""

from lexis.curves.aalen_johansen import AalenJohansen
from lexis.curves.actuarial import life_table
from lexis.curves.chisquare import ChiSquareTest
from lexis.curves.logrank import LogRankTest
from lexis.curves.survival import KaplanMeier, NelsonAalen

__all__ = [
    "AalenJohansen",
    "ChiSquareTest",
    "KaplanMeier",
    "LogRankTest",
    "NelsonAalen",
    "life_table",
]
