"""Frames saved in the first format stay readable. Never rewrite the files in saved/: add others.

They hold two synthetic persons. One is followed from 2000 at age 50, falls ill in 2006 and dies in
2008. The other is followed from 2004 to 2010, from age 58. Rows are split at age 60 and at a year
since illness, and the expected rate is 0.01 below age 60 and 0.02 above it.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lexis
from tests.support import rows

SAVED = Path(__file__).parent / "saved"
READERS = {
    "pandas": lambda path: getattr(pd, f"read_{path.suffix[1:]}")(path),
    "polars": lambda path: getattr(pl, f"read_{path.suffix[1:]}")(path),
    "lazy": lambda path: getattr(pl, f"scan_{path.suffix[1:]}")(path),
    "lexis": lexis.read_table,
}
pytestmark = [
    pytest.mark.parametrize("reader", READERS),
    pytest.mark.parametrize(
        "file", ["pandas.csv", "pandas.parquet", "polars.csv", "polars.parquet"]
    ),
]


def test_a_split_frame(reader, file):
    fu = READERS[reader](SAVED / f"split_{file}")
    assert (fu.lexis.scales, fu.lexis.states) == (["per", "age", "tfi"], ["Well", "Ill", "Dead"])
    assert rows(fu, "lex_id", "per", "tfi", "lex_dur", "lex_to", "age_band", "lex_expected") == [
        ("a1", 2000, None, 6, "Ill", -np.inf, 0.06),
        ("a1", 2006, 0, 1, "Ill", -np.inf, 0.01),
        ("a1", 2007, 1, 1, "Dead", -np.inf, 0.01),
        ("b2", 2004, None, 2, "Well", -np.inf, 0.02),
        ("b2", 2006, None, 4, "Well", 60, 0.08),
    ]
    table = fu.lexis.tabulate(tfi=[0, 1.5])
    assert rows(table, "tfi_band", "events", "person_time") == [
        (0, 0, 1.5),
        (1.5, 1, 0.5),
        (None, 0, 12),
    ]


def test_a_stacked_frame(reader, file):
    table = READERS[reader](SAVED / f"stacked_{file}").lexis.tabulate("lex_transition")
    assert rows(table, "lex_transition", "events", "person_time") == [
        ("Well->Ill", 1, 12),
        ("Ill->Dead", 1, 2),
    ]
