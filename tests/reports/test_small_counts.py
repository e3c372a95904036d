"""What `min_count` hides, and that a reader cannot work it out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import lexis


def table(events, **keys):
    time = 1000 + 100 * np.sqrt(np.arange(len(events)) + 2)
    return pd.DataFrame({**keys, "events": events, "person_time": time})


def hidden(frame):
    """Each row, with an x for each cell that is hidden."""
    return ["".join("x" if cell == "*" else "-" for cell in row) for row in frame.to_numpy()]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0, 0, 1, 4, 5, 9, 30, 30, 80, 80]), min_size=12, max_size=12))
def test_no_hidden_count_follows_from_the_totals(events):
    cells = table(events, a=np.repeat(list("abc"), 4), b=list("wxyz") * 3)
    rates = lexis.rates(cells, ["a", "b"], totals=True)
    frame = lexis.report(rates, min_count=5).frame
    gone = (frame["Events"] == "*").to_numpy()
    assert gone[rates["events"] < 5].all()
    assert (frame[gone].iloc[:, 2:] == "*").all(axis=None)
    sums = np.array(
        [
            ((cells["a"] == a) | (a == "Total")) & ((cells["b"] == b) | (b == "Total"))
            for a, b in zip(frame["a"], frame["b"], strict=True)
        ],
        float,
    )
    known = {"A_eq": sums[~gone], "b_eq": rates["events"][~gone], "bounds": (0, 1000)}
    for own in sums[gone]:
        assert -linprog(-own, **known).fun - linprog(own, **known).fun > 0.99
        assert -linprog(-own, **known).fun > 4.99


def test_only_what_is_needed_is_hidden():
    rates = lexis.rates(table([50, 2, 20, 90], x=list("abcd")), "x", reference={"x": "a"})
    report = lexis.report(rates, min_count=5)
    assert hidden(report.frame) == ["-----", "-xxxx", "-xxxx", "-----"]
    assert "below 5" in report.notes[0]
    assert lexis.report(rates, min_count=2).frame.equals(lexis.report(rates).frame)


def test_hidden_counts_add_up_to_no_small_count():
    rates = lexis.rates(table([1, 1, 20, 90], x=list("abcd")), "x", totals=True)
    assert lexis.report(rates, min_count=5).frame["Events"].tolist() == [*"***", "90", "112"]


def test_a_hidden_reference_takes_its_ratios_with_it():
    cells = table([2, 20, 90, 40, 50, 60], s=list("FFFMMM"), x=list("abcabc"))
    rates = lexis.rates(cells, ["s", "x"], reference={"x": "a"})
    ratios = lexis.report(rates, min_count=5).frame.iloc[:, -1]
    assert (ratios == "*").tolist() == [False, True, True, False, False, False]
    fit = lexis.poisson(cells[:3], "x")
    assert hidden(lexis.report(fit, min_count=5).frame) == ["--xx--", "--xxx-", "----x-", "------"]
    assert not len(fit.plot(min_count=5).lines[1].get_xydata())


def test_a_fit_spares_its_reference_and_its_pickled_report_holds_no_more_than_it_shows():
    fit = lexis.poisson(table([6, 3, 777, 900], x=list("abcd")), "x")
    report = lexis.report(fit, min_count=5)
    assert report.frame["Events"].tolist() == ["6", "*", "*", "900", "1,686"]
    assert b"777" not in pickle.dumps(report)


def test_a_coarser_variable_does_not_give_a_count_away():
    cells = table([50, 10, 3, 70], stage=list("abcd"), late=[0, 0, 1, 1])
    fits = [lexis.poisson(cells, name) for name in ("stage", "late")]
    events = lexis.report(fits, min_count=5).frame["Events"].tolist()
    assert events == ["50", "10", "*", "*", "60", "73", "133"]


def test_nor_do_other_bands_that_share_a_break():
    cells = table([3, 40, 50, 10, 60, 70], x=list("abbccd"), y=list("ppqrss"))
    fits = [lexis.poisson(cells, name) for name in "xy"]
    events = lexis.report(fits, min_count=5).frame["Events"].tolist()
    assert events == ["*", "*", "70", "70", "43", "50", "10", "130", "233"]


def test_a_small_cell_of_an_interaction_hides_the_ratios_that_rest_on_it():
    cells = table([2, 30, 40, 50], a=list("FFMM"), b=list("xyxy"))
    frame = lexis.report(lexis.poisson(cells, "a * b"), min_count=5).frame
    assert frame["Rate ratio (95% CI)"][[1, 3, 4]].tolist() == ["*"] * 3


def test_sampling_weights_are_refused():
    cells = table([2, 30], x=list("ab")).assign(w=10.5)
    with pytest.raises(lexis.LexisError, match="sampling weights"):
        lexis.report(lexis.poisson(cells, "x", weights="w", robust=False), min_count=5)


@pytest.mark.parametrize(
    ("shape", "events"),
    [
        ((3, 3), [9, 50, 9, 9, 0, 0, 40, 1, 0]),
        ((2, 3, 3), [9, 50, 9, 9, 0, 0, 40, 1, 0, 30, 6, 22, 15, 2, 40, 9, 30, 4]),
    ],
)
def test_totals_together_do_not_show_a_hidden_count_to_be_small(shape, events):
    keys = list("abc")[: len(shape)]
    cells = lexis.grid(**{k: list("xyz")[:n] for k, n in zip(keys, shape, strict=True)})
    rates = lexis.rates(cells.assign(events=events, person_time=100.0), keys, totals=True)
    frame = lexis.report(rates, min_count=5).frame
    gone, rows = (frame["Events"] == "*").to_numpy(), frame[keys].to_numpy()[:, None]
    sums = ((rows == cells.to_numpy()) | (rows == "Total")).all(axis=2) * 1.0
    known = {"A_eq": sums[~gone], "b_eq": rates["events"][~gone], "integrality": 1}
    assert not gone[-1]
    assert min(-linprog(-own, **known).fun for own in sums[gone]) > 4.99


def test_a_table_too_large_to_audit_promises_less():
    cells = lexis.grid(a=range(8), b=range(8), c=range(8)).assign(events=9, person_time=100.0)
    cells.loc[0, "events"] = 1
    report = lexis.report(lexis.rates(cells, list("abc"), totals=True), min_count=5)
    assert "too large to check" in report.notes[0]
