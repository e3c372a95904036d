"""Penalised fits beside those of mgcv's gam(method="REML"), from tests/r/smooths.R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lexis
from tests.support import answer

ROWS, ANSWERS = answer("smooths_rows"), answer("smooths")
NEW = ROWS[["age", "per", "sex", "z", "clinic"]][:12]
AGES, YEARS = [42, 46, 52, 58, 63, 68, 73, 78, 84, 89], np.arange(1990, 2021, 5)
GRID = [[40, 48, 57, 65, 73, 81, 90], np.arange(1990, 2021, 7.5)]
KNOWN = "unconditional=False"
AGE = f"s(age, knots=AGES, {KNOWN})"
RATES = {
    "two": ("events", f"{AGE} + s(per, knots=YEARS, {KNOWN}) + sex"),
    "by": ("events", f"s(age, knots=AGES, by=sex, {KNOWN})"),
    "slope": ("events", f"{AGE} + s(age, knots=AGES, by=z, {KNOWN})"),
    "te": ("events", f"te(age, per, knots=GRID, {KNOWN}) + sex"),
    "re": ("events", f"{AGE} + z + re(clinic)"),
    "sparse": ("few", f"{AGE} + re(clinic)"),
    "straight": ("straight", f"{AGE} + s(per, knots=YEARS, {KNOWN}) + re(clinic)"),
}


def mgcv(case, what):
    return ANSWERS["value"][ANSWERS["name"] == f"{case} {what}"].to_numpy()


def check(case, fit, table, column):
    assert fit.converged
    log, margin = mgcv(case, "log"), 1.959964 * mgcv(case, "se")
    expected = np.exp([log, log - margin, log + margin]).T
    assert_allclose(table[[column, "lower", "upper"]], expected, rtol=1e-3)
    edf = [*fit.smooths["edf"], fit.edf]
    if case == "slope":  # mgcv counts the main effect of z as part of its smooth
        edf[1] += 1
    assert_allclose(edf, mgcv(case, "edf"), rtol=2e-3, atol=2e-3)
    if "re(" in fit.formula:
        assert_allclose(fit.smooths["sd"].iloc[-1], mgcv(case, "sd"), rtol=2e-3, atol=2e-3)
    # The tests are not the same as mgcv's, but lead to the same conclusions.
    if case != "slope":
        ours, theirs = fit.smooths["p_value"].to_numpy(), mgcv(case, "p")
        assert ((ours < 0.01) == (theirs < 0.01)).all()
        assert ((ours > 0.1) == (theirs > 0.1)).all()


@pytest.mark.parametrize("case", RATES)
def test_rates_limits_and_degrees_of_freedom(case):
    events, formula = RATES[case]
    fit = lexis.poisson(ROWS, formula, events=events)
    check(case, fit, fit.rate(NEW), "rate")
    assert_allclose(fit.aic, 2 * mgcv(case, "edf")[-1] - 2 * mgcv(case, "loglik"), atol=0.02)


@pytest.mark.parametrize(("case", "more"), [("cox", ""), ("frailty", " + re(clinic)")])
def test_hazard_ratios_and_a_shared_frailty(case, more):
    fu = ROWS.lexis.define(exit={"t": "time"}, status="dead")
    fit = fu.lexis.cox(f"{AGE} + sex{more}")
    used = NEW[["age", "sex", "clinic"] if more else ["age", "sex"]]
    check(case, fit, fit.ratio(used[1:], used[:1]), "ratio")


def errors(fit):
    table = fit.rate(NEW)
    return np.log(table["upper"] / table["rate"]) / 1.959964


@pytest.mark.parametrize("events", ["events", "few", "straight"])
def test_errors_are_those_of_mgcvs_fits_averaged_over_the_smoothness(events):
    """mgcv fits again at each smoothness, where lexis takes the likelihood to be quadratic."""
    fit = lexis.poisson(ROWS, "s(age, knots=AGES)", events=events)
    assert_allclose(errors(fit), mgcv(events, "averaged se"), rtol=0.05)


@pytest.mark.parametrize("case", ["two", "te"])
def test_where_the_smoothness_is_well_known_they_are_near_mgcvs_unconditional_ones(case):
    fit = lexis.poisson(ROWS, RATES[case][1].replace("False", "True"))
    assert_allclose(errors(fit), mgcv(case, "unconditional se"), rtol=0.1)
    assert (errors(fit) > mgcv(case, "se")).all()
