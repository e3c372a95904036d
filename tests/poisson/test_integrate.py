"""`integrate=True`: exact likelihoods, whatever the split."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy.optimize import brentq

import lexis
from tests.cohorts import age_breaks, people, period_breaks, seeds
from tests.poisson.cohorts import close, gompertz, mgus, same_fit, us_rates


def ends(cohort, scale="age"):
    start = cohort[scale].to_numpy()
    return start, start + cohort["lex_dur"].to_numpy(), cohort["dead"].to_numpy()


def gompertz_fit(cohort, steepest=1):
    """The closed-form likelihood, with its level profiled out, and its information."""
    start, end, dead = ends(cohort)

    def moments(b):
        def primitives(x):
            return np.exp(b * x) * [x**0 / b, x / b - b**-2, x * x / b - 2 * x / b**2 + 2 / b**3]

        return (primitives(end) - primitives(start)).sum(axis=1)

    slope = brentq(
        lambda b: end[dead].mean() - moments(b)[1] / moments(b)[0], 0.01, steepest, xtol=1e-15
    )
    m = moments(slope) * dead.sum() / moments(slope)[0]
    level = np.log(dead.sum() / moments(slope)[0])
    loglik = (level + slope * end[dead]).sum() - dead.sum()
    return [level, slope], np.linalg.inv([m[:2], m[1:]]), loglik


@pytest.mark.parametrize("breaks", [None, {"age": lexis.every(5)}, {"per": lexis.every(0.7)}])
def test_linear_age_is_the_gompertz_fit(breaks):
    cohort = gompertz()
    params, cov, loglik = gompertz_fit(cohort)
    fit = (cohort.lexis.split(breaks=breaks) if breaks else cohort).lexis.poisson(
        "age", integrate=True
    )
    close(fit.params, params)
    close(fit.cov, cov)
    close(fit.loglik, loglik)


@pytest.mark.parametrize("shape", [0.7, 2.0])
def test_log_time_is_the_weibull_fit(eager, shape):
    t = np.random.default_rng(3).weibull(shape, 100)
    k = brentq(lambda k: 1 / k + np.log(t).mean() - (t**k @ np.log(t)) / (t**k).sum(), 0.1, 9)
    fit = people(eager, np.zeros(100), t).lexis.poisson("np.log(t)", integrate=True)
    close(fit.params, [np.log(k * 100 / (t**k).sum()), k - 1], 1e-6)


def stairs(x):
    return np.floor(x / 7)


@pytest.mark.parametrize(
    "formula",
    [
        "ns(age, df=4) * sex + ns(per, knots=[2000, 2010, 2020])",
        "age + I(age > 70) + I(t <= 1)",
        "lspline(age, knots=[65, 80]) + np.sqrt(t)",
        "ns(np.log(age), df=3) + stairs(per)",
        "pd.cut(age, [0, 70, 71.5, 200]) + np.abs(per - 2010)",
        "cr(age, knots=[65, 75], lower_bound=40, upper_bound=110, constraints=None) - 1",
        "age + I(age > retired) + np.maximum(age - retired, 0)",
        "ns(age, df=2) + ns(per - age, df=3) + lspline(per - start, knots=[4])",
        "age + I((age - retired).clip(0, 5)) + I(t * age > 500)",
    ],
)
def test_no_split_changes_the_fit(formula):
    cohort = gompertz()
    whole = cohort.lexis.poisson(formula, integrate=True, cluster="lex_id")
    split = cohort.lexis.split(age=lexis.every(3), per=lexis.every(2.3))
    split = split.lexis.poisson(formula, integrate=True, cluster="lex_id")
    same_fit(whole, split, 1e-7)
    close(whole.loglik, split.loglik)


@settings(max_examples=10)
@given(seeds, age_breaks, period_breaks)
def test_random_splits_change_nothing(seed, ages, periods):
    cohort, formula = gompertz(seed, 100), "ns(age, df=2) + per + I(age > 75)"
    split = cohort.lexis.split(age=ages, per=periods)
    same_fit(*(rows.lexis.poisson(formula, integrate=True) for rows in (cohort, split)), 1e-7)


@pytest.mark.parametrize("step", ["I(t > 2)", "I(t >= 2)"])
def test_an_event_on_a_step_belongs_to_the_band_it_closes(eager, step):
    cohort = people(eager, [0, 0, 0], [2, 5, 4], [1, 1, 0])
    rates = cohort.lexis.poisson(step, integrate=True).rate({"t": [1, 3]})
    close(rates["rate"], [1 / 6, 1 / 5])


def test_steps_and_bands_give_the_rates_of_the_table():
    cohort = gompertz()
    rates = cohort.lexis.rates(age=[65, 75])["rate"]
    steps = cohort.lexis.poisson("I(age > 65) + I(age > 75)", integrate=True)
    bands = cohort.lexis.split(age=[65, 75]).lexis.poisson("C(age_band)", integrate=True)
    for fit in (steps, bands):
        close(fit.rate({"age": [60, 70, 80]})["rate"], rates)


def test_a_step_at_each_persons_own_time_is_a_cut():
    cohort = gompertz()
    cut = cohort.lexis.cut("retired", "Retired", scale="age")
    by_state = cut.lexis.poisson("age + lex_from", integrate=True)
    close(cohort.lexis.poisson("age + I(age > retired)", integrate=True).params, by_state.params)


def test_band_columns_and_new_clocks_beside_a_smooth_term():
    cut = gompertz().lexis.cut("ill", "Ill", scale="per", new_scale="tfi").lexis.split(tfi=[0, 3])
    formula = "age + lex_from + tfi + C(tfi_band)"
    finer = cut.lexis.split(age=lexis.every(2))
    same_fit(*(rows.lexis.poisson(formula, integrate=True) for rows in (cut, finer)))


def test_reference_rates_are_integrated_cell_by_cell():
    cohort, options = mgus().iloc[::5], {"reference": us_rates(), "integrate": True}
    by_sex = cohort.lexis.poisson("0 + sex", **options)
    close(np.exp(by_sex.params), cohort.lexis.smr(us_rates(), by="sex")["smr"])
    split = cohort.lexis.split(t=lexis.every(0.9))
    whole, parts = (rows.lexis.poisson("ns(a, df=2) + t", **options) for rows in (cohort, split))
    same_fit(whole, parts)
    close(whole.loglik, parts.loglik)


def test_the_start_of_each_row_shifts_the_rate_by_half_a_band():
    cohort = gompertz(persons=5000)
    exact = cohort.lexis.poisson("age", integrate=True)
    yearly = cohort.lexis.split(age=lexis.every(1)).lexis.poisson("age")
    shift = yearly.rate({"age": 70})["rate"] / exact.rate({"age": 70})["rate"]
    close(shift, np.exp(exact.params["age"] / 2), 0.005)


def test_long_rows_get_a_warning_with_both_remedies():
    with pytest.warns(lexis.LexisWarning, match=r"too long for 'age'.*integrate=True.*split\(age="):
        gompertz().lexis.split(age=lexis.every(5)).lexis.poisson("age")


@pytest.mark.filterwarnings("ignore:Aliased")
def test_a_timescale_that_is_0_at_every_start_is_too_long():
    with pytest.warns(lexis.LexisWarning, match="of the range of t"):
        gompertz().lexis.poisson("t")


@pytest.mark.parametrize("formula", ["I(per - age)", "I(age >= 70)", "sex"])
def test_long_rows_are_fine_where_the_terms_do_not_move(formula):
    assert gompertz().lexis.split(age=70).lexis.poisson(formula).converged


@pytest.mark.parametrize("step", ["I(age > 70)", "pd.cut(age, [0, 70, 200])"])
def test_a_step_just_after_a_break_gets_a_warning(step):
    with pytest.warns(lexis.LexisWarning, match="wrong side of the step"):
        gompertz().lexis.split(age=lexis.every(1)).lexis.poisson(step)


@pytest.mark.parametrize(
    "term",
    [
        "window(age, retired)",
        "I((age - retired).gt(0) & (age - retired).le(w))",
        "I(abs(age - retired - w / 2) < w / 2)",
        "I((age - retired) * (age - retired - w) < 0)",
    ],
)
def test_a_short_window_is_found_however_it_is_written(term):
    def window(age, retired):
        return (age > retired) & (age <= retired + w)

    w, cohort = 0.05, gompertz().head(150)
    start, end, dead = ends(cohort)
    opens = np.where(np.arange(150) % 5, (start + end) / 2, end - 0.02)
    fit = cohort.assign(retired=opens).lexis.poisson(term, integrate=True)
    time = (np.minimum(end, opens + w) - np.maximum(start, opens)).clip(0).sum()
    events = dead[end <= opens + w].sum()
    inside, outside = events / time, (dead.sum() - events) / ((end - start).sum() - time)
    np.testing.assert_allclose(np.exp(fit.params.cumsum()), [outside, inside], rtol=1e-6)
    found = fit.cumulative_hazard({"age": 60, "retired": 67.3}, 20)["cumulative_hazard"]
    np.testing.assert_allclose(found, (20 - w) * outside + w * inside, rtol=1e-6)


def test_a_short_smooth_peak_is_not_missed():
    term = "np.exp(-(((age - retired) / 0.05) ** 2))"
    cohort = gompertz().head(150)
    cohort = cohort.assign(retired=ends(cohort)[1] - 0.02 - np.arange(150) % 5)
    fit = cohort.lexis.poisson(term, integrate=True)
    (level, peak), k = fit.params, np.arange(1.0, 40)
    excess = 0.05 * np.sum(np.cumprod(peak / k) * np.sqrt(np.pi / k))  # exp(), as its series
    found = fit.cumulative_hazard({"age": 60, "retired": 67.3}, 20)["cumulative_hazard"]
    np.testing.assert_allclose(found, np.exp(level) * (20 + excess), rtol=1e-7)


def test_a_pole_that_differs_between_persons_is_reported():
    cohort = gompertz().head(50)
    cohort = cohort.assign(retired=ends(cohort)[1] - 0.01)
    with pytest.warns(lexis.LexisWarning, match="did not settle"):
        fit = cohort.lexis.poisson("np.log(abs(age - retired))", integrate=True)
    with pytest.warns(lexis.LexisWarning, match="did not settle"):
        fit.survival({"age": 60, "retired": 67}, 20)


def test_bs_beyond_its_bounds_names_a_way_out():
    with pytest.raises(lexis.LexisError, match="lower_bound= and upper_bound="):
        gompertz().lexis.poisson("bs(age, df=4)", integrate=True)


def test_what_integration_refuses():
    with pytest.raises(lexis.LexisError, match="cannot use lex_dur"):
        gompertz().lexis.poisson("I(age + lex_dur / 2)", integrate=True)
    fit = gompertz().lexis.poisson("sex", integrate=True)
    with pytest.raises(lexis.LexisError, match="not a GLM"):
        fit.to_statsmodels()
    with pytest.raises(lexis.LexisError, match="cannot be compared"):
        lexis.lr_test(fit, gompertz().lexis.poisson("1"))
    none = lexis.RateTable(pd.DataFrame({"age": [0, 70], "rate": [0.01, 0.0]}), ["age"])
    with pytest.raises(lexis.LexisError, match="events but a reference rate of 0"):
        gompertz().lexis.poisson("1", reference=none, integrate=True)
