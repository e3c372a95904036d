"""What goes into a fit: rows, formulas, weights, stacked frames and tables, and bad input."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import lexis
from lexis.inference import newton
from tests.cohorts import people, seeds
from tests.poisson.cohorts import close, gompertz, mgus, mgus_rows, same_fit, us_rates
from tests.support import rows


def illness():
    return gompertz().lexis.cut("ill", "Ill", scale="per").lexis.split(age=lexis.every(0.5))


def test_glm_data_keeps_the_rows_at_risk(backend):
    cohort = people(backend, [0, 0], [10, 3], [1, 0], ill=[4, None]).lexis.cut("ill", "Ill")
    columns = ["lex_id", "events", "person_time"]
    assert rows(cohort.lexis.glm_data(), *columns) == [(1, 0, 4), (1, 1, 6), (2, 0, 3)]
    assert rows(cohort.lexis.glm_data("Ill", "Well"), *columns) == [(1, 1, 4), (2, 0, 3)]
    stacked = cohort.lexis.stack().lexis.glm_data()
    assert rows(stacked, *columns) == [(1, 1, 4), (2, 0, 3), (1, 1, 6)]


def test_glm_data_has_no_empty_states_and_overwrites_nothing():
    assert list(illness().lexis.glm_data()["lex_from"].cat.categories) == ["Well", "Ill"]
    cohort = gompertz().assign(events=7)
    with pytest.raises(lexis.LexisError, match="overwrite the column 'events'.*events="):
        cohort.lexis.glm_data()
    assert cohort.lexis.glm_data(events="d")[["events", "d"]].max().tolist() == [7, 1]


def test_unused_categories_make_no_columns_and_states_keep_their_order():
    cohort = illness().astype({"sex": pd.CategoricalDtype(["X", "M", "F"])})
    names = ["Intercept", "sex[T.F]", "lex_from[T.Ill]"]
    for frame in (cohort, cohort.astype({"lex_from": str, "lex_to": str})):
        assert frame.lexis.poisson("sex + lex_from").params.index.tolist() == names


@pytest.mark.parametrize("level", ["A", "C"])
def test_a_level_with_no_events_is_named_and_the_others_are_right(level):
    cohort = illness()
    cohort["g"] = np.where(cohort["lex_id"] % 2, "B1", "B2")
    cohort.loc[~cohort["dead"] & (cohort["lex_id"] % 5 == 0), "g"] = level
    with pytest.warns(lexis.LexisWarning, match=f"no events where g is '{level}'"):
        fit = cohort.lexis.poisson("age + g", cluster="lex_id")
    without = cohort[cohort["g"] != level].lexis.poisson("age + g")
    new = {"age": 70, "g": ["B1", "B2"]}
    close(fit.rate(new)["rate"], without.rate(new)["rate"])
    close(fit.params["age"], without.params["age"])
    assert fit.rate({"age": 70, "g": level})[["rate", "upper"]].round(6).values.tolist() == [
        [0, np.inf]
    ]


def test_an_empty_cell_of_an_interaction_and_a_numeric_indicator_are_named():
    table = pd.DataFrame({"g": list("AABB"), "h": list("XYXY"), "events": [3, 4, 5, 0]})
    table = table.assign(person_time=10, x=[0, 0, 0, 1])
    with pytest.warns(lexis.LexisWarning, match="where g is 'B' and h is 'Y'\\."):
        lexis.poisson(table, "g * h")
    with pytest.warns(lexis.LexisWarning, match="infinite.*: 'x'\\."):
        fit = lexis.poisson(table, "x")
    close(fit.table().iloc[0, :2], [np.log(0.4), 12**-0.5])


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 1)
    with pytest.warns(lexis.LexisWarning, match="did not converge.*'age'"):
        fit = illness().lexis.poisson("age")
    assert not fit.converged
    assert "did not converge" in repr(fit)


def test_rates_that_differ_by_orders_of_magnitude():
    table = pd.DataFrame(
        {"g": list("ABC"), "events": [1e9, 1, 50], "person_time": [1e9, 1e9, 1e-3]}
    )
    fit = lexis.poisson(table, "g")
    close(np.log(fit.rate(table[["g"]])["rate"]), np.log([1, 1e-9, 5e4]), 1e-6)


@pytest.mark.parametrize("formula", ["x", "I(x > 1.5)", "np.log(x)"])
def test_missing_covariates_are_counted(backend, formula):
    cohort = people(backend, [0] * 4, [1, 2, 3, 4], [1, 1, 1, 0], x=[1, 2, None, None])
    message = r"2 rows \(lex_id 3, 4\) with 1 event and 7 person-years.*'x'"
    with pytest.warns(lexis.LexisWarning, match=message):
        fit = cohort.lexis.poisson(formula)
    close(fit.rate({"x": [1, 2]})["rate"], [1, 0.5])


@pytest.mark.parametrize("integrate", [False, True])
def test_undefined_terms_are_counted_too(backend, integrate):
    cohort = people(backend, [0] * 3, [1, 2, 3], x=[1, 2, -1], g=list("AAB"))
    with (
        pytest.warns(lexis.LexisWarning, match="1 row .*3 person-years.*np.log"),
        pytest.warns(lexis.LexisWarning, match="2 clusters are too few"),
    ):
        fit = cohort.lexis.poisson("np.log(x) + g", integrate=integrate, cluster="lex_id")
    close(fit.params, [0, -1])


def test_calendar_years_lose_no_precision():
    raw = mgus_rows().lexis.poisson("per + I(per**2) + I(per**3)")
    centred = mgus_rows().lexis.poisson("I(per - 1985) + I((per - 1985)**2) + I((per - 1985)**3)")
    close(raw.loglik, centred.loglik, 1e-11)
    close(*(fit.rate({"per": [1965, 1999]}) for fit in (raw, centred)), 1e-8)


def test_knots_lie_at_quantiles_of_the_events_and_stay_fixed():
    cohort, chosen = illness(), [55, 70, 85]
    ages = cohort.lexis.exit("age")[cohort["lex_to"] == "Dead"]
    fit = cohort.lexis.poisson("ns(age, df=3)")
    close(fit.knots["ns(age, df=3)"], np.quantile(ages, [1 / 8, 3 / 8, 5 / 8, 7 / 8]))
    fit = cohort.lexis.poisson("ns(age, knots=chosen, ref=70)")
    chosen.append(90)
    close(np.log(fit.rate({"age": 70})["rate"]), [fit.params["Intercept"]])


@settings(max_examples=10)
@given(seeds)
def test_weights_count_rows_and_a_table_is_its_rows(seed):
    cohort = gompertz(seed, 200).lexis.split(age=[70])
    copies = np.random.default_rng(seed).integers(0, 4, len(cohort))
    repeated, formula = cohort.iloc[np.arange(len(cohort)).repeat(copies)], "C(age_band) + sex"
    repeated = repeated.assign(lex_id=range(len(repeated)))
    weighted, plain = cohort.lexis.poisson(formula, weights=copies), repeated.lexis.poisson(formula)
    same_fit(weighted, plain)
    close(weighted.loglik, plain.loglik)
    same_fit(lexis.poisson(repeated.lexis.tabulate("sex", age=[70]), formula), plain)


def test_the_full_interaction_on_a_stack_equals_the_separate_fits():
    cohort, terms = illness(), "ns(age, knots=[60, 70, 85]) + sex"
    joint = cohort.lexis.stack().lexis.poisson(f"lex_transition * ({terms})")
    new, loglik = {"age": [60, 80], "sex": "M"}, 0
    for source, target in [("Well", "Ill"), ("Well", "Dead"), ("Ill", "Dead")]:
        alone = cohort.lexis.poisson(terms, target, source)
        together = joint.rate({**new, "lex_transition": f"{source}->{target}"})
        close(together.iloc[:, -3:], alone.rate(new).iloc[:, -3:])
        loglik += alone.loglik
    close(joint.loglik, loglik)


def test_a_shared_baseline_on_a_stack():
    stacked = illness().lexis.stack().lexis.poisson("age + lex_transition", to="Dead")
    plain = illness().lexis.poisson("age + lex_from")
    close(stacked.table(), plain.table())


@pytest.mark.parametrize("outside", ["nearest", "drop"])
@pytest.mark.parametrize("integrate", [False, True])
@pytest.mark.filterwarnings("ignore:Left out .* no rates")
def test_follow_up_outside_the_reference(outside, integrate):
    rates = lexis.RateTable(us_rates().frame.query("per < 1990"), ["a", "per"], "sex")
    with pytest.raises(lexis.LexisError, match="no rates for per 1990"):
        mgus().lexis.poisson("1", reference=rates)
    fit = mgus().lexis.poisson("1", reference=rates, outside=outside, integrate=integrate)
    smr = mgus().lexis.smr(rates, outside=outside)
    close([fit.events, fit.expected], smr[["observed", "expected"]].iloc[0])
    close(fit.rate()["rate"], smr["smr"])


def test_lr_test_refuses_other_rows():
    cohort = illness()
    small = cohort.lexis.poisson("1")
    assert lexis.lr_test(small, cohort.iloc[::-1].lexis.poisson("sex")).df == 1
    for other in (
        cohort.iloc[1:].lexis.poisson("sex"),
        cohort.lexis.poisson("sex", weights=2),
        cohort.lexis.poisson("sex", to="Ill"),
    ):
        with pytest.raises(lexis.LexisError, match="different rows"):
            lexis.lr_test(small, other)


def test_to_statsmodels_notices_a_changed_frame():
    cohort = gompertz()
    fit = cohort.lexis.poisson("retired")
    cohort["retired"] = cohort["retired"] + 30
    with pytest.raises(lexis.LexisError, match="has changed"):
        fit.to_statsmodels()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("dead ~ sex", {}, "right-hand side alone"),
        ("sexx", {}, "Did you mean 'sex'"),
        ("nss(age, df=2)", {}, "Did you mean 'ns'"),
        ("factor(sex)", {}, r"Write C\(x\)"),
        ("ns(age)", {}, "either knots= or df="),
        ("np.log(t)", {}, "infinite where t is 0.*integrate=True"),
        ("pd.qcut(retired, 3)", {}, "depends on the other rows"),
        ("C(sex, ref='X')", {}, "reference level 'X'"),
        ("0", {}, "no terms"),
        ("sex", {"weights": -1}, "0 or more, but is -1"),
        ("sex", {"weights": 0}, "no rows at risk"),
        ("sex", {"cluster": np.nan}, "cluster is missing"),
        ("sex", {"cluster": 1}, "one value only"),
        ("sex", {"reference": "rates.csv"}, "must be a RateTable"),
        ("sex", {"to": "Well", "from_": "Well"}, "no events"),
    ],
)
def test_bad_arguments(formula, options, message):
    with pytest.raises(lexis.LexisError, match=message):
        gompertz().lexis.poisson(formula, **options)


def test_an_empty_frame(backend):
    with pytest.raises(lexis.LexisError, match="no rows at risk"):
        backend(gompertz().iloc[:0]).lexis.poisson("ns(age, df=2) + sex")


@pytest.mark.parametrize(
    ("events", "person_time", "message"),
    [
        ([1, 2], [5, 0], "events but no person-time in 1 row"),
        ([1, None], [5, 5], "events 'events' must be a finite number"),
        ([1, 2], [5, -5], "0 or more, but is -5"),
        (["1", "<5"], [5, 5], "must hold numbers"),
    ],
)
def test_bad_tables(eager, events, person_time, message):
    with pytest.raises(lexis.LexisError, match=message):
        lexis.poisson(eager({"events": events, "person_time": person_time}), "1")


def test_a_missing_band_in_a_table_is_a_waiting_clock_only_if_named_as_one():
    cut = gompertz().lexis.cut("ill", "Ill", scale="per", new_scale="tfi")
    table, formula = cut.lexis.tabulate("lex_from", tfi=[0, 3]), "lex_from + C(tfi_band)"
    on_rows = cut.lexis.split(tfi=[0, 3]).lexis.poisson(formula)
    same_fit(lexis.poisson(table, formula, scales="tfi"), on_rows)
    with pytest.warns(lexis.LexisWarning, match="Left out 1 row .*'tfi_band'"):
        lexis.poisson(table, formula)


def test_empty_cells_of_a_table_make_no_columns():
    table = pd.DataFrame({"g": ["A", "B"], "events": [2, 0], "person_time": [10, 0]})
    close(np.exp(lexis.poisson(table, "g").params), [0.2])


def test_weights_that_cannot_be_counts_ask_for_robust_errors():
    cohort = people(pd.DataFrame, [0] * 3, [1, 2, 3], w=[0.5, 1, 1])
    with pytest.warns(lexis.LexisWarning, match="not whole numbers.*cluster="):
        close(cohort.lexis.poisson("1", weights="w").params, [np.log(2.5 / 5.5)])


@pytest.mark.parametrize(
    ("small", "large", "message"),
    [
        ("sex", "ns(a, df=3)", "has 'sex'"),
        ("ns(a, knots=[60, 70, 90])", "ns(a, knots=[60, 75, 80, 90])", "has the knots 70"),
    ],
)
def test_a_likelihood_ratio_test_of_models_that_look_unnested(small, large, message):
    with pytest.warns(lexis.LexisWarning, match=f"Only the smaller model {message}"):
        lexis.lr_test(mgus_rows().lexis.poisson(small), mgus_rows().lexis.poisson(large))


def test_a_date_names_the_reference_band():
    cohort = people(pd.DataFrame, [1980] * 2, [1984, 1989])
    split = cohort.lexis.split(t=["1980-01-01", "1985-01-01"])
    fit = split.lexis.poisson("C(t_band, ref='1985-01-01')")
    close(fit.params.iloc[0], -np.log(1989 - (1970 + 5479 / 365.25)))
