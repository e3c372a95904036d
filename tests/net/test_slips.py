"""Slips that would give a wrong net survival in silence, and matched cohorts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError
from tests.net.cohorts import follow, gompertz, patients

RATES = gompertz()
PERSONS = patients(600, 5, RATES)
FU = follow(PERSONS).lexis.restrict(fot=(0, 5))
ENTRY = {"fot": 0, "age": "age_dx", "per": "year"}


def with_causes(other):
    status = PERSONS["dead"] * (1 + (PERSONS.index % 4 == 0))
    states = ["Alive", "Cancer", other]
    fu = PERSONS.lexis.define(entry=ENTRY, duration="years", status=status, states=states)
    return fu.lexis.restrict(fot=(0, 5))


CALLS = {
    "net": lambda fu, to: fu.lexis.net_survival(RATES, "fot", to=to),
    "crude": lambda fu, to: fu.lexis.crude_mortality(RATES, "fot", to=to),
    "test": lambda fu, to: fu.lexis.net_survival_test(RATES, "fot", "sex", to=to),
    "poisson": lambda fu, to: fu.lexis.poisson("1", background=RATES, to=to),
    "flexible": lambda fu, to: fu.lexis.flexible("1", df=1, scale="fot", background=RATES, to=to),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_cause_of_death_that_is_left_out_is_named(name):
    call, fu = CALLS[name], with_causes("Other")
    with pytest.warns(match=r"also ends in 'Other'.*to=\['Cancer', 'Other'\]"):
        call(fu, "Cancer")
    call(fu, ["Cancer", "Other"])
    call(fu.lexis.recode({"Other": "Censored"}), "Cancer")
    call(with_causes("Emigrated"), "Cancer")


def test_a_standard_is_not_by_attained_age():
    bands = FU.lexis.split(age=[0, 45, 55, 65, 75])
    late = bands[bands["fot"] > 0].drop_duplicates("lex_id")
    for rows, column in [(bands, "age_band"), (bands, bands["age"] // 1), (late, "age_band")]:
        with pytest.raises(LexisError, match="changes after it .* standard_by='age'"):
            rows.lexis.net_survival(RATES, "fot", standard="icss1", standard_by=column)
    split, whole = (
        rows.lexis.net_survival(RATES, "fot", standard="icss1", standard_by=column).at(4)
        for rows, column in [(bands, "age"), (FU, "age_dx")]
    )
    assert_allclose(split, whole)


@pytest.mark.parametrize(("early", "where"), [(0, r"\d\. The"), (0.7, "after fot 12")])
def test_months_are_noticed_even_if_many_die_early(early, where):
    dies = np.arange(len(PERSONS)) < early * len(PERSONS)
    persons = PERSONS.assign(age_dx=65, years=np.where(dies, 1, 24), dead=dies * 1)
    persons.loc[len(persons) - 1, "dead"] = 1
    with pytest.warns(match=f"far too few deaths.*{where}.*not months"):
        follow(persons).lexis.net_survival(RATES, "fot", outside="nearest")


def test_a_timescale_that_is_named_for_months_is_noticed():
    fu = FU.rename(columns={"fot": "months"}).assign(lex_scales="months,age,per")
    with pytest.warns(match="'months' is named for months"):
        fu.lexis.expected_survival(RATES, "months")


@pytest.fixture(scope="module")
def matched():
    """A matched cohort, and the same with a new id for each member of each set."""
    fu = with_causes("Other").assign(person=lambda d: d["lex_id"])
    onset = (fu["lex_dur"] / 2).where((fu["lex_id"] % 5 == 0) & (fu["lex_dur"] < 4))
    sets = fu.lexis.cut(onset, "Ill", scale="fot").lexis.match_cohort("Ill", 2, scale="fot", seed=1)
    sets = sets.lexis.split(since_index=[0, 1])
    apart = sets.assign(lex_id=sets["lex_id"] * 1000 + sets["lex_set"]).drop(columns="lex_set")
    return sets, apart


ON_SETS = {
    "net": lambda fu: fu.net_survival(RATES, "since_index", to=["Cancer", "Other"]).at(1),
    "gray": lambda fu: fu.gray_test("lex_exposed", to="Cancer", scale="since_index").statistic,
    "states": lambda fu: fu.aalen_johansen("since_index").at(1)[["probability", "se"]],
}


@pytest.mark.parametrize("name", ON_SETS)
def test_a_person_has_a_history_in_each_matched_set(matched, name):
    sets, apart = map(lexis.Lexis, matched)
    with pytest.warns(match=r"sets share \d+ persons .* may be too small"):
        found = ON_SETS[name](sets)
    assert_allclose(found, ON_SETS[name](apart))


def test_fine_gray_clusters_the_copies_of_a_person(matched):
    found, wanted = (
        rows.lexis.fine_gray("lex_exposed", to="Cancer", scale="since_index", cluster=cluster)
        for rows, cluster in zip(matched, ["lex_id", "person"], strict=True)
    )
    assert_allclose(found.table(), wanted.table())


def test_stacked_transitions_do_not_each_get_the_population_rate():
    rates = lexis.RateTable(pd.DataFrame({"age": ["0+"], "rate": 0.01}), ["age"])
    people = pd.DataFrame({"years": [1.0, 2.0, 3.0], "cause": [0, 1, 2]})
    fu = people.lexis.define(
        {"age": 60}, duration="years", status="cause", states=["Alive", "Cancer", "Other"]
    )
    with pytest.raises(lexis.LexisError, match="each of the stacked transitions"):
        fu.lexis.stack().lexis.poisson("lex_transition", background=rates)


def test_age_groups_that_include_their_upper_limits():
    table = lexis.datasets.load("mgus2")
    fu = table.lexis.define(
        {"t": 0, "age": "age", "per": "dxyr"}, duration=table["futime"] / 12, status="death"
    ).lexis.restrict(t=(0, 2))
    rates = lexis.read_rates(lexis.datasets.path("us_mortality"))

    def net(by, standard="icss1"):
        return fu.lexis.net_survival(rates, "t", standard=standard, standard_by=by).at(1)

    pd.testing.assert_frame_equal(net(pd.cut(fu["age"], [0, 44, 54, 64, 74, 120])), net("age"))
    with pytest.warns(lexis.LexisWarning, match="include their upper limits"):
        net(pd.cut(fu["age"], [0, 45, 55, 65, 75, 120]))
    with pytest.raises(lexis.LexisError, match="do not fit"):
        net(pd.cut(fu["age"] - 1, [0, 44, 54, 64, 74, 120]))
    with pytest.warns(lexis.LexisWarning, match="row numbers"), pytest.raises(lexis.LexisError):
        net("age", pd.Series([7, 12, 23, 29, 29]))


def test_weights_that_seem_to_end_before_the_patients_do():
    def net(fu, standard):
        return fu.lexis.net_survival(RATES, "fot", standard=standard, standard_by="age").at(1)

    fu = FU[FU["age_dx"] >= 50]
    with pytest.warns(lexis.LexisWarning, match=r"taken as 60\+.* with age 65 or more"):
        unsaid = net(fu, {50: 1, 55: 1, 60: 1})
    pd.testing.assert_frame_equal(net(fu, {50: 1, 55: 1, "60+": 1}), unsaid)
    net(fu[fu["age_dx"] < 65], {50: 1, 55: 1, 60: 1})
    net(fu, {50: 1, 55: 1, 60: 4})
