"""What all tests need, and what the examples in docstrings may use without defining it."""

import os
import sys

import numpy as np
import pandas as pd
import pytest

import lexis

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def _docstring_names(request):
    if not isinstance(request.node, pytest.DoctestItem):
        return
    fu = pd.DataFrame(
        {
            "born": [1950.0, 1946.0],
            "start": [2000.0, 2004.0],
            "end": [2008.0, 2010.0],
            "ill": [2006.0, None],
            "dead": [1, 0],
            "sex": ["F", "M"],
        }
    ).lexis.define(
        entry={"per": "start"},
        exit={"per": "end"},
        since={"age": "born"},
        status="dead",
        states={0: "Well", 1: "Dead"},
    )
    leukaemia = lexis.datasets.load("leukaemia").lexis.define(
        exit={"week": "weeks"}, status="relapse"
    )
    names = {"np": np, "pd": pd, "lexis": lexis, "fu": fu, "leukaemia": leukaemia}
    request.getfixturevalue("doctest_namespace").update(names)
