import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError, LexisWarning
from tests.curves.cohorts import (
    breaks,
    histories,
    leukaemia,
    r_case,
    random_spells,
    seeds,
    shuffled,
    spells,
    survival_frame,
)
from tests.support import Backend, answer, assert_same, rows

CASES = {
    "log-log": {},
    "log": {"ci": "log"},
    "logit": {"ci": "logit"},
    "plain": {"ci": "plain", "level": 0.9},
    "count": {"weights": "count"},
    "sampling": {"weights": "sampling"},
    "family": {"weights": "sampling", "cluster": "family"},
}


@pytest.mark.parametrize("case", CASES)
def test_kaplan_meier_agrees_with_r(eager, case):
    fu = survival_frame(eager(answer("curves_cohort")))
    curve = fu.lexis.kaplan_meier(by="group", **CASES[case])
    assert_same(curve.table(), r_case("survival", case).iloc[:, :-2], 1e-9)
    quantiles = r_case("quantiles", case)
    if case == "log-log":
        # This lower limit is 0.591 at time 1 and 0.599 at time 2. R skips the first crossing.
        quantiles.loc[(quantiles["group"] == "b") & (quantiles["q"] == 0.25), "lower"] = 1
    assert_same(curve.quantile([0.25, 0.5, 0.75]), quantiles)
    # R keeps Greenwood's error for the mean of a curve with robust errors.
    columns = ["group", "mean"] if curve.robust else ["group", "mean", "se"]
    assert_same(curve.mean(9.5)[columns], r_case("means", case)[columns], 1e-9)


@pytest.mark.parametrize("case", ["log-log", "count", "sampling", "family"])
def test_nelson_aalen_agrees_with_r(case):
    fu = survival_frame(answer("curves_cohort"))
    table, r = fu.lexis.nelson_aalen(by="group", **CASES[case]).table(), r_case("survival", case)
    assert_allclose(table[["cumulative_hazard", "se"]], r[["cumulative_hazard", "hazard_se"]], 1e-9)


def test_leukaemia_as_published():
    curve = leukaemia().query("treated == 1").lexis.kaplan_meier()
    assert rows(curve.at([6, 23]).round(4), "survival", "se", "lower", "upper") == [
        (0.8571, 0.0764, 0.6197, 0.9516),
        (0.4482, 0.1346, 0.1881, 0.6801),
    ]
    assert rows(curve.quantile([0.25, 0.5, 0.75]), "time") == [(13,), (23,), (None,)]


def test_median_of_lung():
    lung = lexis.datasets.load("lung")
    fu = lung.lexis.define(exit={"t": "time"}, status="status", states={1: "Alive", 2: "Dead"})
    median = fu.lexis.kaplan_meier(ci="log").quantile()
    assert rows(median, "time", "lower", "upper") == [(310, 285, 363)]


def test_twelve_deaths_as_published():
    table = spells(0, np.arange(1, 13), 1).lexis.nelson_aalen().table().iloc[[0, -1]]
    assert rows(table.round(4), "cumulative_hazard", "se", "lower", "upper") == [
        (0.0833, 0.0833, 0.0117, 0.5916),
        (3.1032, 1.2510, 1.4082, 6.8384),
    ]
    assert table["survival"].round(7).tolist() == [0.9200444, 0.0449048]


def test_entry_at_an_event_time_is_not_at_risk():
    curve = spells([0, 0, 2], [2, 3, 3], [1, 0, 0]).lexis.kaplan_meier()
    assert rows(curve.at(2), "at_risk", "survival") == [(2, 0.5)]


def test_an_empty_risk_set():
    fu = spells([0, 2], [1, 3], [1, 1])
    found = fu.lexis.nelson_aalen().at([1, 1.5, 3])
    assert rows(found, "at_risk", "cumulative_hazard") == [(1, 1), (0, 1), (1, 2)]
    with pytest.warns(LexisWarning, match="falls to 0 at t 1, with 1 at risk.*restrict"):
        fu.lexis.kaplan_meier()


def test_lengths_that_differ_by_rounding_are_tied():
    entry = pd.to_datetime(["1999-12-20", "2011-03-07", "2047-12-20"])
    data = pd.DataFrame({"entry": entry, "exit": entry + pd.Timedelta(days=30), "dead": [1, 1, 0]})
    fu = data.lexis.define({"per": "entry"}, {"per": "exit"}, since={"t": "entry"}, status="dead")
    fu["lex_dur"] += [0, 1e-12, -1e-12]
    assert rows(fu.lexis.kaplan_meier("t").table(), "at_risk", "events", "censored") == [(3, 2, 1)]


@given(seeds, breaks)
def test_splitting_and_shuffling_change_nothing(seed, cuts):
    fu = random_spells(seed)
    split = shuffled(fu.lexis.split(t=cuts))
    for options in ({}, {"weights": "n", "robust": True}):
        for verb in (lexis.Lexis.kaplan_meier, lexis.Lexis.nelson_aalen):
            one, other = (verb(frame.lexis, by="group", **options) for frame in (fu, split))
            assert_same(other.table(), one.table())
            assert_same(other.groups, one.groups)
            assert_same(other.at(cuts), one.at(cuts))
            assert_same(other.mean(8), one.mean(8))


@given(seeds)
def test_whole_weights_are_copies(seed):
    fu = random_spells(seed)
    copies = fu.loc[fu.index.repeat(fu["n"])].assign(lex_id=lambda f: np.arange(len(f)))
    assert_same(fu.lexis.kaplan_meier(weights="n").table(), copies.lexis.kaplan_meier().table())


def test_robust_error_of_the_mean_is_its_derivative_by_the_weights():
    fu = random_spells(1, size=15).assign(n=lambda f: f["n"] + 0.5)

    def mean(weights):
        return fu.lexis.kaplan_meier(weights=weights).mean(9).iloc[0]

    nudges = 1e-6 * np.diag(fu["n"])
    influence = [(mean(fu["n"] + h)["mean"] - mean(fu["n"] - h)["mean"]) / 2e-6 for h in nudges]
    assert mean("n")["se"] == pytest.approx(np.linalg.norm(influence), rel=1e-6)


def test_recurrent_events_get_robust_errors():
    # One person has both events, so the influences are 1/2 and -1/2.
    fu = histories(
        (1, 0, 1, "Well", "Ill"),
        (1, 1, 2, "Ill", "Care"),
        (1, 2, 3, "Care", "Care"),
        (2, 0, 3, "Well", "Well"),
    )
    curve = fu.lexis.nelson_aalen(to=["Ill", "Care"], from_=["Well", "Ill", "Care"])
    assert curve.robust
    assert_allclose(curve.at(3)[["cumulative_hazard", "se"]], [[1, np.sqrt(0.5)]])


def test_a_change_of_group_is_a_censoring_and_a_change_of_weight_is_not():
    fu = spells(0, [4, 6], [1, 0]).lexis.split(t=2)
    table = fu.lexis.kaplan_meier(by="t_band").table()
    assert rows(table, "time", "events", "censored") == [(2, 0, 2), (4, 1, 0), (6, 0, 1)]
    curve = fu.lexis.kaplan_meier(weights=[1, 3, 1, 1])
    assert rows(curve.table(), "time", "at_risk", "survival") == [(4, 4, 0.25), (6, 1, 0.25)]
    assert curve.at([1, 3])["at_risk"].tolist() == [2, 4]


def test_rows_of_one_person_that_overlap_on_a_restarting_clock():
    fu = spells([0, 1, 0], [1, 2, 1], [0, 1, 0]).assign(lex_id=1)
    assert rows(fu.lexis.kaplan_meier().table(), "time", "censored") == [(1, 1), (2, 0)]


def test_reading_a_curve_before_within_and_after_follow_up():
    curve = spells(1, [2, 4], [1, 0]).lexis.kaplan_meier()
    assert rows(curve.at([5, 0, 1, 2 - 1e-10, 4]), "at_risk", "survival", "upper") == [
        (0, None, None),
        (0, 1, 1),
        (2, 1, 1),
        (2, 0.5, pytest.approx(0.91, abs=1e-3)),
        (1, 0.5, pytest.approx(0.91, abs=1e-3)),
    ]
    assert curve.at(5, extend=True)["survival"].item() == 0.5
    assert curve.at([]).empty
    assert rows(spells(0, [2], 1).lexis.kaplan_meier().at(9), "survival", "se") == [(0, None)]
    with pytest.warns(LexisWarning, match="past the last exit"):
        assert curve.mean(6)["mean"].item() == 4


def test_a_quantile_on_a_flat_stretch_is_its_middle():
    curve = spells(0, [1, 2, 3, 4], [1, 1, 0, 0]).lexis.kaplan_meier()
    assert rows(curve.quantile([0.25, 0.5, 0.75]), "time") == [(1.5,), (3,), (None,)]


def test_no_events():
    fu = spells(0, [1, 2], 0)
    assert rows(fu.lexis.kaplan_meier().at(2), "survival", "se", "lower") == [(1, 0, 1)]
    assert (fu.lexis.nelson_aalen().hazard()["hazard"] == 0).all()


def test_period_analysis_is_delayed_entry():
    data = pd.DataFrame({"dx": [1995, 1998, 2001], "end": [1999, 2002, 2006], "dead": 1})
    fu = data.lexis.define({"per": "dx"}, {"per": "end"}, since={"t": "dx"}, status="dead")
    table = fu.lexis.restrict(per=(2000, 2005.5)).lexis.kaplan_meier("t").table()
    assert rows(table, "time", "at_risk", "survival") == [(4, 2, 0.5), (4.5, 1, 0.5)]


def test_many_groups_and_missing_keys():
    key = np.append(np.repeat(np.arange(49.0), 2), [np.nan, np.nan])
    curve = spells(0, np.arange(1, 101), 1, key=key).lexis.kaplan_meier(by="key")
    assert curve.table()["survival"].tolist() == [0.5, 0] * 50
    assert rows(curve.groups, *curve.groups)[-1] == (None, 2, 2, 0, 100)


def test_smoothed_hazard_is_right_up_to_both_ends():
    # Quantiles of the distribution whose hazard is 0.5 + t, censored at 1.
    time = np.sqrt(0.25 - 2 * np.log((np.arange(20_000) + 0.5) / 20_000)) - 0.5
    curve = spells(0, np.minimum(time, 1), (time < 1).astype(int)).lexis.nelson_aalen()
    for found in (curve.hazard(bandwidth=width) for width in (0.3, None, 5)):
        assert_allclose(found["hazard"], 0.5 + found["time"], rtol=5e-3)
    assert curve.hazard(times=[-1, 2])["hazard"].isna().all()


def test_stacked_frames_need_one_transition_at_a_time():
    fu = histories((1, 0, 1, "Well", "Ill"), (2, 0, 2, "Well", "Dead"), (3, 0, 3, "Well", "Well"))
    stacked = fu.lexis.stack()
    with pytest.raises(LexisError, match="more than once"):
        stacked.lexis.nelson_aalen()
    both = stacked.lexis.nelson_aalen(by="lex_transition").at(3)
    assert_allclose(both["cumulative_hazard"], [1 / 3, 1 / 2])


def test_unstarted_clocks_and_instants_are_counted():
    fu = spells(0, [2, 3, 5], [1, 1, 0])
    with pytest.warns(LexisWarning, match="not started: 1 row, 1 event and 2 of person-time"):
        assert fu.assign(t=[np.nan, 0, 0]).lexis.kaplan_meier().at(3)["survival"].item() == 0.5
    with pytest.warns(LexisWarning, match="of their start: 1 row, 1 event"):
        fu.assign(lex_dur=[1e-10, 3, 5]).lexis.kaplan_meier()


@pytest.mark.parametrize("unit", [1e-3, 1, 1e15])
def test_times_of_any_size_keep_their_order(unit):
    times = np.random.default_rng(0).permutation(np.arange(1, 500)) * unit
    assert_allclose(spells(0, times, 1).lexis.kaplan_meier().table()["time"], np.sort(times))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fu: fu.lexis.kaplan_meier(ci="exact"), "'log-log'"),
        (lambda fu: fu.lexis.kaplan_meier(level=95), "such as 0.95"),
        (lambda fu: fu.lexis.kaplan_meier(weights=[1, -1]), r"-1.0 in 1 row \(lex_id 2\)"),
        (lambda fu: fu.lexis.kaplan_meier(weights=0), "no follow-up"),
        (lambda fu: fu.iloc[:0].lexis.kaplan_meier(), "no follow-up"),
        (lambda fu: fu.lexis.kaplan_meier(cluster=[1, None]), r"missing in 1 row \(lex_id 2\)"),
        (lambda fu: fu.lexis.kaplan_meier(cluster="dead", robust=False), "Drop one"),
        (lambda fu: fu.assign(time=1).lexis.kaplan_meier(by="time"), "Rename"),
        (lambda fu: fu.lexis.kaplan_meier().quantile(50), "between 0 and 1"),
        (lambda fu: fu.lexis.kaplan_meier().at([1, np.nan]), "finite"),
        (lambda fu: fu.lexis.nelson_aalen().hazard(bandwidth=0), "positive"),
        (lambda fu: Backend("lazy")(fu).lexis.kaplan_meier(), "collect"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(LexisError, match=message):
        call(spells(0, [1, 2], [1, 0]))


@pytest.mark.parametrize("verb", ["kaplan_meier", "nelson_aalen", "aalen_johansen", "logrank"])
def test_results_print_pickle_and_stay_as_they_are(verb):
    fu = leukaemia().assign(arm=lambda f: np.where(f["treated"], "<6-MP>", "placebo"))
    result = getattr(fu.lexis, verb)(by="arm")
    table = result.table()
    table.iloc[:, -1] = -1.0
    assert (result.table().iloc[:, -1] != -1).all()
    assert_same(pickle.loads(pickle.dumps(result)).table(), result.table())
    assert "<6-MP>" in repr(result)
    assert "&lt;6-MP&gt;" in result._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.level = 0.5


def test_the_default_bandwidth():
    # The times 1 to 100 have the variance (100^2 - 1) / 12, and quartiles that are further apart.
    even = spells(0, np.arange(1, 101), 1).lexis.nelson_aalen()
    assert_allclose(even.hazard(50)["bandwidth"], 2.34 * (9999 / 12) ** 0.5 / 100**0.2)
    rounded = spells(0, np.tile([1, 2, 3], 1000), 1).lexis.nelson_aalen()
    assert rows(rounded.hazard(2), "bandwidth") == [(2,)]


def test_times_that_count_from_the_start_of_a_curve():
    with pytest.warns(LexisWarning, match="All the times come before t 60"):
        spells(60, [65, 70], [1, 0]).lexis.kaplan_meier().at([5, 10])


def test_a_curve_with_one_cluster():
    with pytest.warns(LexisWarning, match="one cluster for 1 curve"):
        spells(0, [1, 2], [1, 0], site="A").lexis.kaplan_meier(cluster="site")


def test_enough_times_to_be_sorted_on_several_threads():
    size = 300_000
    time = np.random.default_rng(0).permutation(size) + 1.0
    table = spells(0, time, 1).lexis.kaplan_meier().table()
    assert_allclose(table["survival"], 1 - np.arange(1, size + 1) / size, atol=1e-9)


@pytest.mark.parametrize("verb", ["kaplan_meier", "nelson_aalen"])
def test_whole_weights_of_recurrent_histories_are_sampling_weights(verb):
    fu = lexis.datasets.load("cgd").lexis.define(
        {"day": "tstart"}, {"day": "tstop"}, status="status", id="id"
    )
    estimate = getattr(fu.lexis, verb)
    with pytest.warns(LexisWarning, match="takes as sampling weights.*robust=True"):
        found = estimate(weights=4)
    assert_allclose(found.at(300)["se"], estimate().at(300)["se"])
    assert_allclose(found.at(300), estimate(weights=4, robust=True).at(300))


@pytest.mark.parametrize("size", [0.01, 100])
def test_default_bandwidth_goes_by_the_effective_number_of_events(size):
    time, weight = np.arange(1.0, 41), np.tile([0.123, 0.456], 20)
    data = pd.DataFrame({"t": time, "dead": 1, "w": size * weight, "x": time % 3})
    fu = data.lexis.define(exit={"time": "t"}, status="dead")
    # The standard deviation, 11.5, is less than the interquartile range over 1.349.
    sd = np.sqrt(np.cov(time, aweights=weight, ddof=0))
    expected = 2.34 * sd * (weight.sum() ** 2 / (weight @ weight)) ** -0.2
    assert_allclose(fu.lexis.nelson_aalen(weights="w").hazard([9])["bandwidth"], expected)
    assert_allclose(fu.lexis.cox("x", weights="w").hazard({"x": 0})["bandwidth"], expected)


def test_smoothed_hazard_beside_and_inside_a_gap():
    # Quantiles of a constant hazard of 0.1, followed from 0 to 5 and from 10 to 15.
    life = np.tile(-10 * np.log1p(-(np.arange(2000) + 0.5) / 2000), 4)
    entry = np.repeat([0.0, 10, 0, 10], 2000)
    data = pd.DataFrame({"a": entry, "b": entry + life.clip(max=5), "dead": life < 5})
    data = data.assign(x=np.arange(8000) % 2, g=np.arange(8000) // 4000)
    fu = data.lexis.define({"t": "a"}, {"t": "b"}, status="dead")
    times, expected = [2, 5, 7.5, 10], [0.1, 0.1, np.nan, 0.1]
    found = fu.lexis.nelson_aalen(by="g").hazard(times, bandwidth=1)
    assert_allclose(found["hazard"], expected * 2, rtol=0.02)
    for strata in (None, "g"):
        found = fu.lexis.cox("x", strata=strata).hazard({"x": 0, "g": 1}, times, bandwidth=1)
        assert_allclose(found["hazard"], expected, rtol=0.02)


def test_means_and_strata_that_begin_at_different_ages():
    mgus = lexis.datasets.load("mgus2").assign(early=lambda d: d["dxyr"] - d["age"] < 1905)
    fu = mgus.lexis.define({"age": "age"}, duration=mgus["futime"] / 12, status="death")
    with pytest.warns(LexisWarning, match="begin between age 24 and 58"):
        fu.lexis.kaplan_meier(by="early").mean(90)
    fu.lexis.restrict(age=(65, None)).lexis.kaplan_meier(by="early").mean(90)
    fit, man = fu.lexis.cox("sex", strata="early"), {"sex": "M", "early": True}
    for age, after in [(45, 20), (52, 5)]:
        with pytest.warns(LexisWarning, match=f"Nobody is at risk from age {age} to 58"):
            fit.survival(man | {"age": age}, after=after)
    fit.survival(man | {"age": 57}, after=[0, 0.5, 20])
    fit.mean(man | {"age": 57}, until=20)
    fit.quantile(man, start=57)
