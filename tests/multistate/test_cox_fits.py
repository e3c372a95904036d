"""Multistate models of Cox fits, against R's survival and riskRegression, and by hand."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError, LexisWarning, Multistate
from tests.multistate.models import illness_death
from tests.support import answer, assert_same

NEW = {"lex_from": "MGUS", "age": [60, 80], "sex": ["F", "M"]}
MONTHS = [12, 60, 120, 240]
MOVES = [("MGUS", "PCM"), ("MGUS", "Dead"), ("PCM", "Dead")]


@cache
def ill():
    data = lexis.datasets.load("mgus2")
    month = (data["ptime"] - 0.5 * (data["ptime"] == data["futime"])).where(data["pstat"] == 1)
    fu = data.assign(pcm=month).lexis.define(
        exit={"month": "futime"}, status="death", states={0: "MGUS", 1: "Dead"}
    )
    return fu.lexis.cut("pcm", "PCM", scale="month")


@cache
def fits():
    return {(a, b): ill().lexis.cox("age + sex", from_=a, to=b, ties="breslow") for a, b in MOVES}


@cache
def competing():
    data = lexis.datasets.load("mgus2")
    cause = (2 * data["death"]).where(data["pstat"] == 0, 1)
    states = {0: "MGUS", 1: "PCM", 2: "Dead"}
    fu = data.lexis.define(exit={"month": "ptime"}, status=cause, states=states)
    causes = {move: fu.lexis.cox("age + sex", to=move[1], ties="breslow") for move in MOVES[:2]}
    return fu, Multistate(causes, product_limit=True)


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("stype", [1, 2])
def test_illness_and_death_as_in_survfit(stype, stacked):
    given = fits()
    if stacked:
        given = (
            ill()
            .lexis.stack()
            .lexis.cox("lex_transition:(age + I(1 * (sex == 'M')))", ties="breslow")
        )
    model, states = Multistate(given, product_limit=stype == 1), ["MGUS", "PCM", "Dead"]
    in_r = answer("multistate_coxph").query("stype == @stype")
    found = model.probabilities(NEW, after=MONTHS, states=states)
    assert_allclose(found["probability"], in_r["probability"], rtol=1e-6)
    assert_allclose(model.sojourn(NEW, MONTHS, states=states)["sojourn"], in_r["sojourn"], 1e-6)


def test_cumulative_incidence_as_in_csc():
    found = competing()[1].probabilities(NEW, after=MONTHS, states=["PCM", "Dead"])
    found, in_r = found.sort_values("state", kind="stable"), answer("multistate_csc")
    assert_allclose(found["probability"], in_r["probability"], rtol=1e-7)
    # CSC's own errors are from influence functions, and so are another estimator.
    assert_allclose(found["se"], in_r["model_se"], rtol=1e-6)


def test_standardised_risks_as_in_ate():
    (fu, model), in_r = competing(), answer("multistate_ate").set_index("name")
    options = {"after": MONTHS[:3], "average": True, "states": "Dead"}
    for name, column, sex, more in [
        ("F", "probability", "F", {}),
        ("difference", "difference", "M", {"reference": {"sex": "F"}}),
        ("ratio", "ratio", "M", {"reference": {"sex": "F"}, "contrast": "ratio"}),
    ]:
        found = model.probabilities(fu.assign(sex=sex), **options, **more)
        assert_allclose(found[column], in_r.loc[name, "estimate"], rtol=1e-7)
        assert_allclose(found["se"], in_r.loc[name, "model_se"], rtol=1e-6)
        # ate's own errors also allow for the sampling of the covariates.
        assert_allclose(found["se"], in_r.loc[name, "se"], rtol=0.1)


@pytest.mark.parametrize("average", [False, True])
def test_one_transition_is_the_survival_of_its_fit(average):
    """On age, with delayed entry and strata, so that each line has jumps of its own."""
    fu = illness_death().assign(odd=lambda d: d["lex_id"] % 2, x=lambda d: d["lex_id"] % 7)
    fit = fu.lexis.cox("x", scale="age", strata="odd", to="Dead", from_="Well")
    start = pd.DataFrame(
        {"lex_from": "Well", "age": [55, 61.5, 70], "odd": [0, 1, 1], "x": [0, 3, 6]}
    )
    model, options = Multistate({"Well->Dead": fit}), {"average": average}
    for when in ({"after": [8, 0, 3]}, {"at": {"age": [70, 78]}}):
        found = model.probabilities(start, states="Well", **when, **options)
        expected = fit.survival(start, **when, **options)
        assert_allclose(found[["probability", "se"]], expected[["survival", "se"]], atol=1e-12)
    start["left"] = [9, 0, 4]
    found = model.sojourn(start, "left", states="Well", **options)
    expected = fit.mean(start, "left", **options)
    assert_allclose(found[["sojourn", "se"]], expected[["mean", "se"]], atol=1e-10)


def test_fits_without_covariates_give_aalen_johansen():
    null = {(a, b): ill().lexis.cox("1", from_=a, to=b, ties="breslow") for a, b in MOVES}
    found = Multistate(null, product_limit=True).probabilities({"lex_from": "MGUS"}, MONTHS)
    assert_allclose(found["probability"], ill().lexis.aalen_johansen().at(MONTHS)["probability"])


def test_steps_mixed_with_a_smooth_rate():
    cox = fits()[MOVES[0]]
    smooth = ill().lexis.poisson("month", to="Dead", from_="MGUS", integrate=True)
    start = {"lex_from": "MGUS", "age": 70, "sex": "F", "month": 6}
    model = Multistate({"MGUS->PCM": cox, "MGUS->Dead": smooth})
    found = model.probabilities(start, after=100).set_index("state")
    months = np.arange(0, 100.5, 0.5)
    free, alive = (fit.survival(start, after=months) for fit in (cox, smooth))
    (a, its_se), (b, se) = (table[["survival", "se"]].iloc[-1] for table in (free, alive))
    assert_allclose(found.loc["MGUS", "probability"], a * b)
    assert_allclose(found.loc["MGUS", "se"], np.hypot(a * se, b * its_se))
    incidence = -np.diff(free["survival"]) @ alive["survival"][1:]
    assert_allclose(found.loc["PCM", "probability"], incidence)
    assert_same(pickle.loads(pickle.dumps(model)).sojourn(start, 50), model.sojourn(start, 50))


@pytest.mark.parametrize("product_limit", [False, True])
def test_errors_are_those_of_numerical_derivatives(product_limit):
    fu = ill()[ill()["lex_id"] <= 150]
    dies = fu.lexis.cox("I(lex_from == 'PCM')", to="Dead")
    fitted = {"MGUS->PCM": 0.01, "MGUS->Dead": dies, "PCM->Dead": dies}
    model = Multistate(fitted, product_limit=product_limit)
    hazard, start = model._network.rates[1].hazard, {"lex_from": "MGUS"}
    se, jumps = model.sojourn(start, 8)["se"], hazard.baseline.jumps

    def moved(beta, log_jumps):
        value = jumps.value * np.exp(log_jumps + jumps.log_gradient @ beta)
        vars(hazard)["baseline"] = replace(hazard.baseline, jumps=replace(jumps, value=value))
        vars(hazard)["estimates"] = replace(dies._estimates, coefficients=dies.params.values + beta)
        return model.sojourn(start, 8)["sojourn"].to_numpy()

    own = np.diag(np.sqrt(jumps.relative_variance))[jumps.time <= 8]
    ways = [(np.sqrt(dies.cov.values[0]), 0.0), *((np.zeros(1), row) for row in own)]
    slopes = [(moved(1e-5 * b, 1e-5 * j) - moved(-1e-5 * b, -1e-5 * j)) / 2e-5 for b, j in ways]
    assert_allclose(se, np.linalg.norm(slopes, axis=0), rtol=1e-6)


def test_past_the_last_exit():
    with pytest.warns(LexisWarning, match="extend=True"):
        found = Multistate(fits()).probabilities(NEW, after=[60, 500])
    assert (found[["probability", "se"]].isna().all(axis=1) == (found["time"] == 500)).all()
    extended = Multistate(fits(), extend=True).probabilities(NEW, after=[60, 500])
    assert_same(found[found["time"] == 60], extended[found["time"] == 60])
    assert_allclose(extended["probability"].sum(), 4)


def test_what_step_hazards_cannot_do():
    with pytest.raises(LexisError, match="step hazard"):
        Multistate(fits()).simulate(NEW, 10, 10)
    with pytest.raises(LexisError, match="sum to more than 1"):
        competing()[1].probabilities(NEW | {"age": 150}, after=240)
    with pytest.raises(LexisError, match="age"):
        Multistate(fits()).probabilities(NEW | {"age": [60, None]}, after=12)
    with pytest.raises(LexisError, match="count its events twice"):
        Multistate(dict.fromkeys(MOVES[:2], fits()[MOVES[0]]))

    fu, well = illness_death(), {"lex_from": "Well", "age": 60, "per": 2000}
    reset = {"Well->Ill": 0.1, "Ill->Dead": fu[fu["lex_from"] == "Ill"].lexis.cox("1", scale="tfi")}
    with pytest.raises(LexisError, match="lacks 'tfi'"):
        Multistate(reset).probabilities(well, after=1)
    with pytest.raises(LexisError, match="step hazard"):
        Multistate(reset, {"tfi": "Ill"}).probabilities(well, after=1)
    on_entry = fu.lexis.cox("age", scale="per", from_="Ill", to="Dead")
    with pytest.raises(LexisError, match="as it was on entry to 'Ill'"):
        Multistate({"Well->Ill": 0.1, "Ill->Dead": on_entry}).probabilities(well, after=1)
    on_age = Multistate({"Ill->Dead": fu.lexis.cox("1", scale="age", from_="Ill", to="Dead")})
    with pytest.warns(LexisWarning, match="follow-up begins at"):
        on_age.probabilities({"lex_from": "Ill"}, after=10)
