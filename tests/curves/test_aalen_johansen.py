import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError, LexisWarning
from tests.curves.cohorts import (
    STATES,
    breaks,
    histories,
    history_frame,
    r_case,
    random_spells,
    seeds,
    shuffled,
)
from tests.support import answer, assert_same, rows

CASES = {
    "well": {},
    "sampling": {"weights": "sampling", "start": "Well"},
    "start": {"start": {"Well": 0.25, "Ill": 0.75}},
}


def assert_as_r(curve, r):
    found = curve.at(r["time"].unique()).rename(columns={"sex": "group"})[r.columns]
    # R gives no limits for a probability of 0.
    assert_same(found, r.fillna({"lower": 0, "upper": 0}), 1e-9)


@pytest.mark.parametrize("case", CASES)
def test_random_histories_agree_with_survfit(eager, case):
    data, r = answer("curves_histories"), r_case("occupancy", case)
    if case == "well":
        data = data[data.groupby("id")["from"].transform("first") == "Well"]
    curve = history_frame(eager(data)).lexis.aalen_johansen(by="group", ci="log", **CASES[case])
    # R's number at risk is unweighted.
    assert_as_r(curve, r.drop(columns="at_risk") if case == "sampling" else r)


def test_a_mixed_start_agrees_with_the_derivatives_of_survfit():
    curve = history_frame(answer("curves_histories")).lexis.aalen_johansen(by="group")
    assert_as_r(curve, answer("curves_occupancy_mixed"))


@pytest.mark.parametrize("case", ["competing", "illness"])
def test_mgus2_agrees_with_survfit(case):
    data, states = lexis.datasets.load("mgus2"), ["(s0)", "PCM", "Dead"]
    progressed = data["pstat"] == 1
    if case == "competing":
        cause = np.where(progressed, "PCM", np.where(data["death"], "Dead", "(s0)"))
        fu = data.lexis.define(exit={"t": "ptime"}, status=cause, states=states)
    else:
        status = np.where(data["death"], "Dead", "(s0)")
        at = (data["ptime"] - 0.1 * (data["ptime"] == data["futime"])).where(progressed)
        fu = data.lexis.define(exit={"t": "futime"}, status=status, states=states)
        fu = fu.lexis.cut(at, "PCM")
    assert_as_r(fu.lexis.aalen_johansen(by="sex", ci="log"), r_case("mgus2", case))


def test_two_causes_at_one_time():
    curve = histories((1, 0, 1, "Well", "Ill"), (2, 0, 1, "Well", "Dead")).lexis.aalen_johansen()
    se = round(8**-0.5, 9)
    assert rows(curve.table(), "time", "state", "at_risk", "events", "probability", "se") == [
        (1, "Well", 2, 0, 0, 0),
        (1, "Ill", 0, 1, 0.5, se),
        (1, "Care", 0, 0, 0, 0),
        (1, "Dead", 0, 1, 0.5, se),
    ]
    assert curve.at([0, 9])["probability"].tolist() == [1, 0, 0, 0, 0, 0.5, 0, 0.5]


def random_histories(seed, persons):
    """Untied times, gaps, weights that change, and so few persons that states empty."""
    random, found = np.random.default_rng(seed), []
    for person in range(persons):
        time, state = random.choice([0, random.random()]), random.integers(2)
        while state < 3 and time < 8:
            end, to = time + 0.01 + random.exponential(), random.choice(4, p=[0.35, 0.3, 0.3, 0.05])
            found.append((person, time, end, STATES[state], STATES[to]))
            time, state = end + random.choice([0, 0, 0, 0.7]), to
    return histories(*found).assign(w=random.uniform(0.5, 2, len(found)))


def direct_product(fu, weight):
    """The textbook estimator, for a batch of weights."""
    start, stop = fu["t"].to_numpy().round(9), (fu["t"] + fu["lex_dur"]).to_numpy().round(9)
    source, target = (np.eye(4)[fu[name].cat.codes] for name in ("lex_from", "lex_to"))
    times, found = np.unique(stop[fu["lex_from"] != fu["lex_to"]]), []
    for time in times:
        at_risk = weight * ((start < time) & (time <= stop)) @ source
        state = found[-1] if found else at_risk / at_risk.sum(axis=1, keepdims=True)
        share = state / np.where(at_risk == 0, 1, at_risk)
        found.append(state + (weight * (stop == time) * (share @ source.T)) @ (target - source))
    return times, np.array(found)


@pytest.mark.filterwarnings("ignore:The probability of .* falls to 0")
@given(seeds)
def test_errors_are_the_derivatives_by_each_persons_weight(seed):
    fu = random_histories(seed, persons=4 + seed % 25)
    # A step along the imaginary axis gives the derivative to full precision.
    nudges = 1 + 1e-20j * pd.get_dummies(fu["lex_id"]).to_numpy().T
    times, direct = direct_product(fu, fu["w"].to_numpy() * nudges)
    found = fu.lexis.aalen_johansen(weights="w").at(times)
    assert_allclose(found["probability"], direct[:, 0].real.ravel(), atol=1e-12)
    assert_allclose(found["se"] ** 2, ((direct.imag * 1e20) ** 2).sum(axis=1).ravel(), atol=1e-12)
    assert_allclose(found.groupby("time")["probability"].sum(), 1)


@given(breaks)
def test_splitting_and_shuffling_change_nothing(cuts):
    fu = history_frame(answer("curves_histories"))
    one, other = (
        frame.lexis.aalen_johansen(by="group") for frame in (fu, shuffled(fu.lexis.split(t=cuts)))
    )
    assert_same(other.table(), one.table())
    assert_same(other.groups, one.groups)


@given(seeds)
def test_two_states_give_kaplan_meier(seed):
    fu, columns = random_spells(seed), ["time", "at_risk", "censored", "se", "lower", "upper"]
    alive = fu.lexis.aalen_johansen(by="group").table().query("state == 'Alive'")
    assert_same(alive[columns], fu.lexis.kaplan_meier(by="group", robust=True).table()[columns])


def test_a_group_without_transitions_and_the_end_of_follow_up():
    fu = histories((1, 0, 2, "Ill", "Ill"), (2, 0, 3, "Well", "Dead"))
    found = fu.lexis.aalen_johansen(by="lex_id").at([2, 4]).query("state == 'Ill'")
    assert rows(found, "probability") == [(1,), (None,), (0,), (0,)]


def test_a_state_emptied_before_others_enter_it():
    fu = histories((1, 0, 1, "Well", "Ill"), (1, 1, 5, "Ill", "Ill"), (2, 2, 5, "Well", "Well"))
    with pytest.warns(LexisWarning, match="'Well' falls to 0 at t 1, with 1 at risk"):
        fu.lexis.aalen_johansen()
    assert fu.lexis.restrict(t=(2, None)).lexis.aalen_johansen().at(5)["probability"][0] == 0.5


def test_broken_histories():
    with pytest.raises(LexisError, match=r"overlap in 1 row \(lex_id 7\)"):
        fu = histories((7, 0, 2, "Well", "Ill"), (7, 2, 3, "Ill", "Ill"))
        fu.assign(t=0.0).lexis.aalen_johansen()
    with pytest.warns(LexisWarning, match=r"not the lex_to of the row before \(lex_id 7\)"):
        fu.assign(lex_to=fu["lex_from"]).lexis.aalen_johansen()
    with pytest.warns(LexisWarning, match="stack leaves out 1 of person-time in 'Ill'"):
        stacked = fu.lexis.stack()
    with pytest.raises(LexisError, match="cannot follow stack"):
        stacked.lexis.aalen_johansen()


@pytest.mark.parametrize("start", ["Sick", {"Well": 0.5}, {"Well": 2, "Ill": -1}, [1, 0, 0, 0]])
def test_bad_start(start):
    with pytest.raises(LexisError, match="start="):
        histories((1, 0, 2, "Well", "Ill")).lexis.aalen_johansen(start=start)


def test_a_start_in_a_state_that_is_long_empty_is_reported():
    persons = pd.DataFrame({"years": [1, 5, 6], "dead": 1, "ill": [np.nan, 3, np.nan]})
    fu = persons.lexis.define(exit={"t": "years"}, status="dead").lexis.cut("ill", "Ill", scale="t")
    with pytest.warns(match=r"Nobody is at risk from t 0 to 3 \(in 'Ill'\)"):
        fu.lexis.aalen_johansen(start="Ill")
    fu.lexis.restrict(t=(3, None)).lexis.aalen_johansen(start="Ill")
