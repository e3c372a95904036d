"""The limits of a formula's steps, beside bands and beside the dates of new data."""

import numpy as np
import pytest

import lexis
from tests.test_steps import crude_ratio, mgus, warns


@pytest.mark.parametrize(
    "step",
    [
        "I(age_band >= 72)",
        "I(age_band > 70)",
        "I(age_band.between(71, 200))",
        "pd.cut(age_band, [0, 70, 200])",
        "C(np.digitize(age_band, [74]))",
    ],
)
def test_a_limit_that_moves_a_whole_band(backend, step):
    rows = mgus().lexis.split(age=lexis.every(5))
    with warns("band from 70 to 75 counts as 70"):
        fit = backend(rows).lexis.poisson(step)
    assert fit.table()["ratio"].iloc[1] == pytest.approx(crude_ratio(rows, rows["age_band"] >= 75))


def test_a_limit_inside_a_band_in_other_models():
    rows = mgus().lexis.split(dur=lexis.every(1), age=lexis.every(5))
    with warns("step comes at 75"):
        rows.lexis.cox("I(age_band >= 72)", scale="dur")
    with warns("step comes at 2"):
        lexis.poisson(rows.lexis.tabulate(by="dur_band"), "I(dur_band > 1)")


@pytest.mark.parametrize(
    "step",
    [
        "I(age_band >= 75)",
        "I(age_band > 74)",
        "I(age_band == 70)",
        "I(age_band // 10)",
        "I((age_band >= 70) * (age_band - 70))",
        "pd.cut(age_band, [0, 70, 200], right=False)",
    ],
)
def test_limits_between_bands_are_quiet(step):
    mgus().lexis.split(age=lexis.every(5)).lexis.poisson(step)


@pytest.mark.parametrize("step", ["I(per >= 1992)", "pd.cut(per, [0, 1992, 3000], right=False)"])
def test_a_prediction_for_new_year_is_on_the_later_side_of_a_step(step):
    rows = mgus().lexis.split(per=[1992])
    fit, ratio = mgus().lexis.poisson(step, integrate=True), crude_ratio(rows, rows["per"] >= 1992)
    days, before = {"per": ["1991-12-31", "1992-01-01"]}, {"per": "1991-01-01"}
    assert fit.ratio(days, before)["ratio"].tolist() == pytest.approx([1, ratio])
    for rates in (
        fit.rate(days)["rate"],
        fit.hazard(days, after=0)["hazard"],
        fit.hazard(before, at=days)["hazard"],
    ):
        assert rates[1] / rates[0] == pytest.approx(ratio)


def test_a_date_and_a_whole_age_give_a_whole_year_of_birth():
    fit = mgus().lexis.poisson("I(per - age >= 1915)", integrate=True)
    start = {"per": "1992-01-01", "age": [78, 77]}
    hazards = fit.cumulative_hazard(start, 5)["cumulative_hazard"]
    assert hazards[1] / hazards[0] == pytest.approx(crude_ratio(mgus(), mgus()["born"] >= 1915))
    model, alive = lexis.Multistate({"Alive->Dead": fit}), {**start, "lex_from": "Alive"}
    years = model.sojourn(alive, 5).query("state == 'Alive'")["sojourn"]
    assert years.tolist() == pytest.approx((-5 * np.expm1(-hazards) / hazards).tolist(), rel=1e-5)


@pytest.mark.parametrize("model", ["cox", "parametric"])
def test_a_covariate_of_new_data_on_the_wrong_side_of_a_step(model):
    fit = getattr(mgus().lexis, model)("I(born >= 1916)", scale="dur")
    with warns("born in .* is 1915.99.*wrong side"):
        fit.survival({"born": lexis.decimal_year("1916-01-01")}, after=5)
    fit.survival({"born": [1916, lexis.decimal_year("1915-12-31")]}, after=5)
