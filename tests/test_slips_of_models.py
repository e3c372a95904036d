"""Models that can be fitted, but that answer another question than they seem to."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import lexis

DATES = ["1995-01-01", "2000-01-01", "2005-01-01", "2010-01-01"]


def warns(match):
    return pytest.warns(lexis.LexisWarning, match=match)


@cache
def mgus():
    data = lexis.datasets.load("mgus2").dropna(subset="hgb").iloc[::3]
    data = data.assign(age_dx=data["age"], high=data["hgb"] > 12)
    return data.lexis.define(
        entry={"dur": 0, "age": "age", "per": "dxyr"},
        duration=data["futime"] / 12,
        status="death",
        states={0: "A", 1: "D"},
    )


@cache
def progressed():
    fu = mgus()
    times = ((fu["ptime"] - 0.5) / 12).where(fu["pstat"] == 1)
    return fu.lexis.cut(times, "P", scale="dur", new_scale="tfp")


@cache
def register():
    return lexis.datasets.simulate_register(1000, seed=1).lexis.define(
        entry={"per": "entry"}, exit={"per": "exit"}, since={"age": "birth"}, status="dead"
    )


def models(fu):
    return [
        fu.lexis.poisson,
        lambda formula: fu.lexis.cox(formula, scale="dur"),
        lambda formula: fu.lexis.parametric(formula, "weibull", scale="dur"),
    ]


@pytest.mark.parametrize(("width", "year"), [(5, 2000), (1, 2004)])
def test_a_step_some_hours_after_new_year(width, year):
    rows = register().lexis.split(per=lexis.every(width, calendar=True)).lexis
    with warns("some hours after the start"):
        rows.poisson(f"I(per >= {year})")
    table = rows.tabulate(by="per_band")
    before = table[table["per_band"] < year].sum()
    rate = np.exp(rows.poisson(f"I(per_band >= {year})").params["Intercept"])
    assert rate == pytest.approx(before["events"] / before["person_time"])
    assert rows.poisson("I(per >= 2005)").converged  # 1 January 2005 is 2005.0007


def test_a_level_that_is_reached_only_inside_the_rows():
    rows = register().lexis.split(per=lexis.every(1, calendar=True)).lexis
    with warns("some hours after the start"):
        rows.poisson("C(np.floor(per / 4))")


@pytest.mark.parametrize("step", ["I(per_band >= 2000)", "I(per_band > 2005)"])
def test_bands_from_dates_beside_whole_years(step):
    rows = register().lexis.split(per=DATES).lexis
    for fit in (
        rows.poisson,
        lambda formula: rows.cox(formula, scale="age"),
        lambda formula: lexis.poisson(rows.tabulate(by="per_band"), formula),
    ):
        with warns("holds the dates of the breaks"):
            fit(step)
    assert rows.poisson("I(per_band >= 2005) + I(per_band > 1999)").converged


def test_a_whole_year_names_the_band_that_starts_on_its_first_day():
    rows = register().lexis.split(per=DATES).lexis
    rates = rows.rates(by="per_band")["rate"].to_numpy()[-3:]
    fit = rows.poisson("C(per_band)")
    for years in ([2000, 2005, 2010], DATES[1:]):
        np.testing.assert_allclose(fit.rate({"per": years})["rate"], rates)
        np.testing.assert_allclose(fit.hazard({"per": years})["hazard"], rates)


def test_a_step_inside_the_rows():
    rows = register().lexis.split(age=lexis.every(5)).lexis
    for step in ("I(age >= 67)", "pd.cut(age, [0, 67, 200], right=False)"):
        with warns("changes inside them"):
            rows.poisson(step)
    assert rows.poisson("I(age >= 65)").converged
    assert (
        register()
        .lexis.split(per=lexis.every(0.5, calendar=True))
        .lexis.poisson("I(age >= 67)")
        .converged
    )


def test_not_of_an_integer_and_the_product_of_a_term_with_itself():
    for fit in models(mgus()):
        with warns("turns 0 and 1 into -1 and -2"):
            fit("I(~pstat)")
        assert fit("I(~high) + I(~pstat & high)").converged
    for formula in ("hgb * hgb", "hgb + hgb:hgb"):
        with warns(r"is just hgb\. For its square"):
            mgus().lexis.poisson(formula)


def test_a_boolean_within_which_an_effect_is_nested():
    for fit in models(mgus()):
        for formula in ("high + high:age_dx", "high + sex:high", "age_dx:I(hgb > 12)"):
            with warns("no effect where it is False"):
                fit(formula)
        nested, crossed = fit("C(high) + C(high):age_dx"), fit("high * age_dx")
        assert nested.loglik == pytest.approx(crossed.loglik)
        assert fit("high + I(1 * high):age_dx").converged


def test_products_with_booleans_that_leave_nothing_out():
    fu = mgus().assign(dose=lambda d: d["high"] * d["age_dx"])
    rows = fu.lexis.split(dur=[0, 2]).lexis
    for formula in ("high:C(dur_band)", "hgb:I(dur_band < 2) + hgb:I(dur_band >= 2)", "high:dose"):
        assert rows.cox(formula, scale="dur").converged
    assert rows.cox("high:sex", scale="dur", strata="sex").converged
    with warns("no effect where it is False"):
        rows.cox("hgb:I(dur_band >= 2)", scale="dur")


@pytest.mark.parametrize("term", ["scale(age_dx)", "I(hgb > hgb.median())", "bs(hgb, df=4)"])
def test_summaries_of_rows_that_repeat_persons(term):
    rows = mgus().lexis.split(dur=lexis.every(2))
    for whole, split in zip(models(mgus()), models(rows), strict=True):
        assert whole(term).converged
        with warns("over rows that repeat persons"):
            split(term)


def test_summaries_of_what_changes_within_persons():
    rows = mgus().lexis.split(dur=lexis.every(0.5)).assign(dose=lambda d: d["dur"] * d["hgb"])
    assert rows.lexis.poisson("bs(age, df=3) + scale(dur) + poly(dose, 2)").converged
    assert rows.lexis.cox("scale(dose)", scale="dur").converged


@pytest.mark.slow
def test_summaries_on_each_library(backend):
    rows = backend(mgus().lexis.split(dur=lexis.every(5))).lexis
    assert rows.poisson("center(hgb) + poly(age_dx, 2) + I(dxyr / dxyr.max())").converged
    with warns("over rows that repeat persons"):
        rows.poisson("scale(hgb)")


def test_an_effect_that_seems_to_follow_the_timescale_of_a_cox_model():
    with warns("reads age at entry"):
        mgus().lexis.cox("sex + sex:I(age >= 80)", scale="age")
    assert mgus().lexis.cox("sex * age_dx + I(per - age)", scale="age").converged
    assert mgus().lexis.cox("sex + age", scale="age").converged


@pytest.mark.slow
def test_the_time_before_a_clock_starts_in_its_first_band(backend):
    rows = progressed().lexis.split(tfp=[0, 1]).assign(ill=lambda d: d["lex_from"] == "P")
    with warns("one level of C\\(tfp_band\\) holds both"):
        backend(rows).lexis.poisson("sex + C(tfp_band)", to="D")
    for marker in ("lex_from", "ill"):
        assert backend(rows).lexis.poisson(f"{marker} + C(tfp_band)", to="D").converged
    assert backend(rows).lexis.poisson("C(tfp_band)", to="D", from_="P").converged


def test_the_time_before_a_clock_starts_in_other_models():
    rows = progressed().lexis.split(tfp=[0, 1]).lexis
    with warns("holds both"):
        rows.cox("C(tfp_band)", scale="dur", to="D")
    with warns("holds both"):
        lexis.poisson(rows.tabulate(by="tfp_band", to="D"), "C(tfp_band)", scales="tfp")
    assert rows.cox("C(tfp_band)", scale="dur", to="D", strata="lex_from").converged


def test_a_fit_that_pools_states_which_the_multistate_model_keeps_apart():
    def fit(formula="sex", **states):
        return progressed().lexis.poisson(formula, **states)

    ill, pooled, after = fit(to="P"), fit(to="D"), fit(to="D", from_="P")
    for more in ({"P->D": after}, {}):
        with warns("pools 'A' with 'P'"):
            lexis.Multistate({"A->P": ill, "A->D": pooled, **more})
    lexis.Multistate({"A->P": ill, "A->D": pooled, "P->D": pooled})
    lexis.Multistate({"A->P": ill, "A->D": fit("lex_from", to="D"), "P->D": after})
    lexis.Multistate({"A->D": pooled})


def test_rate_tables_that_do_not_follow_the_cohort():
    rates = lexis.datasets.load("us_mortality")
    with warns("timescale 'age' in by="):
        mgus().lexis.smr(lexis.RateTable(rates, {"per": "year"}, by=["sex", "age"]))
    us = lexis.RateTable(rates, {"age": "age", "per": "year"}, by="sex")
    with warns("years need their century"):
        mgus().assign(per=lambda d: d["per"] - 1900).lexis.smr(us, outside="nearest")


def test_a_forgotten_unit_and_an_alpha_for_a_level():
    with warns("say so with unit="):
        lexis.cumulative_risk([60, 70, 80], disease=[50, 100], death=[200, 600])
    for call in (mgus().lexis.rates, mgus().lexis.poisson("sex").table):
        with warns("For 95% limits, pass level=0.95"):
            call(level=0.05)


def test_smr_tests_leave_out_the_totals_of_a_table():
    counts = lexis.grid(dose=[0, 1, 5], sex=["F", "M"]).assign(
        events=[10, 12, 20, 25, 30, 31], person_time=15.0
    )
    table = lexis.rates(counts, by=["dose", "sex"], totals=True)
    columns = {"strata": "sex", "observed": "events", "expected": "person_time"}
    pd.testing.assert_frame_equal(
        lexis.smr_tests(table, "dose", **columns),
        lexis.smr_tests(counts, "dose", **columns),
    )


@pytest.mark.parametrize("curve", ["ns(age_dx, df=3)", "lspline(age_dx, df=2, ref=70)"])
def test_a_report_says_where_on_a_spline_a_ratio_holds(curve):
    fit = mgus().lexis.poisson(f"sex * {curve}")
    age = 70 if "ref" in curve else fit.knots[curve][0]
    text = str(lexis.report(fit, digits=4))
    ratio = fit.ratio({"sex": "M", "age_dx": age}, {"sex": "F"})["ratio"].item()
    assert f"The ratio of sex is that where age_dx is {age:.6g}." in text
    assert f"{ratio:.4f} (" in text and "or 0" not in text


def test_a_report_gives_the_mean_ratio_over_a_smooth():
    fit, dead = mgus().lexis.poisson("s(age_dx, by=sex)"), mgus().query("lex_to == 'D'")
    logs = np.log(fit.ratio({"sex": "M", "age_dx": dead["age_dx"]}, {"sex": "F"})["ratio"])
    text = str(lexis.report(fit, digits=4))
    assert "geometric mean over age_dx" in text and f"{np.exp(logs.mean()):.4f} (" in text


def test_reports_of_an_edited_table_and_of_sampled_sets():
    table = mgus().lexis.rates(by="sex")
    with warns("rate lies outside its own limits"):
        assert "100%" not in str(lexis.report(table.assign(rate=table["rate"] * 1000)))
    young = mgus().lexis.restrict(dur=(0, 5))
    fit = young.lexis.sample_controls(1, scale="dur", seed=1).lexis.cox("sex", strata="lex_set")
    assert "Person-time" not in str(lexis.report(fit))


def test_a_raw_cohort_as_new_data_starts_at_its_exits():
    lung = lexis.datasets.load("lung")
    fu = lung.lexis.define(exit={"time": "time"}, status=lung["status"] == 2)
    starts = lexis.grid(time=[30, 60], age=[60, 70], sex=1, other=[1, 2])
    for fit in (
        fu.lexis.cox("age + sex"),
        fu.lexis.parametric("age + sex", "weibull"),
        fu.lexis.poisson("age + sex + time", integrate=True),
    ):
        for raw in (lung.head(1), lung.head(2), lung[["time", "status", "age", "sex"]]):
            with warns("seems to hold the times of exit"):
                fit.survival(raw, after=1)
        model = lexis.Multistate({"Alive->Dead": fit})
        with warns("seems to hold the times of exit"):
            model.probabilities(lung.head(2).assign(lex_from="Alive"), after=1)
        for meant in (fu, starts, lung.assign(time=30), lung[["time", "age", "sex"]].head(2)):
            assert (fit.survival(meant, after=30)["survival"] < 1).all()


def test_a_prediction_on_age_that_was_given_no_age():
    cox = mgus().lexis.cox("sex", scale="age")
    weibull = mgus().lexis.parametric("sex", "weibull", scale="age")
    for fit, after in ((cox, 5), (cox, [5, 50]), (weibull, [5, 10])):
        with warns("starts at age 0"):
            fit.survival({"sex": "F"}, after=after)
        assert fit.survival({"sex": "F"}, at={"age": [0, 80]})["survival"][1] < 1


def test_simulated_lives_keep_the_exposure_that_their_rates_saw():
    fu = pd.DataFrame({"t": [10]}).lexis.define(exit={"t": "t"})
    start = fu.lexis.add_exposure(pd.DataFrame({"lex_id": [1], "start": -2, "end": 20}), "dust")
    lives = lexis.Multistate({"At risk->Dead": 0.0}).simulate(start, 1, until=5, seed=1)
    scale = lives["lex_scales"].iloc[0]
    assert lives.lexis.split(**{scale: [1, 2]})["dust_total"].tolist() == [2, 2, 2]


def test_keys_and_terms_that_do_not_mean_what_they_seem_to():
    table = pd.DataFrame({"t": range(1, 7), "d": 1, "c": [1, 2, None] * 2, "g": [1, 2, 2] * 2})
    fu = table.lexis.define({"time": 0}, duration="t", status="d")
    for key in (fu["c"] > 1.2, lambda rows: rows["c"] > 1.2):
        with warns("where the value that it compares is missing"):
            fu.lexis.rates(by={"high": key})
    for key in (fu["c"].isna(), lambda rows: rows["c"].fillna(0) > 1.2):
        fu.lexis.rates(by={"high": key})
    with warns("print alike"):
        fu.assign(g=[1, "1"] * 3).lexis.rates(by="g")
    with warns("is a straight line"):
        fu.lexis.poisson("ns(g, knots=[1, 2])")
    with pytest.raises(lexis.LexisError, match=r"write I\(g.cat.codes\)"):
        fu.lexis.poisson("g.cat.codes")
    assert fu.lexis.poisson("C(g)").rate({"g": np.float32(2)})["rate"][0] == pytest.approx(4 / 16)


def test_follow_up_that_begins_inside_a_square_of_apc():
    random = np.random.default_rng(1)
    time = random.exponential(20, 3000)
    persons = pd.DataFrame(
        {"a": random.uniform(35, 75, 3000), "t": time.clip(0, 21), "d": time < 21}
    )
    fu = persons.lexis.define(entry={"age": "a", "per": 1999}, duration="t", status="d")
    with pytest.warns(lexis.LexisWarning, match="taken at 1997.5 hold follow-up around 1999.5"):
        fu.lexis.apc("age", "per", width=5, df=2)
    fu.lexis.restrict(per=(2000, None)).lexis.apc("age", "per", width=5, df=2)


def test_a_clock_that_only_a_table_has():
    table = pd.DataFrame({"tfi": [0, 1], "events": [20, 5], "person_time": 100})
    rates = {"Well->Ill": 0.1, "Ill->Dead": lexis.poisson(table, "C(tfi)", scales=["tfi"])}
    start = {"lex_from": "Well", "tfi": 0}
    with pytest.warns(lexis.LexisWarning, match="clocks={'tfi': 'Ill'}"):
        lexis.Multistate(rates).probabilities(start, after=1)
    found = lexis.Multistate(rates, clocks={"tfi": []}).probabilities(start, after=1, states="Ill")
    assert found["probability"][0] == pytest.approx(np.exp(-0.1) - np.exp(-0.2))


@pytest.mark.parametrize("multistate", [False, True])
def test_a_reference_keeps_its_own_weights(multistate):
    table = pd.DataFrame({"x": [0, 1], "events": [10, 20], "person_time": 100})
    fit = lexis.poisson(table, "x", scales=[])
    model = lexis.Multistate({"Well->Dead": fit})
    predict = (
        (lambda *a, **k: model.probabilities(*a, states="Well", **k))
        if multistate
        else fit.survival
    )
    first = pd.DataFrame({"lex_from": "Well", "x": [0, 1], "w": [1, 1], "g": ["a", "a"]})
    options = {"after": 1, "average": True, "weights": "w"}
    found = predict(first, reference=first.assign(x=[1, 0], w=[3, 1]), **options)
    assert found["difference"][0] == pytest.approx((np.exp(-0.1) - np.exp(-0.2)) / 4)
    with pytest.warns(lexis.LexisWarning, match="whatever its own g"):
        predict(first, reference=first.assign(x=[1, 0], g=["a", "b"]), by="g", **options)
