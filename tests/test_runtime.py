"""Kernels with a damaged cache or no compiler, and threads that cannot be had."""

import os
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest

import lexis
from lexis.kernels.runtime import in_background, in_parallel, kernel
from tests.support import ROOT


def double(x):
    return 2 * x


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code],
        env=os.environ | environment,
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.fixture
def two_threads():
    before = lexis.set_threads(2)
    yield
    lexis.set_threads(before)


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"], ids=["index", "code"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda whole: whole[: len(whole) // 2], lambda whole: bytes(len(whole))],
    ids=["empty", "cut short", "zeros"],
)
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, monkeypatch, files, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernel(double)(1)
    (path,) = tmp_path.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert kernel(double)(2) == 4
    mended = kernel(double)
    assert (mended(3), mended.stats.cache_hits.total()) == (6, 1)


def test_an_interpreted_kernel_does_not_wrap_round(monkeypatch):
    def scale(values, scaled):
        scaled[0] = values[0] * 100

    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    kernel(scale)(np.array([100], np.int8), scaled := np.zeros(2, np.int32))
    assert scaled.tolist() == [10_000, 0]


@pytest.mark.parametrize("allowed", [0, 1])
def test_each_item_is_done_once_where_threads_run_out(two_threads, monkeypatch, allowed):
    start, permits, done = threading.Thread.start, [None] * allowed, []

    def start_if_allowed(thread):
        if not permits:
            raise RuntimeError("can't start new thread")
        permits.pop()
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_if_allowed)
    assert list(in_parallel(lambda item: done.append(item) or item, range(9))) == [*range(9)]
    assert sorted(done) == [*range(9)]
    with in_background(double, range(3)) as results:
        assert list(results) == [0, 2, 4]


def test_an_error_in_a_thread_reaches_the_caller(two_threads):
    with pytest.raises(ZeroDivisionError):
        list(in_parallel(lambda item: 1 / item, [2, 1, 0]))


@pytest.mark.slow
def test_a_thread_finishes_after_the_main_thread():
    code = """
import threading, numpy as np, pandas as pd, polars as pl, lexis

def work():
    threading.main_thread().join()
    rows = np.arange(140_000)
    for library in (pd, pl):
        columns = {"end": 1.0 + rows % 2, "died": rows % 4 < 2, "x": rows % 2, "z": rows % 3}
        data = library.DataFrame(columns)
        frame = data.lexis.define(exit={"t": "end"}, status="died").lexis.split(t=[0, 1])
        print(len(frame), frame.lexis.poisson("x").params.round(6).tolist())
        frame.lexis.cox("z"), frame.lexis.kaplan_meier()

lexis.set_threads(2)
threading.Thread(target=work).start()
"""
    # Both groups have 35,000 deaths, in 70,000 and 140,000 years.
    assert run(code) == "210000 [-0.693147, -0.693147]\n" * 2


@pytest.mark.slow
def test_lexis_runs_without_the_compiler():
    code = """
import pandas as pd, lexis
data = pd.DataFrame({"end": [1.0, 2, 3, 4], "died": [1, 1, 0, 1], "x": [1, 0, 1, 0]})
frame = data.lexis.define(exit={"t": "end"}, status="died").lexis.split(t=[0, 2.5])
print(frame.lexis.tabulate(t=[0, 2])["person_time"].tolist())
print(frame.lexis.kaplan_meier().at([2])["survival"].round(9).tolist())
print(frame.lexis.cox("x").params.round(6).tolist())
trial = lexis.datasets.load("leukaemia").lexis.define(exit={"week": "weeks"}, status="relapse")
print(trial.lexis.cox("treated", ties="breslow").params.round(4).tolist())
"""
    # The partial likelihood r / (2r + 2) / (r + 2) is greatest at r = sqrt(2). The last is R's.
    assert run(code, NUMBA_DISABLE_JIT="1") == "[7.0, 3.0]\n[0.5]\n[0.346574]\n[-1.5092]\n"


def test_a_fork_does_not_wait_for_its_parents_threads():
    script = """
import os
from lexis.kernels.runtime import in_parallel, set_threads

set_threads(2)
assert list(in_parallel(abs, [-1, -2])) == [1, 2]
if not os.fork():
    os._exit(sum(in_parallel(abs, [-3, -4])))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    if not hasattr(os, "fork"):
        pytest.skip("no fork on this system")
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert done.stdout.split() == [b"7"]
