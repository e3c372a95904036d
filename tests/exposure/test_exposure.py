"""`add_exposure` and `episodes`, against algebra, a count by days, and Epi."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis
from lexis import LexisError, LexisWarning
from tests.exposure.cohorts import cohort, jumbled, periods
from tests.support import answer, assert_same, rows, to_pandas

JOBS = pd.DataFrame({"lex_id": 1, "start": [5, 2], "end": [8, 6], "level": [1, 2]})
MOVING = ["d_total", "d_duration", "d_since"]


def worker(backend=pd.DataFrame):
    return backend({"t": [15]}).lexis.define(exit={"t": "t"})


def by_days(table, person, time, lag, window):
    """The intensity, total, duration and time since, from the dose of each day."""
    own, days, now = table[table["lex_id"] == person], np.arange(-10, 60)[:, None], time - lag
    dose = ((days >= own["start"].values) & (days < own["end"].values)) @ own["level"].values
    days = days.ravel()
    share = np.clip(now - days, 0, 1) - np.clip(now - (window or 99) - days, 0, 1)
    past = days[(dose > 0) & (days <= now + 1e-9)]
    since = max(now - past[-1] - 1, 0) if len(past) else np.nan
    return [dose[days <= now + 1e-9][-1:].sum(), dose @ share, (dose > 0) @ share, since]


def test_the_total_crosses_its_breaks_at_the_exact_moment(backend):
    options = {"intensity": "level", "lag": 2, "breaks": [0, 5, 10]}
    fu = worker(backend).lexis.add_exposure(JOBS, "d", **options)
    assert rows(fu, "t", "d", *MOVING, "d_total_band") == [
        (0, 0, 0, 0, None, 0),
        (4, 2, 0, 0, 0, 0),
        (6.5, 2, 5, 2.5, 0, 5),
        (7, 3, 6, 3, 0, 5),
        (8, 1, 9, 4, 0, 5),
        (9, 1, 10, 5, 0, 10),
        (10, 0, 11, 6, 0, 10),
    ]
    apart = worker(backend).lexis.add_exposure(JOBS, "d", separate_never=True, **options)
    table = apart.lexis.tabulate(by="d_total_band")
    assert rows(table, "d_total_band", "person_time") == [(-np.inf, 4), (0, 2.5), (5, 2.5), (10, 6)]


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([0, 2]), st.sampled_from([None, 1, 6]))
def test_every_row_agrees_with_a_count_by_days_also_after_later_verbs(seed, lag, window):
    fu, breaks = cohort(seed, 4), np.array([0, 0.3, 2, 5])
    table = periods(seed, fu)
    options = {"intensity": "level", "lag": lag, "window": window, "breaks": breaks, "scale": "t"}
    added = fu.lexis.add_exposure(table, "d", **options)
    for result in (added, jumbled(added)):
        assert result["lex_dur"].sum() == pytest.approx(fu["lex_dur"].sum())
        assert (result["lex_to"] == "Dead").sum() == fu["dead"].sum()
        expected = [by_days(table, *at, lag, window) for at in result[["lex_id", "t"]].values]
        np.testing.assert_allclose(result[["d", *MOVING]], expected, atol=1e-9)
    for row in added.itertuples():
        for share in (0.01, 0.99):
            total = by_days(table, row.lex_id, row.t + share * row.lex_dur, lag, window)[1]
            assert row.d_total_band == breaks[breaks <= total + 1e-9][-1]
    assert_same(added.lexis.split(u=lexis.every(2.3)).lexis.collapse(), added)


LATER = {
    "cut": lambda fu: fu.cut(7.5, "Ill"),
    "cut_many": lambda fu: fu.cut_many({"Ill": 7.5}),
    "cut_events": lambda fu: fu.cut_events(pd.DataFrame({"lex_id": [1], "t": 7.5})),
    "add_covariates": lambda fu: fu.add_covariates(pd.DataFrame({"lex_id": [1], "t": 7.5, "x": 1})),
    "add_exposure": lambda fu: fu.add_exposure(JOBS, "other", start=7.5, end=9),
    "restrict": lambda fu: fu.restrict(t=(7.5, None)),
    "restrict_to": lambda fu: fu.restrict_to(JOBS, start=7.5, end=9),
    "snapshot": lambda fu: fu.snapshot(t=7.5),
}


def test_each_verb_brings_the_totals_up_to_date(backend):
    fu = worker().lexis.add_exposure(JOBS, "d", intensity="level")
    for name, verb in LATER.items():
        assert (7.5, 10.5, 5.5, 0) in rows(verb(backend(fu).lexis), "t", *MOVING), name


def test_totals_survive_a_file_and_go_if_their_intensity_does(tmp_path):
    fu = worker().lexis.add_exposure(JOBS, "d", intensity="level", window=3)
    fu.to_csv(tmp_path / "fu.csv", index=False)
    assert (7.5, 5.5) in rows(pd.read_csv(tmp_path / "fu.csv").lexis.split(t=7.5), "t", "d_total")
    for changed in (fu.drop(columns="d_expiring"), fu.assign(d=fu["d"] > 0)):
        with pytest.warns(LexisWarning, match="cannot bring 'd_total'"):
            assert "d_total" not in changed.lexis.split(t=7.5)
    own = worker().assign(d=1.0, d_total=3.0).lexis.split(t=7.5)
    assert own["d_total"].tolist() == [3, 3]


def test_streams_give_the_rows_of_memory(backend):
    fu = cohort(3, 12)
    table, fu = periods(3, fu), jumbled(fu)
    events = table.drop_duplicates(["lex_id", "start"]).assign(t=lambda d: d["start"] + 0.05)
    for verb in (
        lambda f: f.add_exposure(table, "d", window=4, breaks=lexis.every(2), scale="t"),
        lambda f: f.restrict_to(table, scale="t", outside=True),
        lambda f: f.cut_events(events, scale="t"),
        lambda f: f.add_covariates(events.assign(text="a", flag=True), scale="t"),
    ):
        result, expected = to_pandas(verb(backend(fu).lexis)), verb(fu.lexis)
        assert_same(result, expected)


def test_text_dates_and_ids_in_any_order():
    people = pd.DataFrame({"who": ["b", "a"], "in": "2000-01-01", "out": "2001-01-01"})
    fu = people.lexis.define(entry={"per": "in"}, exit={"per": "out"}, id="who")
    jobs = pd.DataFrame(
        {"who": "a", "start": ["20/03/2000", "22/12/1999"], "end": ["30/03/2000", "11/01/2000"]}
    )
    last = fu.lexis.add_exposure(jobs, "d", id="who").groupby("lex_id")["d_total"].last()
    assert (365.25 * last).tolist() == pytest.approx([30, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"end": [4, 6]}, "'end' is before start= 'start' in 1 row"),
        ({"end": [None, 6]}, "still goes on"),
        ({"start": [None, 2]}, "'start' is missing"),
        ({"level": [-1, 2]}, "negative"),
        ({"level": [None, 2]}, "'level' is missing in 1 row"),
    ],
)
def test_bad_periods_are_refused(change, message):
    with pytest.raises(LexisError, match=message):
        worker().lexis.add_exposure(JOBS.assign(**change), "d", intensity="level")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lex_id": [1, 9]}, "1 row of the table, for 1 id not in"),
        ({"end": [5, 6]}, "1 period of no length"),
        ({"start": 2000, "end": 2001}, "No period falls in"),
    ],
)
def test_periods_that_are_left_out_are_counted(change, message):
    with pytest.warns(LexisWarning, match=message):
        worker().lexis.add_exposure(JOBS.assign(**change), "d")


def test_no_periods_and_no_rows(eager):
    assert rows(worker(eager).lexis.add_exposure(JOBS[:0], "d"), "d", *MOVING) == [(0, 0, 0, None)]
    assert len(lexis.episodes(eager(JOBS[:0]), "start", 30)) == 0
    assert len(eager(worker()[:0]).lexis.collapse()) == 0


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [(0, 30, 2), (30, 40, 1), (50, 60, 1)]),
        ({"carry_over": False}, [(0, 20, 2), (20, 30, 1), (50, 60, 1)]),
        ({"grace": 5}, [(0, 30, 2), (30, 45, 1), (50, 65, 1)]),
        ({"grace": 10}, [(0, 30, 2), (30, 70, 1)]),
        ({"bridge": 10}, [(0, 30, 2), (30, 60, 1)]),
    ],
)
def test_episodes_by_hand(eager, options, expected):
    bought = eager({"lex_id": "a", "day": [50, 0, 20], "pills": [10, 60, 10], "dose": [1, 2, 1]})
    use = lexis.episodes(bought, "day", None, "pills", "dose", time_unit="days", **options)
    assert rows(use, "start", "end", "intensity") == expected


@given(
    st.lists(st.tuples(st.integers(0, 40), st.integers(1, 12)), min_size=1, max_size=6),
    st.booleans(),
    st.integers(0, 4),
)
def test_episodes_follow_the_stock_of_each_day_and_never_look_ahead(bought, carry_over, grace):
    table = pd.DataFrame(bought, columns=["day", "supply"]).assign(lex_id=1)
    use = lexis.episodes(
        table, "day", "supply", grace=grace, carry_over=carry_over, time_unit="days"
    )
    stock, last, days = 0, -99, []
    for day in range(130):
        if new := sum(supply for at, supply in bought if at == day):
            stock = new + stock * carry_over
        if stock:
            stock, last = stock - 1, day
        days += [day] * (day - last <= grace)
    assert [
        day for start, end in use[["start", "end"]].values for day in np.arange(start, end)
    ] == days


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 30}, "time_unit='years' or"),
        ({"amount": 30, "time_unit": "days"}, "two of days="),
        ({"days": -1, "time_unit": "days"}, "negative"),
        ({"amount": 30, "daily_dose": 0, "time_unit": "days"}, "daily_dose= is 0"),
    ],
)
def test_bad_purchases_are_refused(options, message):
    with pytest.raises(LexisError, match=message):
        lexis.episodes(JOBS, "start", **options)


def as_of(purchases, people, times):
    """The drug's columns for each of `people` at their own time."""
    fu = answer("exposure_cohort").lexis.define(entry={"per": "doe"}, exit={"per": "dox"}, id="id")
    bought = answer(purchases)
    use = lexis.episodes(
        bought, "dop", 365.25 * bought["amt"] / bought["dpt"], None, "dpt", id="id"
    )
    fu = fu.lexis.add_exposure(use, "d", intensity="intensity", id="id")
    seen = fu.lexis.snapshot(per=times).round({"per": 7})
    return pd.DataFrame({"id": people, "per": times.round(7)}).merge(seen, how="left")


def test_against_gen_exp():
    epi = answer("exposure_gen_exp")
    ours = as_of("exposure_purchases", epi["id"], epi["dof"])
    np.testing.assert_allclose(ours[["d_total", "d_duration"]], epi[["cdos", "ctim"]], atol=1e-8)
    assert (ours["d"] == 0).tolist() == epi["off"].tolist()


def test_against_add_drug():
    """Epi moves the first purchase 0.005 years back, at a dose of up to 4 a year."""
    epi = answer("exposure_add_drug")
    ours = as_of("exposure_purchases_apart", epi["lex.id"], epi["per"])
    np.testing.assert_allclose(ours["d_duration"], epi["d.ct"], atol=0.0051)
    np.testing.assert_allclose(ours["d_total"], epi["d.cd"], atol=4 * 0.0051)
    assert (ours["d"] > 0).tolist() == epi["d.ex"].tolist()


@pytest.mark.filterwarnings("ignore:Left out .* no rates:lexis.LexisWarning")
def test_an_exposure_moves_on_where_a_rate_table_crops_the_row(backend):
    rates = lexis.RateTable(pd.DataFrame({"per": [2000, 2010], "rate": 0.01}), ["per"])
    fu = backend({"a": [1990, 1998, 2002], "b": [2010, 2005, 2012], "dead": 1})
    fu = fu.lexis.define(entry={"per": "a"}, exit={"per": "b"}, status="dead")
    jobs = pd.DataFrame({"lex_id": [1, 2, 3], "start": [1990, 1998, 2000], "end": 2020})
    fu = fu.lexis.add_exposure(jobs, "d")
    assert rows(fu.lexis.expected(rates, outside="drop"), "d_total") == [(10,), (2,), (2,)]
    with pytest.warns(LexisWarning, match="start of each row"):
        fit = fu.lexis.poisson("d_total", reference=rates, outside="drop")
    assert fit.params["d_total"] == pytest.approx(np.log((1 / 0.1) / (2 / 0.15)) / 8)
    with pytest.warns(LexisWarning, match="cannot bring 'd_total'.* lag behind"):
        to_pandas(fu).drop(columns="d").lexis.expected(rates, outside="drop")
