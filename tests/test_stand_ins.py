"""The fast paths of `kernels` beside the plain ones."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lexis.inference.matrix import ModelMatrix
from lexis.kernels import lockstep, piecewise, runtime, walk

NUDGES = [0, 0, 0, 5e-9, -5e-9, 1e-8, -1e-8, 2e-8, -2e-8]


def near_whole(random, low, high, size):
    whole = random.integers(low, high, size) + random.choice(NUDGES, size)
    return np.where(random.random(size) < 0.6, whole, random.uniform(low, high, size))


def both(compiled, plain, inputs, outputs):
    """Run each on its own copy of `outputs`, which must come out the same to the bit."""
    copies = [array.copy() for array in outputs]
    assert plain(*inputs, *copies) is None
    compiled._load()(*inputs, *outputs)
    for ours, theirs in zip(copies, outputs, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(0, 12), st.integers(1, 3))
def test_the_walk_in_numpy_has_the_bits_of_the_kernels(seed, rows, axes):
    random = np.random.default_rng(seed)
    starts = near_whole(random, -2, 8, (axes + 1, rows))
    starts[random.random(starts.shape) < 0.1] = np.nan
    breaks = [np.flatnonzero(random.random(9) < random.random()) * 1.0 for _ in range(axes)]
    lines = walk.LifeLines(starts, near_whole(random, 1, 6, rows), breaks)
    arguments = lines.arguments(slice(None))
    counts = walk._count_pieces._load()(*arguments)
    np.testing.assert_array_equal(lockstep.count_pieces(*arguments), counts)

    size = counts.sum() + 2
    outputs = [np.zeros(size, np.int64), *map(np.zeros, [(axes + 1, size), size, (axes, size)])]
    both(walk._write_pieces, lockstep.write_pieces, [*arguments, 7, 2], outputs)
    if axes > 1:
        strides = np.array([11 ** np.arange(axes), 5 ** np.arange(axes)])
        cells = random.integers(-1, 2, rows), random.integers(0, 3, rows)
        rates = random.random(40)
        rates.flags.writeable = False
        inputs = [*arguments, random.random(rows), *cells, strides, rates, np.empty(0, np.int64)]
        outputs = [np.zeros((11**axes + 1, 3)), np.zeros(rows)]
        both(walk._accumulate, lockstep.accumulate, inputs, outputs)


def test_splines_in_numpy_have_the_bits_of_the_kernel():
    random = np.random.default_rng(1)
    x = np.append(near_whole(random, -2, 8, 2500), [np.nan, np.inf, -np.inf])
    inputs = [x, np.array([0.0, 1.0, 4.0]), random.normal(size=(3, 4, 4))]
    both(piecewise._evaluate, piecewise._in_numpy, inputs, [np.zeros((3, len(x)))])


def test_a_kernel_takes_over_from_a_stand_in_that_declines_or_has_had_its_time(monkeypatch):
    def new():
        small = runtime.stand_in(lambda size: "plain" if size < 5 else NotImplemented)
        return small(runtime._Deferred(new, lambda: lambda size: "compiled"))

    monkeypatch.setattr(runtime, "_patience", 60.0)
    first = new()
    assert [first(1), first(9), first(1)] == ["plain", "compiled", "compiled"]
    monkeypatch.setattr(runtime, "_patience", 1e-12)
    second = new()
    assert [second(1), second(1)] == ["plain", "compiled"]


@pytest.mark.slow
def test_the_quickstart_needs_no_compiler():
    quickstart = Path(__file__).parent.parent / "tutorials" / "01_quickstart.py"
    code = f"""
import runpy, sys
from lexis.kernels import runtime
runtime._patience = 600
runpy.run_path({str(quickstart)!r})
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.DEVNULL)


@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 13])
def test_one_compiled_pass_gives_the_poisson_sums(width):
    random = np.random.default_rng(width)
    x, position = random.normal(size=(10_001, width)), random.normal(size=width)
    events, exposure = random.poisson(1, len(x)), random.random(len(x))
    loglik, score, products = ModelMatrix(x).log_linear(position, events, exposure)
    expected = exposure * np.exp(x @ position)
    assert loglik == pytest.approx(math.fsum(events * (x @ position) - expected), rel=1e-13)
    information = (x.T * expected) @ x
    scale = 1e-13 * np.abs(information).max()
    np.testing.assert_allclose(score, (events - expected) @ x, rtol=0, atol=scale)
    np.testing.assert_allclose(products.parts[0], information, rtol=0, atol=scale)


@pytest.mark.parametrize(
    ("log_rate", "loglik"), [(-1e6, 0), (-800, 0), (800, -np.inf), (np.nan, np.nan)]
)
def test_the_compiled_exponential_at_its_ends(log_rate, loglik):
    ones = np.ones(10_000)
    found = ModelMatrix(ones[:, None]).log_linear(np.array([log_rate]), 0 * ones, ones)[0]
    np.testing.assert_equal(found, loglik)
