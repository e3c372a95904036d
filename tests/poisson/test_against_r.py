"""Fits, contrasts and tests against R's glm and Epi, statsmodels, and published figures."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import lexis
from tests.poisson.cohorts import KNOTS, close, limits, mgus_rows
from tests.support import answer, public_data, to_pandas

MODELS = {
    "spline": "ns(a, knots=KNOTS) + sex + hgb",
    "interaction": "ns(a, knots=KNOTS) * sex",
    "scales": "I(a - 70) + ns(t, knots=[0, 2, 8, 20]) + I(per - 1990)",
    "centred": "ns(a, knots=KNOTS, ref=70) + C(sex, ref='M')",
    "bands": "C(np.minimum(t_band // 5, 3)) + sex",
    "linear": "lspline(a, knots=[70, 85])",
    "no_intercept": "0 + sex + sex:I(a - 70)",
    "weighted": "a + sex",
}


def in_r(name):
    return answer("poisson_coefficients").query("model == @name")


def printed(actual, shown, digits):
    np.testing.assert_allclose(np.asarray(actual, float), shown, rtol=0, atol=0.51 * 10.0**-digits)


@pytest.mark.parametrize("name", MODELS)
def test_coefficients_are_those_of_glm(name):
    fit = mgus_rows().lexis.poisson(MODELS[name], weights="w" if name == "weighted" else None)
    expected = in_r(name)
    close(fit.params, expected["estimate"])
    close(fit.table()["se"], expected["se"], 1e-6)
    close([fit.loglik, fit.aic], expected[["loglik", "aic"]].iloc[0])


def test_the_last_of_three_linear_terms_is_aliased_as_in_glm():
    with pytest.warns(lexis.LexisWarning, match="Aliased, and so not estimated: 't'"):
        fit = mgus_rows().lexis.poisson("a + dx + t")
    close(fit.params, in_r("aliased")["estimate"], 1e-7)
    close(fit.aic, in_r("aliased")["aic"].iloc[0])
    assert fit.aliased == ["t"]
    other, person = mgus_rows().lexis.poisson("dx + t"), {"a": 70, "dx": 60, "t": 10}
    close(limits(fit.rate(person), "rate"), limits(other.rate(person), "rate"))
    close(fit.survival(person, 5), other.survival(person, 5))


def test_contrasts_are_those_of_epi():
    fit = mgus_rows().lexis.poisson(MODELS["interaction"])
    men = {"a": range(50, 101, 10), "sex": "M"}
    ours = [
        limits(fit.rate(men), "rate"),
        limits(fit.ratio(men, {"sex": "F"}), "ratio"),
        limits(fit.ratio(men, {"a": 70}), "ratio"),
        limits(fit.cumulative_hazard({"a": 60, "sex": "M"}, [5, 20], 0.5), "cumulative_hazard"),
    ]
    close(np.concatenate(ours), limits(answer("poisson_contrasts"), "value"), 1e-6)


def test_tests_are_those_of_r():
    large = mgus_rows().lexis.poisson(MODELS["interaction"])
    small = mgus_rows().lexis.poisson("ns(a, knots=KNOTS) + sex")
    tests = [large.wald("ns(a,knots=KNOTS):sex"), lexis.lr_test(large, small)]
    close([test.statistic for test in tests], answer("poisson_tests")["statistic"], 1e-6)
    assert [test.df for test in tests] == [3, 3]
    assert large.wald("sex").df == 1
    assert large.wald("a").df == 6


def with_statsmodels(formula, rows, **options):
    offset = np.log(rows["person_time"])
    return smf.glm(formula, rows, family=sm.families.Poisson(), offset=offset).fit(**options)


@pytest.mark.parametrize("spline", ["lexis.ns(a, knots=KNOTS)", "lexis.ns(a, df=3)"])
def test_split_rows_and_splines_go_straight_into_statsmodels(eager, spline):
    rows = to_pandas(eager(mgus_rows()).lexis.glm_data())
    theirs = with_statsmodels(f"events ~ {spline} + hgb", rows, tol=1e-12)
    knots = KNOTS if "knots" in spline else rows["a"].quantile([1 / 8, 3 / 8, 5 / 8, 7 / 8])  # noqa: F841
    ours = mgus_rows().lexis.poisson("ns(a, knots=knots) + hgb")
    close(ours.params, theirs.params)
    close(ours.table()["se"], theirs.bse, 1e-6)
    new = pd.DataFrame({"a": [40.0, 50.0, 90.0], "hgb": 13.0})
    close(theirs.predict(new), ours.rate(new)["rate"])
    close(theirs.predict(new[1:2]), ours.rate(new)["rate"][1:2])


def test_cluster_errors_are_those_of_statsmodels():
    rows, fit = mgus_rows().lexis.glm_data(), mgus_rows().lexis.poisson("a + hgb", cluster="dxyr")
    settings = {"groups": rows["dxyr"], "use_correction": False}
    theirs = with_statsmodels("events ~ a + hgb", rows, cov_type="cluster", cov_kwds=settings)
    assert fit.clusters == rows["dxyr"].nunique()
    close(fit.cov, theirs.cov_params() * fit.clusters / (fit.clusters - 1))


@pytest.mark.parametrize(
    "options", [{}, {"weights": "w"}, {"cluster": "lex_id"}, {"weights": "w", "cluster": "lex_id"}]
)
def test_to_statsmodels_is_the_same_fit(options):
    fit = mgus_rows().lexis.poisson(MODELS["spline"], **options)
    results = fit.to_statsmodels()
    assert results.params.index.tolist() == fit.params.index.tolist()
    close(results.params, fit.params)
    close(results.cov_params(), fit.cov)
    close([results.llf, results.nobs], [fit.loglik, fit.rows])


def test_lung():
    lung = lexis.datasets.load("lung").lexis.define(
        exit={"t": "time"}, status="status", states={1: "Alive", 2: "Dead"}
    )
    formula = "ns(t, knots=[0, 25, 75, 150, 250, 500, 1000]) + age + sex"
    fit = lung.lexis.split(t=lexis.every(10)).lexis.poisson(formula)
    assert fit.rows == 7071
    effects = fit.table().loc[["age", "sex"], ["estimate", "se"]]
    printed(effects, [[0.01638155, 0.00920523], [-0.51175270, 0.16744970]], 8)
    rates = fit.rate({"t": [100, 360], "age": 60, "sex": 1}, unit=365.25)
    expected = [[0.721366, 0.459066, 1.133537], [1.201446, 0.852889, 1.692450]]
    printed(limits(rates, "rate"), expected, 6)
    hazard = fit.cumulative_hazard({"t": 0, "age": 60, "sex": 1}, [100, 360, 730], step=10)
    expected = [
        [0.156828, 0.109240, 0.225145],
        [0.948896, 0.760942, 1.183275],
        [2.510211, 1.979068, 3.183903],
    ]
    printed(limits(hazard, "cumulative_hazard"), expected, 6)


def test_a_published_rate_ratio(backend):
    table = backend({"deaths": [17, 28], "years": [843.7, 632.3], "x": [0, 1]})
    fit = lexis.poisson(table, "x", events="deaths", person_time="years")
    printed(fit.table().loc["x", "ratio"], 2.198, 3)
    printed(fit.table().loc["x", ["lower", "upper"]], [1.20, 4.02], 2)
    printed(limits(fit.rate({"x": 0}, unit=1000), "rate"), [[20.1, 12.5, 32.4]], 1)


def colon(table, dead):
    table = table.assign(years=table["surv_mm"] / 12, dead=dead)
    return table.lexis.define(exit={"t": "years"}, status="dead")


def test_colon_by_stage():
    table = public_data("colon")
    rows = colon(table, table["status"].str.startswith("Dead")).lexis.split(t=range(1, 9))
    ratios = rows.lexis.poisson("I(stage == 'Distant') + C(t_band)").table()
    printed(ratios["ratio"].iloc[:3], [0.2569548, 4.1281424, 0.5954304], 7)
    # The published 3.9685036 and 4.2942028 are glm's at its default tolerance, where its errors
    # come from the step before the last. These are glm's with epsilon = 1e-14.
    printed(ratios[["lower", "upper"]].iloc[1], [3.96849828, 4.29420867], 8)


LOCALISED = "C(sex, ref='Male') + agegrp + year8594 + C(t_band)"


def localised():
    table = public_data("colon").query("stage == 'Localised'")
    return colon(table, table["status"] == "Dead: cancer")


@pytest.mark.filterwarnings("ignore:There are no events where C.t_band")
def test_colon_split_yearly():
    fit = localised().lexis.split(t=lexis.every(1)).lexis.poisson(LOCALISED)
    printed(fit.params.iloc[1:6], [-0.0930, -0.0503, 0.2959, 0.8280, -0.2789], 4)


def test_colon_split_at_event_times():
    cohort = localised()
    times = np.unique(cohort["lex_dur"][cohort["dead"]])
    fit = cohort.lexis.split(t=times[:-1]).lexis.poisson(LOCALISED)
    printed(fit.params.iloc[1:6], [-0.0889, -0.0525, 0.2904, 0.8093, -0.2814], 4)
