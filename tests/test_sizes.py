"""Calls that would multiply their input are refused by arithmetic, and Ctrl-C acts."""

import _thread
import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError

import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisError
from lexis.core import labels, sizes
from lexis.kernels import runtime, walk
from tests.support import ROOT, assert_same

LIMITS = {name: item for name, item in vars(sizes).items() if isinstance(item, sizes.Limit)}


def cohort(persons, library=pd.DataFrame, **columns):
    """Synthetic persons, followed for up to 20 years."""
    draw = np.random.default_rng(1)
    table = {
        "per": draw.uniform(1980, 2000, persons),
        "age": draw.uniform(0, 80, persons),
        "years": draw.uniform(0.1, 20, persons),
        "dead": draw.random(persons) < 0.5,
        "x": draw.normal(size=persons),
        "name": [f"p{number}" for number in range(persons)],
    }
    return library(table | columns).lexis.define(
        entry={"per": "per", "age": "age", "time": 0}, duration="years", status="dead"
    )


def refused(limit, size=""):
    return pytest.raises(LexisError, match=rf"{size}.*more than .*lexis.sizes.{limit}\)\. \w+")


def test_the_manual_has_every_limit():
    lines = (ROOT / "docs" / "large-data.md").read_text(encoding="utf-8").splitlines()
    for name, limit in LIMITS.items():
        assert limit.name == name
        assert any(f"`{name}`" in line and f"| {limit.most:,} " in line for line in lines), name


def test_a_curve_for_each_of_many_rows():
    fit, newdata = cohort(4000).lexis.cox("x", scale="time"), {"x": np.zeros(50_000)}
    for predict in (fit.survival, fit.cumulative_hazard):
        with refused("RESULT_VALUES", "50,000 rows x 2,0.. times"):
            predict(newdata)
    with refused("RESULT_VALUES", "50,000 rows x 1,000 times"):
        fit.hazard(newdata, np.linspace(0, 20, 1000))
    assert len(fit.survival(newdata, [5, 10])) == 100_000


def test_ratios_grids_and_simulations_of_any_size():
    fit = cohort(100).lexis.cox("x", scale="time")
    with refused("RESULT_VALUES", "50,000 rows x 100,000 times"):
        fit.ratio({"x": np.zeros(50_000)}, {"x": 0}, after=np.linspace(0, 20, 100_000))
    with refused("RESULT_VALUES"):
        lexis.grid(age=range(10**11))
    with refused("COPIED_ROWS"):
        lexis.datasets.simulate_register(10**10)
    with refused("COPIED_ROWS", "stays would make about"):
        lexis.Multistate({"A->B": 1, "B->A": 1}).simulate({"lex_from": "A"}, 10**8, 2)


def test_a_curve_for_each_of_many_strata():
    fit = cohort(4000, pair=np.arange(4000) // 2).lexis.cox("x", scale="time", strata="pair")
    with refused("RESULT_VALUES", "50,000 rows x [\\d,]+ strata"):
        fit.survival({"x": np.zeros(50_000)}, 5)


def test_many_rows_or_groups_at_many_times():
    fu, times = cohort(2000), np.linspace(0, 20, 100_000)
    with refused("RESULT_VALUES", "2,000 rows x 100,000 times"):
        fu.lexis.poisson("x").survival(fu[["x"]], times)
    with refused("RESULT_VALUES", "2,000 rows x 100,000 times x 2 states"):
        lexis.Multistate({"A->B": 0.1}).probabilities({"lex_from": ["A"] * 2000}, times)
    curves = fu.lexis.nelson_aalen("time", by="name")
    for read in (curves.at, curves.hazard, curves.quantile):
        with refused("RESULT_VALUES", "2,000 groups x 100,000"):
            read(times)
    with refused("RESULT_VALUES", "2,000 groups x 100,000 intervals"):
        fu.lexis.life_table(time=times, by="name")
    with refused("COPIED_ROWS", "1,000,000,000 rows"):
        lexis.Multistate({"A->B": 0.1}).simulate({"lex_from": "A"}, 10**9, 1)


def test_aalen_johansen_with_the_histories_of_eight_events():
    times = np.random.default_rng(2).exponential(40, (8, 5000))
    events = dict(zip("ABCDEFGH", times, strict=True))
    fu = cohort(5000, **events).lexis.cut_many({name: name for name in events}, scale="time")
    with refused("WORKING_VALUES", "states and [\\d,]+ times"):
        fu.lexis.aalen_johansen("time")


@pytest.mark.parametrize("verb", ["tabulate", "rates"])
def test_a_table_by_day_of_age_and_of_period(verb):
    day = lexis.every(1 / 365.25)
    with refused("TABLE_CELLS", "pieces"):
        getattr(cohort(50_000).lexis, verb)(age=day, per=day)


def test_lines_that_share_their_cells_are_not_refused(monkeypatch):
    fu, fine = cohort(300, age=0.0, per=2000.0), lexis.every(0.01)
    whole = fu.lexis.tabulate(age=fine, per=fine)
    monkeypatch.setattr(sizes.TABLE_CELLS, "most", 10_000)
    assert_same(fu.lexis.tabulate(age=fine, per=fine), whole, 0)


def test_the_cells_of_all_batches_count(backend, monkeypatch):
    monkeypatch.setattr(sizes.TABLE_CELLS, "most", 20_000)
    with refused("TABLE_CELLS"):
        cohort(3000, backend).lexis.tabulate(by="name", age=lexis.every(1))


def test_split_refuses_fine_breaks_before_it_walks():
    with pytest.raises(LexisError, match="at least [\\d,]+ rows, more than max_rows"):
        cohort(20_000).lexis.split(age=np.arange(0, 100, 1e-4))
    with refused("BREAKS"):
        cohort(10).lexis.split(age=range(10**12))


@pytest.mark.parametrize("model", ["poisson", "cox"])
def test_an_id_in_a_formula(model):
    fu = cohort(2000).lexis.split(age=lexis.every(5))
    with refused("LEVELS_LIKE_IDS", "name looks like an id: for 2,000 persons it has 2,000"):
        getattr(fu.lexis, model)("x + name", **({"scale": "time"} if model == "cox" else {}))


def test_a_design_too_wide_or_too_large(monkeypatch):
    fu = cohort(400, a=np.arange(400) % 100, b=np.arange(400) // 4)
    with refused("COEFFICIENTS", "10,000"):
        fu.lexis.poisson("C(a):C(b)")
    for term in ("ns(x, df=5000)", "bs(x, df=5000)", "cr(x, 5000)", "poly(x, 5000)"):
        with refused("SPLINE_COLUMNS", "5,000"):
            fu.lexis.poisson(term)
    with refused("SPLINE_COLUMNS", "3,000"):
        fu.lexis.flexible("x", scale="time", df=3000)
    monkeypatch.setattr(sizes.WORKING_VALUES, "most", 10_000)
    # A factor is one index a row, unless something needs a column for each level.
    for options in ({"robust": True}, {"ties": "exact"}):
        with refused("WORKING_VALUES", "400 rows and 99 columns"):
            fu.lexis.cox("C(a)", scale="time", **options)


def many_states(count):
    table = pd.DataFrame({"years": 1.0, "status": np.arange(count)})
    states = {code: f"S{code}" for code in range(count)}
    return table.lexis.define(exit={"time": "years"}, status="status", states=states)


def test_the_work_of_define_grows_with_the_states_and_not_their_square(monkeypatch):
    calls, as_label = [], labels.as_label
    monkeypatch.setattr(labels, "as_label", lambda value: calls.append(1) or as_label(value))
    fu = many_states(2000)
    assert len(calls) < 50 * 2000
    assert fu["lex_to"].tolist() == [f"S{code}" for code in range(2000)]
    assert fu.lexis.summary()["events"].tolist() == [1999, 1999]
    with refused("STATES", "10,001"):
        many_states(10_001)


def test_boxes_for_very_many_states():
    with refused("DRAWN_STATES", "150 states"):
        many_states(150).lexis.plot.boxes()


def test_stacking_very_many_transitions(monkeypatch):
    monkeypatch.setattr(sizes.COPIED_ROWS, "most", 1000)
    with refused("COPIED_ROWS", "49 transitions would give 2,450 rows"):
        many_states(50).lexis.stack()


def test_bursts_change_no_digit(monkeypatch):
    fu, breaks = cohort(200), {"age": lexis.every(0.1), "per": lexis.every(0.1)}
    table, split = fu.lexis.tabulate(**breaks), fu.lexis.split(**breaks)
    monkeypatch.setattr(walk, "_BURST_PIECES", 500)
    assert_same(fu.lexis.tabulate(**breaks), table, 0)
    pd.testing.assert_frame_equal(fu.lexis.split(**breaks), split, check_exact=True)


def test_workers_stop_once_nobody_waits_for_them(monkeypatch):
    monkeypatch.setattr(runtime, "_threads", 2)
    begun, stopped = threading.Event(), threading.Event()

    def work(item):
        if item == 0:
            begun.wait(30)
            _thread.interrupt_main()  # as a notebook does, with no signal to wake a waiting thread
        begun.set()
        try:
            for _ in range(10_000):
                runtime.checkpoint()
                stopped.wait(0.001)
        except CancelledError:
            stopped.set()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(runtime.in_parallel(work, [0, 1]))
    finally:
        signal.signal(signal.SIGINT, before)
    assert stopped.is_set()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_walk_of_many_minutes():
    code = (
        "import signal, lexis; from tests.test_sizes import cohort\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "fu, fine = cohort(1_000_000, name=0), lexis.every(1e-4)\n"
        "fu.head(5).lexis.tabulate(age=fine); print(flush=True); fu.lexis.tabulate(age=fine)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, text=True, **pipes) as child:
        try:
            child.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(3)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()
