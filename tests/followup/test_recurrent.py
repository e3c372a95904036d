"""`to="any"`: by hand on two persons, and against R's survival on `cgd`."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lexis
from lexis import LexisError, LexisWarning
from tests.support import answer, rows, to_pandas

TERMS = "treated + age + steroids"


def counted(times=((2, 5), (4,)), dead=None, entry=0):
    """Persons followed to 10, with events at these times."""
    people = pd.DataFrame({"dead": dead or [0] * len(times), "arm": np.arange(len(times)) % 2})
    fu = people.lexis.define({"t": entry}, {"t": 10}, status="dead", states=["Well", "Dead"])
    events = [(id_ + 1, float(t)) for id_, own in enumerate(times) for t in own]
    return fu.lexis.cut_events(pd.DataFrame(events, columns=["lex_id", "t"]))


def totals(fu, **arguments):
    return rows(fu.lexis.rates(**arguments), "events", "person_time")


def test_later_events_that_the_default_leaves_out_are_counted(backend):
    fu = backend(counted())
    with pytest.warns(LexisWarning, match="'1', '2' is left out.*1 event and 14 of.*to='any'"):
        assert totals(fu, to=["1", "2"]) == [(2, 6)]
    assert totals(fu, to=["1", "2"], from_="Well") == [(2, 6)]
    assert totals(fu, to="any") == totals(fu, to=["1", "2"], from_="any") == [(3, 20)]
    assert totals(fu, to="any", from_="1") == [(1, 9)]


def test_stack_counts_the_time_in_the_highest_count(backend):
    fu = backend(counted())
    with pytest.warns(LexisWarning, match=r"leaves out 5 of person-time in '2' \(lex_id 1\)"):
        stacked = fu.lexis.stack()
    assert totals(stacked) == totals(stacked, to="any", from_="any") == [(3, 15)]
    assert totals(fu.lexis.stack(["Well->1", "1->2"])) == [(3, 15)]


def test_the_error_without_to_offers_any():
    fu = counted().lexis.recode({"Dead": "Well"})
    with pytest.raises(LexisError, match="to='any'"):
        fu.lexis.rates()


def test_a_last_count_at_the_exit_is_not_the_event_in_silence():
    with pytest.warns(LexisWarning, match="Only the move to '2' counts.*to='any'"):
        assert totals(counted([(2, 10), (4,)])) == [(1, 20)]


def test_time_that_only_follows_the_event_is_not_at_risk_in_silence():
    with pytest.warns(LexisWarning, match="Nobody moves from '2' to '1'"):
        assert totals(counted(), to="1") == [(2, 11)]
    assert totals(counted([(2,), (4,)]), to="1") == [(2, 6)]


def test_death_is_a_change_of_state():
    fu = counted(dead=[1, 0])
    assert totals(fu, to="any") == [(4, 20)]
    assert totals(fu, to=["1", "2"], from_="any") == [(3, 20)]
    assert totals(fu) == [(1, 20)]


@pytest.mark.parametrize("name", ["any", "Any"])
def test_a_state_named_any_wins(name):
    fu = counted().lexis.recode({"2": name})
    assert totals(fu, to="any") == [(1, 15)]
    assert totals(fu, to="any", from_="1") == [(1, 9)]


RATES = lexis.RateTable(pd.DataFrame({"t": [0, 10], "rate": 0.1}), ["t"])
STANDARD = {"standard": {0: 1, 5: 1}, "scale": "t"}
VERBS = {
    "tabulate": (lambda x, to: x.tabulate(to=to, t="events")["events"].sum(), 3),
    "smr": (lambda x, to: x.smr(RATES, to=to)["smr"].item(), 1.5),
    "standardize": (lambda x, to: x.standardize(to=to, **STANDARD)["rate"].item(), 0.15),
    "glm_data": (lambda x, to: x.glm_data(to=to)["events"].sum(), 3),
    "poisson": (lambda x, to: np.exp(x.poisson("1", to=to).params.item()), 0.15),
    "kaplan_meier": (lambda x, to: x.kaplan_meier(to=to).at(9)["survival"].item(), 1 / 8),
    "nelson_aalen": (lambda x, to: x.nelson_aalen(to=to).at(9)["cumulative_hazard"].item(), 1.5),
    "life_table": (lambda x, to: x.life_table([0, 3, 6, 11], to=to)["deaths"].sum(), 3),
    "logrank": (lambda x, to: x.logrank("arm", to=to).statistic, 1 / 3),
    "cox": (lambda x, to: x.cox("arm", to=to).params.item(), np.log(0.5)),
    "plot_rates": (lambda x, to: x.plot.rates("t", to=to, t=[0, 10]).has_data(), True),
}


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_takes_any_and_warns_once_of_later_events(verb):
    call, expected = VERBS[verb]
    dependent = pytest.warns(LexisWarning, match="takes those events as independent")
    with dependent if verb == "logrank" else nullcontext():
        assert call(counted().lexis, "any") == pytest.approx(expected)
    with pytest.warns(LexisWarning) as caught:
        call(counted().lexis, ["1", "2"])
    assert sum("1 event and 14 of person-time" in str(w.message) for w in caught) == 1


@given(st.lists(st.sets(st.integers(1, 10)), min_size=1, max_size=5), st.integers(0, 3))
def test_any_keeps_all_events_and_time(times, entry):
    fu = counted([*times, {5}], entry=entry).lexis.split(t=[2.5, 6]).sample(frac=1, random_state=1)
    events = 1 + sum(t > entry for own in times for t in own)
    assert totals(fu, to="any") == [(events, (len(times) + 1) * (10 - entry))]


@pytest.fixture(scope="module", params=["table of events", "start-stop rows"])
def cgd(request):
    trial = lexis.datasets.load("cgd").assign(treated=lambda d: (d["treat"] == "rIFN-g") * 1)
    if request.param == "start-stop rows":
        return trial.lexis.define({"t": "tstart"}, {"t": "tstop"}, status="status", id="id")
    fu = trial.groupby("id").tail(1).lexis.define(exit={"t": "tstop"}, id="id")
    return fu.lexis.cut_events(trial[trial["status"] == 1], at="tstop", id="id")


def assert_fit(fit, case):
    expected = answer("recurrent_fits").query("case == @case")
    np.testing.assert_allclose(fit.params, expected["estimate"], rtol=1e-7)
    np.testing.assert_allclose(fit.table()["se"], expected["se"], rtol=1e-7)


def test_andersen_gill_as_in_r(cgd, eager):
    assert_fit(eager(cgd).lexis.cox(TERMS, to="any"), "andersen_gill")
    pieces = cgd.lexis.split(t=lexis.every(50)).sample(frac=1, random_state=0)
    assert_fit(eager(pieces).lexis.cox(TERMS, to="any"), "andersen_gill")


def test_a_baseline_for_each_count_and_first_events_as_in_r(cgd):
    number = "lex_from" if "1" in cgd.lexis.states else "enum"
    assert_fit(cgd.lexis.cox(TERMS, to="any", strata=number, cluster="lex_id"), "by_count")
    assert_fit(cgd[cgd[number].isin(["At risk", 1])].lexis.cox(TERMS, to="any"), "first")


def test_poisson_as_in_r(cgd, backend):
    assert_fit(backend(cgd).lexis.poisson(TERMS, to="any"), "poisson")


def test_the_mean_number_of_events_as_in_r(cgd):
    found = to_pandas(cgd.lexis.nelson_aalen(by="treated", to="any").at([100, 200, 300]))
    for column in ("at_risk", "cumulative_hazard", "se"):
        np.testing.assert_allclose(found[column], answer("recurrent_means")[column], rtol=1e-9)
