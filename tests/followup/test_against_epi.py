"""Row for row against the answers of tests/r/followup.R."""

import pandas as pd
import pytest

import lexis
from tests.cohorts import dmlate, r_cohort
from tests.support import answer, assert_same, public_data, to_pandas

PIPELINES = {
    "split": lambda x: x.split(age=range(40, 71, 5), per=[1992.5, 1995, 2001, 2005]),
    "cut": lambda x: x.cut("a", "Ill", "per", "tfi"),
    "cut_split": lambda x: x.cut("a", "Ill", "per", "tfi").lexis.split(tfi=[0.5, 2, 5]),
    "cut_split_states": lambda x: x.cut("a", "Ill", "per", split_states=True),
    "cut_precursors": lambda x: x.cut(
        lambda d: d["a"] - d["born"], "Ill", "age", precursors=["Well", "Other"]
    ),
    "stack": lambda x: x.cut("a", "Ill", "per", "tfi").lexis.stack(),
    "many": lambda x: x.cut_many({"A": "a", "B": "b", "C": "c"}, "per", True, ["ta", "tb", "tc"]),
    "many_unordered": lambda x: x.cut_many({"C": "c", "A": "a", "B": "b"}, "per", ordered=False),
}


def assert_rows(fu, name):
    expected = answer(f"followup_{name}")
    if name != "stack":
        expected = expected.sort_values(["lex.id", "per"])
    assert_same(to_pandas(fu.lexis.to_epi())[list(expected)], expected)


def assert_sums(fu, name):
    expected = answer(f"followup_{name}")
    keys = list(expected)[:2]
    table = (
        to_pandas(fu.lexis.to_epi()).astype(dict.fromkeys(keys, object)).fillna({keys[0]: "none"})
    )
    sums = table.groupby(keys).agg(
        rows=("age", "size"), time=("lex.dur", "sum"), age=("age", "sum")
    )
    assert_same(sums.reset_index(), expected.sort_values(keys))


@pytest.mark.parametrize("name", PIPELINES)
def test_random_cohort(backend, name):
    assert_rows(PIPELINES[name](r_cohort(backend).lexis), name)


def test_random_events(eager):
    events = eager(answer("followup_events"))
    with pytest.warns(lexis.LexisWarning, match="already in the state"):
        cut = r_cohort(eager).lexis.cut_events(events, "cut", "new.state", "per", "lex.id")
    assert_rows(cut, "rcut")


def test_random_measurements(eager):
    visits = eager(answer("followup_events").drop(columns="new.state"))
    assert_rows(r_cohort(eager).lexis.add_covariates(visits, "cut", "per", "lex.id"), "covariates")


def test_from_epi(backend):
    fu = lexis.from_epi(backend(answer("followup_cut")), ["per", "age", "tfi"])
    assert fu.lexis.states == ["Well", "Ill", "Cancer", "Other"]
    assert_rows(fu.lexis.split(tfi=[0.5, 2, 5]), "cut_split")
    with pytest.raises(lexis.LexisError, match="lexis.from_epi"):
        backend(answer("followup_cut")).lexis.summary()


@pytest.fixture
def untied():
    table = public_data("dmlate")
    tied = table.eval("dooad == doins | dooad == dox | doins == dox | dodm == dox")
    return table[~tied].reset_index(drop=True)


@pytest.mark.parametrize(("name", "ordered"), [("dm_many", True), ("dm_many_unordered", False)])
def test_dmlate_drug_histories(backend, untied, name, ordered):
    fu = dmlate(backend, untied)
    assert_sums(fu.lexis.cut_many({"OAD": "dooad", "Ins": "doins"}, "per", ordered), name)


def test_dmlate_drugs_as_a_long_table(eager, untied):
    wide = pd.DataFrame(
        {"lex_id": untied.index + 1, "OAD": untied["dooad"], "Ins": untied["doins"]}
    )
    drugs = eager(wide.melt("lex_id", var_name="drug", value_name="per").dropna())
    fu = dmlate(eager, untied)
    assert_sums(fu.lexis.cut_events(drugs, state="drug", scale="per"), "dm_rcut")
    assert_sums(fu.lexis.add_covariates(drugs, scale="per"), "dm_covariates")


def test_bereavement_as_a_time_dependent_exposure(eager):
    table = public_data("bereavement", parse_dates=["dob", "doe", "dox", "dosp"])
    fu = eager(table).lexis.define(
        entry={"per": "doe"},
        exit={"per": "dox"},
        since={"age": "dob"},
        status="fail",
        states=["Married", "Dead"],
        id="id",
    )
    losses = eager(table[["id", "dosp"]].assign(state="Bereaved").iloc[::-1])
    # Two couples died on the same day.
    with pytest.warns(lexis.LexisWarning, match="4 persons.*stands"):
        assert_sums(fu.lexis.cut("dosp", "Bereaved", "per"), "bereavement")
    with pytest.warns(lexis.LexisWarning, match="4 persons.*stands"):
        assert_sums(fu.lexis.cut_events(losses, "dosp", "state", "per", "id"), "bereavement")
