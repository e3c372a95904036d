"""What all tests need, the examples in docstrings among them."""

import os
import sys

import pytest

from lexis.kernels import runtime

# The kernels themselves are tested, and their stand-ins are held to the same bits.
runtime._patience = 0.0
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def _examples_start_empty(request):
    """An example must run when pasted, so it may not use the names of its module."""
    if isinstance(request.node, pytest.DoctestItem):
        request.node.dtest.globs.clear()
        request.node.dtest.globs["__name__"] = "__main__"
