"""Times and states that hold for a person, but are given for each of several rows."""

import numpy as np
import pandas as pd
import pytest

import lexis


def warns(text):
    return pytest.warns(lexis.LexisWarning, match=text)


def spells(entry, **columns):
    table = pd.DataFrame({"id": 1, "a": [0, 5, 8.0], "b": [5, 8, 10.0], "d": [0, 0, 1]} | columns)
    table = table.iloc[[2, 0, 1]]
    return table.lexis.define(entry={"t": "a"} | entry, exit={"t": "b"}, status="d", id="id")


@pytest.mark.parametrize("entry", [{"age": 60}, {"fot": 0}])
def test_a_timescale_that_stands_still(entry):
    with warns("stands still"):
        spells(entry)


def test_clocks_may_restart_and_ages_be_completed_years():
    spells({"fot_gap": 0})
    spells({"fot": 0}, d=[1, 1, 0])
    spells({"fot": 0}, b=[4, 7, 10.0])
    spells({"age": "age"}, a=[0, 0.5, 1], b=[0.5, 1, 2], age=[60, 60, 61])


def test_censoring_that_reads_as_recovery(backend):
    table = pd.DataFrame({"t": [1, 2, 3.0], "first": [0, 1, 1], "last": [0, 0, 2]})
    options = {"exit": {"t": "t"}, "entry_status": "first", "status": "last"}
    options["states"] = {0: "Well", 1: "Ill", 2: "Dead"}
    with warns("enter in 'Ill' never end a row there"):
        backend(table).lexis.define(**options)
    backend(table.assign(last=[0, 0, 1])).lexis.define(**options)


def test_origins_that_are_not_on_the_first_timescale():
    table = pd.DataFrame({"age": [60.0], "a": 2000.0, "b": 2005.0, "dx": 1995.0})
    options = {"exit": {"per": "b"}, "since": {"dur": "dx"}}
    with warns("Put calendar time first"):
        table.lexis.define(entry={"age": "age", "per": "a"}, **options)
    assert table.lexis.define(entry={"per": "a", "age": "age"}, **options)["dur"][0] == 5


def test_a_code_for_an_unknown_age():
    with warns("code for 'unknown'"):
        pd.DataFrame({"age": [60, 999]}).lexis.define(entry={"age": "age"}, duration=1)
    pd.DataFrame({"age": [400, 999]}).lexis.define(entry={"age": "age"}, duration=1)


def test_zero_length_in_days_beside_dates():
    table = pd.DataFrame({"a": "2000-07-01", "b": ["2000-07-01", "2000-07-09", "2001-07-01"]})
    options = {"entry": {"per": "a"}, "exit": {"per": "b"}, "zero_length": 0.5}
    with warns("0.5 / 365.25"):
        table.lexis.define(**options)
    table.iloc[[0, 2]].lexis.define(**options)


def test_times_that_come_from_a_split_timescale():
    whole = pd.DataFrame({"a": [3.0]}).lexis.define(entry={"t": "a"}, duration=10)
    split = whole.lexis.split(t=[5, 10])
    with warns("A limit of t moves on"):
        split.lexis.restrict(t=(None, lambda d: d["t"] + 5))
    assert split.lexis.restrict(t=(None, lambda d: d["a"] + 5))["lex_dur"].sum() == 5
    with warns("differs between the rows of one person"):
        split.lexis.cut_many({"Ill": 4, "Late": lambda d: d["t"] + 1.5})


def test_validate_compares_rows_within_matched_sets():
    fu = pd.DataFrame({"t": 10.0, "ill": [2, 3, None]}).lexis.define(exit={"t": "t"})
    matched = fu.lexis.cut("ill", "Ill").lexis.match_cohort("Ill", 1, seed=1)
    both = pd.concat([matched, matched.assign(lex_set=matched["lex_set"] + 10)])
    assert both.lexis.validate().empty
    assert pd.concat([both, both.tail(1)]).lexis.validate()["problem"].tolist() == ["overlap"]


@pytest.mark.parametrize("never", ["exit", 0, -1])
def test_a_time_that_stands_for_never(never, backend):
    table = pd.DataFrame({"exit": range(10, 30), "ill": [3.5, 4.5] + [None] * 18})
    table["filled"] = table["ill"].fillna(table.get(never, never))
    table["ends"] = table["exit"].where(table["ill"].isna())
    fu = backend(table).lexis.define(exit={"t": "exit"}).lexis.split(t=[5])
    with warns("Everyone has a time .* for 18 persons"):
        fu.lexis.cut("filled", "Ill")
    with warns("Everyone has a time in the time of Ill"):
        fu.lexis.cut_many({"Ill": "filled"})
    for meant in ("ends", 0, 5, 10):
        fu.lexis.cut(meant, "Ill")
    by_band = table.lexis.define(exit={"t": "exit"}).lexis.split(t=[5]).sort_values("t")
    backend(by_band.reset_index(drop=True)).lexis.cut(5, "Ill")


def test_rows_that_a_merge_has_doubled(backend):
    fu = pd.DataFrame({"t": range(1, 31), "dead": 1}).lexis.define(exit={"fot": "t"}, status="dead")
    doubled = fu.merge(pd.DataFrame({"lex_id": [*range(1, 31), *range(1, 21)]}))
    with pytest.warns(lexis.LexisWarning, match="20 rows .* repeat a person's follow-up"):
        backend(doubled).lexis.rates()
    assert fu.sample(frac=1, replace=True, random_state=1).lexis.rates()["events"].item() == 30
    assert doubled.assign(lex_id=range(50)).lexis.rates()["events"].item() == 50


def persons(size):
    time = np.random.default_rng(size).exponential(5, size)
    return pd.DataFrame({"t": time, "dead": 1}).lexis.define(exit={"t": "t"}, status="dead")


def shuffled(rows):
    return rows.sample(frac=1, random_state=1, ignore_index=True)


@pytest.mark.parametrize(("size", "doubled"), [(200, 1), (50_000, 100)])
def test_a_few_copies_in_any_order(size, doubled, eager):
    rows = pd.concat([persons(size), persons(size).head(doubled)], ignore_index=True)
    for order in (rows, shuffled(rows), rows.sort_values("lex_id")):
        with warns("repeat a person's follow-up"):
            eager(order).lexis.rates()


def test_one_copy_among_many_rows(backend):
    rows = persons(25_000).iloc[[0, *range(25_000)]].reset_index(drop=True)
    with warns("At least 1 row "):
        backend(rows.astype({"lex_id": str})).lexis.rates()


@pytest.mark.parametrize("size", [30, 2000])
def test_a_bootstrap_sample_is_no_merge(size, backend):
    drawn = persons(size).sample(frac=1, replace=True, random_state=2)
    drawn = drawn.sort_values("lex_id", ignore_index=True)
    backend(drawn).lexis.split(t=[1, 5]).lexis.rates()
    with warns("repeat a person's follow-up"):
        backend(drawn.assign(prescription=range(size))).lexis.rates()


@pytest.mark.parametrize("id", [None, "who"])
def test_a_bootstrap_sample_needs_fresh_ids_for_its_errors(eager, id):
    table = lexis.datasets.load("leukaemia").assign(who=range(101, 143))
    times = {"exit": {"t": "weeks"}, "status": "relapse"}
    drawn = table.lexis.define(**times, id=id).sample(frac=1, replace=True, random_state=1)
    with warns("bootstrap.*fresh lex_id") as caught:
        eager(drawn).lexis.cox("treated")
        eager(drawn).lexis.kaplan_meier()
        eager(drawn).lexis.parametric("treated", "weibull")
        eager(table.sample(frac=1, replace=True, random_state=2)).lexis.define(**times, id="who")
    assert len(caught) == 4
    assert len({str(each.message) for each in caught}) == 1
    assert eager(drawn.assign(lex_id=range(42))).lexis.cox("treated").clusters is None


def test_controls_in_two_sets_and_frames_that_were_numbered_apart():
    rows = persons(100).iloc[[*range(100), 3, 7]].assign(pair=np.arange(102) // 2)
    with warns("name the column of sets lex_set"):
        rows.lexis.rates()
    assert rows.rename(columns={"pair": "lex_set"}).lexis.rates()["events"].item() == 102
    pd.concat([persons(size).lexis.restrict(t=(0, 3)) for size in (100, 101)]).lexis.rates()


@pytest.mark.parametrize("size", [20, 15_000])
def test_limits_and_cuts_on_shuffled_rows(size, eager):
    rows = persons(size).lexis.split(t=[2]).sort_values("t", kind="stable", ignore_index=True)
    rows = rows.assign(moving=rows["t"] + 1, partial=rows["t"].where(rows["t"] > 0) + 5, fixed=4)
    verbs = eager(rows).lexis
    with warns("A limit of t moves on"):
        verbs.restrict(t=(None, "moving"))
    with warns("missing in some of a person's rows"):
        verbs.restrict(t=(None, "partial"))
    with warns("differs between the rows of one person"):
        verbs.cut("moving", "Ill")
    verbs.restrict(t=(None, "fixed"))


def histories(library, statuses, **options):
    rows = [(id_, at, at + 1, s) for id_, own in enumerate(statuses) for at, s in enumerate(own)]
    table = library(shuffled(pd.DataFrame(rows, columns=["id", "a", "b", "s"])))
    states = {"w": "Well", "i": "Ill", "d": "Dead"}
    return table.lexis.define({"t": "a"}, {"t": "b"}, status="s", states=states, id="id", **options)


@pytest.mark.parametrize("statuses", [["id", "iw", "w"], ["wiid", "ii", "w"]])
def test_rows_that_go_on_from_another_state(statuses, eager):
    with warns("goes on after a move to 'Ill'.*entry_status='Well'"):
        histories(eager, statuses)
    histories(eager, statuses, entry_status="Well")


def test_recurrent_and_competing_events_need_no_state_at_entry(eager):
    histories(eager, ["iiw", "id", "w"])
    histories(eager, ["wi", "wwd", "w"])


def test_frames_that_were_split_at_different_breaks(backend):
    fu = persons(200)
    rows = pd.concat([fu[:100].lexis.split(t=[0, 2]), fu[100:].lexis.split(t=[0, 5])])
    mixed = backend(rows.reset_index(drop=True)).lexis
    with warns("In t_band, the bands 0.0 and 2.0 overlap"):
        mixed.rates(by="t_band")
    with warns("overlap"):
        mixed.poisson("C(t_band)")
    mixed.rates(t=[0, 2])
    mixed.split(t=[0, 2]).lexis.rates(by="t_band")
    fine = fu.lexis.split(t=lexis.every(1))
    backend(fine.assign(t_band=fine["t_band"].clip(2, 8) // 2)).lexis.rates(by="t_band")
