"""Times that just miss a row, lengths in days, and ids that are row numbers. Synthetic data."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lexis
from lexis import LexisWarning
from tests.support import Backend, assert_same, rows, to_pandas


@pytest.fixture(
    params=[
        "pandas",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("polars", "lazy", "dask")),
    ]
)
def backend(request):
    return Backend(request.param)


def warns(match):
    return pytest.warns(LexisWarning, match=match)


def cuts(fu, times):
    table = pd.DataFrame({"lex_id": np.arange(len(times)) + 1, "at": times})
    return (
        lambda: fu.lexis.cut("at", "Ill"),
        lambda: fu.lexis.cut_many({"Ill": "at"}),
        lambda: fu.lexis.cut_events(table, at="at", state=lambda d: ["Ill"] * len(d)),
    )


def test_float32_times_fall_on_any_start_or_exit(backend):
    at = np.float32([2000.1, 2002.1, 2004.1, 2006.1])
    persons = pd.DataFrame({"at": at, "entry": 2000.09995, "exit": 2006.09995})
    fu = persons.lexis.define({"per": "entry"}, {"per": "exit"}).lexis.split(per=[2004.09995])
    fu = fu[(fu.lex_id != 2) | (fu.per > 2004)].sample(frac=1, random_state=1)
    first, *others = (to_pandas(cut()) for cut in cuts(backend(fu), at))
    assert len(first) == len(fu)
    moves = first[first.lex_from != first.lex_to].sort_values("lex_id")
    assert moves.lex_id.tolist() == [3, 4]
    for other in others:
        assert_same(other, first)


def test_a_float32_end_just_before_a_death(backend):
    persons = pd.DataFrame({"end": np.float32([2006.1, 2006.09]), "exit": 2006.10005})
    fu = backend(persons).lexis.define({"per": 2000}, {"per": "exit"}, status=True).lexis
    periods = persons.assign(lex_id=[1, 2], start=2001)
    for kept in (fu.restrict(per=(None, "end")), fu.restrict_to(periods)):
        assert rows(kept, "lex_to") == [("Event",), ("At risk",)]


def test_a_float32_measurement_at_entry():
    fu = pd.DataFrame({"entry": [2000.09995]}).lexis.define({"per": "entry"}, duration=1)
    visit = pd.DataFrame({"lex_id": [1], "per": np.float32(2000.1), "bmi": 25.0})
    assert rows(fu.lexis.add_covariates(visit), "lex_dur", "bmi") == [(1, 25)]


def test_a_time_of_day_on_the_date_of_exit(backend):
    def follow(days):
        at = pd.to_datetime([f"{day} 14:30" for day in days])
        persons = pd.DataFrame({"at": at, "entry": "2000-03-01", "exit": "2002-03-01"})
        fu = persons.lexis.define({"per": "entry"}, {"per": "exit"})
        return cuts(backend(fu.lexis.split(per=["2001-03-01"]).sort_values("per")), at)

    for cut in follow(["2000-03-01", "2001-03-01", "2002-03-01"]):
        with warns(r"time of day .* 1 time \(lex_id 3\)"):
            cut()
    for cut in follow(["2000-03-01", "2001-03-01", "2002-03-02"]):
        cut()


@pytest.mark.parametrize("option", ["lag", "window"])
def test_days_that_outlast_each_person_but_not_the_cohort(backend, option):
    fu = backend({"age": [20, 80]}).lexis.define({"age": "age"}, duration=5)
    use = pd.DataFrame({"lex_id": [1, 2], "start": [21, 81], "end": [22, 82]})
    with warns("within 4 of the first exposure"):
        fu.lexis.add_exposure(use, "drug", **{option: 30})


@pytest.mark.parametrize("column", ["age", "born", "year"])
def test_a_caliper_in_days(column):
    year = np.arange(1900, 1960).repeat(2)
    persons = pd.DataFrame({"year": year, "born": pd.to_datetime(year.astype(str), format="%Y")})
    persons = persons.assign(age=2000 - year, weight=year - 1850, dead=[1, 0] * 60)
    fu = persons.lexis.define({"t": 0, "age": "age"}, duration=2 - persons.dead, status="dead")
    with warns(f"caliper of {column} is 30 years"):
        fu.lexis.sample_controls(1, scale="t", within={column: 30})
    fu.lexis.sample_controls(1, scale="t", within={column: 10, "weight": 30})


@pytest.fixture(scope="module")
def joined():
    arms = [arm for _, arm in lexis.datasets.load("leukaemia").groupby("treated")]
    parts = [arm.lexis.define(exit={"w": "weeks"}, status="relapse") for arm in arms]
    return pd.concat(parts, ignore_index=True)


def test_shared_ids_in_poisson(joined, backend):
    with warns("overlap in time.*defined apart"):
        backend(joined).lexis.poisson("treated", robust=True)
    backend(joined).lexis.poisson("treated")
    backend(joined).lexis.poisson("treated", cluster="lex_id")
    backend(joined[joined.treated == 1].lexis.split(w=[10])).lexis.poisson("1", robust=True)


def test_shared_ids_with_robust_errors_asked_for(joined):
    with warns("overlap in time"):
        joined.lexis.cox("treated", robust=True)
    with warns("overlap in time"):
        joined.lexis.kaplan_meier(robust=True)


def test_ids_matched_to_row_numbers(backend):
    persons = backend({"pid": [3, 1, 2], "t": 5.0})
    visits = pd.DataFrame({"PID": [3], "t": [0.0], "bmi": [40]})
    with warns("seems to be a row number.*'pid'"):
        persons.lexis.define(exit={"t": "t"}).lexis.add_covariates(visits, id="PID")
    persons.lexis.define(exit={"t": "t"}, id="pid").lexis.add_covariates(visits, id="PID")


@pytest.mark.slow
def test_row_numbers_after_a_shuffle():
    import dask.dataframe as dd

    import lexis.dask  # noqa: F401

    persons = dd.from_pandas(pd.DataFrame({"pid": range(6), "t": 5.0}), npartitions=2)
    events = pd.DataFrame({"lex_id": [3], "t": [1.0]})
    for mixed in (persons.shuffle("pid"), persons.merge(persons[["pid"]] * 1, on="pid")):
        with warns("numbered them after a join"):
            mixed.lexis.define(exit={"t": "t"}).lexis.split(t=[2]).lexis.cut_events(events)
        mixed.lexis.define(exit={"t": "t"}, id="pid").lexis.cut_events(events)
    mixed.sort_values("pid").lexis.define(exit={"t": "t"}).lexis.cut_events(events)


@pytest.mark.parametrize("never", [0.0, 1900.0])
def test_a_code_for_never_as_the_time_of_a_cut(backend, never):
    def follow(at):
        persons = backend({"at": at, "entry": 2000, "born": 1950})
        return persons.lexis.define({"per": "entry"}, duration=5, since={"age": "born"}).lexis

    for at in ([2002, never], [2002, 1950]):
        fu, table = follow(at), pd.DataFrame({"lex_id": [1, 2], "start": at, "end": 2003})
        for call in (
            partial(fu.cut, "at", "Ill", scale="per"),
            partial(fu.cut_many, {"Ill": "at"}, scale="per"),
            partial(fu.cut_events, table, at="start", scale="per"),
            partial(fu.add_exposure, table, "dust", scale="per"),
        ):
            with warns(r"before the person.s birth.*lex_id 2") if never in at else nullcontext():
                call()


def test_a_person_who_dies_twice(eager):
    visits = eager({"id": [1, 1, 2], "a": [0, 2, 0], "b": [2, 8, 5], "d": [1, 1, 0]}).lexis
    define = partial(visits.define, {"t": "a"}, {"t": "b"}, status="d", id="id")
    with warns(r"die more than once \(lex_id 1\)"):
        define(states=["Alive", "Dead"])
    define(states=["Well", "Infection"])
    define(states=["Well", "Not dead"])


def test_whole_years_beside_entries_and_exits_on_new_years_day(backend):
    entry = ["2000-06-01", *["2001-01-01"] * 5]
    persons = backend({"entry": entry, "exit": "2004-01-01", "dead": 0})
    fu = persons.lexis.define({"per": "entry"}, {"per": "exit"}, status="dead").lexis
    with warns("entries are dated 1 January 2001"):
        fu.snapshot(per=2001)
    with warns("exits are dated 1 January 2004"):
        fu.prevalence(per=[2003, 2004])
    assert len(to_pandas(fu.snapshot(per="2001-01-01"))) == 6
    split = fu.split(per=lexis.every(1, calendar=True)).lexis
    assert len(to_pandas(split.snapshot(per=[2002, 2003]))) == 12


def test_a_series_from_before_the_sorting(eager):
    trial = lexis.datasets.load("leukaemia")
    fu = eager(trial.sort_values("weeks")).lexis.define(exit={"w": "weeks"}, status="relapse")
    with warns("own 'treated' in another order"):
        fu.lexis.rates(by={"arm": trial.treated})
    own = to_pandas(fu).treated
    for arm in (own, 1 - own, own.astype(float), trial.treated.to_numpy()):
        fu.lexis.rates(by={"arm": arm})


@pytest.mark.parametrize(("start", "per_year"), [(0, 12), (1987, 12), (0, 365.25)])
def test_whole_months_and_days_held_in_float32(eager, start, per_year):
    times = np.arange(1, 101) / per_year
    persons = eager(pd.DataFrame({"a": start, "b": start + times}).astype("float32"))
    fu = persons.lexis.define({"per": "a", "t": 0}, {"per": "b"}, status=True)
    survival = fu.lexis.kaplan_meier("t").at(times).survival
    np.testing.assert_allclose(survival, np.arange(99, -1, -1) / 100, atol=1e-12)


def test_persons_in_several_matched_sets(backend):
    persons = pd.DataFrame({"ill": [1, 2, np.nan, np.nan], "t": [3, 4, 5, 6], "dead": True})
    fu = persons.lexis.define(exit={"t": "t"}, status="dead").lexis.cut("ill", "Ill")
    matched = fu.lexis.match_cohort("Ill", "all")
    with warns("matched sets share persons"):
        backend(matched).lexis.poisson("lex_exposed")
    backend(matched).lexis.poisson("lex_exposed", robust=True)
    assert matched.lexis.cox("1 + I(lex_id % 2)", scale="t").clusters == 4


def test_a_limit_at_a_whole_year_beside_deaths_on_new_years_day():
    persons = pd.DataFrame({"entry": "2000-06-01", "exit": ["2005-01-01"] * 5, "dead": 1})
    fu = persons.lexis.define({"per": "entry"}, {"per": "exit"}, status="dead").lexis
    with warns("6 hours after the number 2005.*give dates"):
        fu.restrict(per=(None, 2005))
    with warns("count in the period before"):
        assert (fu.restrict(per=(None, "2005-01-01")).lex_to == "Event").all()


def test_edited_columns_of_an_exposure(backend):
    jobs = pd.DataFrame({"lex_id": [1], "start": 2, "end": 12.3456})
    fu = pd.DataFrame({"t": [15.0]}).lexis.define(exit={"t": "t"})
    fu = fu.lexis.add_exposure(jobs, "dust", intensity=2).lexis.split(t=lexis.every(1))
    for edited in (
        fu.assign(dust_total=fu.dust_total * 365.25),
        fu.assign(dust=(fu.dust > 0).astype(int)),
        fu.fillna({"dust_since": 0}),
    ):
        with warns("do not agree"):
            backend(edited).lexis.split(t=[4.5])
    backend(fu.round({"dust_total": 2})).lexis.split(t=[4.5])


@pytest.mark.parametrize(
    "verb",
    [
        lambda x: x.aalen_johansen(),
        lambda x: x.gray_test("odd", to="Ill"),
        lambda x: x.fine_gray("odd", to="Ill"),
    ],
)
def test_loss_to_follow_up_is_no_competing_risk(verb):
    table = pd.DataFrame({"t": np.arange(1, 21), "end": np.arange(20) % 3, "odd": [0, 1] * 10})

    def ending_in(state):
        return table.lexis.define(exit={"t": "t"}, status="end", states=["Well", "Ill", state])

    with pytest.warns(LexisWarning, match="takes 'Lost to follow-up' as an event"):
        verb(ending_in("Lost to follow-up").lexis)
    verb(ending_in("Graft lost").lexis)


def test_any_change_of_state_takes_in_emigration():
    fu = pd.DataFrame({"t": 1, "end": [0, 1, 2]}).lexis.define(
        exit={"t": "t"}, status="end", states=["Alive", "Dead", "Emigrated"]
    )
    with pytest.warns(LexisWarning, match="and so 'Emigrated' too"):
        fu.lexis.rates(to="any")


def test_keys_on_polars_from_a_summary_and_from_pandas():
    fu = pl.DataFrame({"t": [1, 2, 3], "x": [1, 2, 3]}).lexis.define(exit={"t": "t"})
    found = fu.lexis.tabulate({"high": lambda d: d["x"] > d["x"].median()})
    assert found["person_time"].to_list() == [3, 3]
    if hasattr(pd, "col"):
        with pytest.raises(lexis.LexisError, match="expression of its own library"):
            fu.lexis.tabulate(pd.col("x") > 1)


def test_censorings_that_all_move_to_a_state_in_which_nobody_enters():
    persons = pd.DataFrame({"t": 1, "stage": ["I", "II", "II"], "dead": [0, 0, 1]})

    def define(first):
        states = {0: first, "I": "I", "II": "II", 1: "Dead"}
        persons.lexis.define(exit={"t": "t"}, status="dead", entry_status="stage", states=states)

    with pytest.warns(LexisWarning, match="some move to 'Alive'"):
        define("Alive")
    define("Cured")
