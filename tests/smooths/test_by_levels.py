"""Booleans and codes as the `by=` of a penalised term, on synthetic data."""

import pickle

import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import lexis
from lexis import LexisWarning
from tests.support import answer

ROWS = answer("smooths_rows").assign(male=lambda rows: rows["sex"] == "M")
FU = ROWS[:400].lexis.define(exit={"t": "time"}, status="dead")


def assert_same(fit, expected):
    assert_allclose(fit.params, expected.params, atol=1e-7)
    assert_allclose(fit.smooths["edf"], expected.smooths["edf"], atol=1e-7)


@pytest.mark.parametrize("kind", [bool, "boolean", object, "bool[pyarrow]", "category"])
def test_a_boolean_gives_a_curve_for_each_value(kind):
    fit = lexis.poisson(ROWS.astype({"male": kind}), "s(age, k=4, by=male)")
    expected = lexis.poisson(ROWS, "s(age, k=4, by=sex)")
    assert_same(fit, expected)
    rates = expected.rate({"age": 60, "sex": ["F", "M"]})["rate"]
    for values in ([False, True], [0, 1]):
        again = pickle.loads(pickle.dumps(fit)).rate({"age": 60, "male": values})
        assert_allclose(again["rate"], rates, rtol=1e-6)
    assert fit.effects("s(age, k=4, by=male)")["term"].nunique() == 2


@pytest.mark.parametrize("term", ["s(age, k=4", "te(age, per, k=3", "re(clinic"])
def test_so_does_a_comparison_in_any_term_of_a_cox_model(term):
    assert_same(FU.lexis.cox(f"{term}, by=sex == 'M')"), FU.lexis.cox(f"{term}, by=sex)"))


def test_so_does_a_lazy_column_with_gaps():
    rows = ROWS.assign(male=ROWS["male"].astype("boolean").mask(ROWS.index == 3, pd.NA))
    with pytest.warns(LexisWarning, match="Left out 1 row"):
        fit = lexis.poisson(pl.from_pandas(rows).lazy(), "s(age, k=4, by=male)")
    assert_same(fit, lexis.poisson(ROWS.drop(index=3), "s(age, k=4, by=sex)"))


@pytest.mark.parametrize("first", [0, 1])
def test_two_numbers_stay_a_product_and_warn(first):
    rows = ROWS.assign(g=ROWS["male"] + first)
    with pytest.warns(LexisWarning, match=rf"numbers {first} and {first + 1}.*by=C\(g\)"):
        fit = lexis.poisson(rows, "s(age, k=4, by=g)")
    assert_same(fit, lexis.poisson(rows, "g + s(age, k=4):g"))
    groups = lexis.poisson(rows, "s(age, k=4, by=C(g))")
    assert_same(groups, lexis.poisson(rows, "s(age, k=4, by=sex)"))


def test_beside_a_common_curve_0_and_1_give_the_difference():
    rows, formula = ROWS.assign(g=ROWS["male"] * 1), "s(age, k=4) + s(age, k=4, by={})"
    assert_same(*(lexis.poisson(rows, formula.format(by)) for by in ("g", "sex")))


@pytest.mark.parametrize(
    ("by", "main", "new", "label"),
    [
        ("male", "1", {"male": True}, ", True vs False"),
        ("sex", "1", {"sex": "M"}, ", M vs F"),
        ("g", "1", {"g": 1}, ""),
        ("g", "C(g)", {"g": 1}, ""),
        ("C(g)", "g", {"g": 1}, ", 1 vs 0"),
        ("C(sex, ref='M')", "1", {"sex": "F"}, ", F vs M"),
        ("sex", "C(sex, ref='M')", {"sex": "M"}, ", M vs F"),
        ("sex", "C(sex, Sum)", {"sex": "M"}, ", M vs F"),
        ("sex", "0 + sex", {"sex": "M"}, ", M vs F"),
        ("sex", "sex * late", {"sex": "M"}, ", M vs F"),
    ],
)
def test_the_effect_of_a_difference_is_the_ratio_between_levels(by, main, new, label):
    rows = ROWS.assign(g=ROWS["male"] * 1, late=(ROWS.index % 2).astype(str))
    fit = lexis.poisson(rows, f"{main} + s(age, k=4) + s(age, k=4, by={by})")
    ((name, value),) = new.items()
    term, ages, columns = fit.smooths.index[1], {"age": [50, 70]}, ["ratio", "lower", "upper"]
    other = rows[name][rows[name] != value].iloc[0]
    expected = fit.ratio({**ages, **new, "late": "0"}, {name: other})
    assert_allclose(fit.effects(term, ages)[columns], expected[columns])
    assert fit.plot("effects", term).get_ylabel() == f"Rate ratio{label}"
    pyplot.close("all")


def test_between_strata_it_is_a_ratio_of_ratios():
    fit = FU.lexis.cox("s(age, k=4) + s(age, k=4, by=sex)", strata="sex")
    term = fit.smooths.index[1]
    women, men = fit.ratio({"age": 70, "sex": ["F", "M"]}, {"age": 50})["ratio"]
    young, old = fit.effects(term, {"age": [50, 70]})["ratio"]
    assert old / young == pytest.approx(men / women)
    assert fit.plot("effects", term).get_ylabel() == "Ratio of hazard ratios, M vs F"
    pyplot.close("all")
