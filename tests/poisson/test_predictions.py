"""Rates, contrasts, cumulative hazards and survival, against algebra."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import lexis
from tests.cohorts import people
from tests.poisson.cohorts import close, gompertz, limits, mgus, us_rates

Z = 1.959963984540054
LEVELS = {"g": ["A", "B", "C"], "events": [4, 9, 25], "person_time": [100.0, 150.0, 200.0]}


def test_two_events_in_ten_years(eager):
    fit = people(eager, [0, 0], [4, 6]).lexis.poisson("1")
    factor = np.exp(Z / np.sqrt(2))
    close(limits(fit.rate(eager({"x": [1]})), "rate"), [[0.2, 0.2 / factor, 0.2 * factor]])
    survival = fit.survival(times=[5, 0])
    close(
        survival.iloc[0], [5, np.exp(-1), np.exp(-1) / 2**0.5, np.exp(-factor), np.exp(-1 / factor)]
    )
    close(survival.iloc[1], [0, 1, 0, 1, 1])


def test_one_level_alone_and_an_unknown_one():
    fit = lexis.poisson(pd.DataFrame(LEVELS), "g")
    close(fit.rate({"g": "B"})["rate"], [0.06])
    close(fit.rate({"g": ["C", "B", "A"]})["rate"], [0.125, 0.06, 0.04])
    with pytest.raises(lexis.LexisError, match="g is 'Z'"):
        fit.rate({"g": "Z"})


def test_a_spline_does_not_depend_on_the_other_rows():
    fit = gompertz().lexis.poisson("ns(age, df=4) + center(retired)", integrate=True)
    alone, among = (fit.rate({"age": ages, "retired": 65}) for ages in (50, [40, 50, 90]))
    close(alone.iloc[0], among.iloc[1], 1e-14)


def test_ratio_difference_and_lincom_by_hand():
    fit = lexis.poisson(pd.DataFrame(LEVELS), "g")
    se, factor = np.hypot(5 / 200, 3 / 150), np.exp(Z * np.hypot(1 / 5, 1 / 3))
    ratio = np.array([1, 1 / factor, factor]) * 0.125 / 0.06
    close(limits(fit.ratio({"g": "C"}, {"g": "B"}), "ratio"), [ratio])
    close(limits(fit.lincom({"g[T.C]": 1, "g[T.B]": -1}), "ratio"), [ratio])
    difference = fit.difference({"g": ["C", "B"]}, {"g": "B"}, unit=10)
    close(limits(difference, "difference"), [0.65 + np.array([0, -10, 10]) * Z * se, [0, 0, 0]])


def test_a_ratio_needs_only_the_columns_that_do_not_cancel():
    fit = gompertz().lexis.poisson("ns(age, df=3) + sex * t", integrate=True)
    ratio = fit.ratio({"sex": "M", "t": [0, 10]}, {"sex": "F"})
    slope = fit.params["sex[T.M]:t"]
    close(np.log(ratio["ratio"]), fit.params["sex[T.M]"] + np.array([0, 10]) * slope)
    with pytest.raises(lexis.LexisError, match="newdata lacks 't'"):
        fit.ratio({"sex": "M"}, {"sex": "F"})
    with pytest.raises(lexis.LexisError, match="reference sets 'Sex'"):
        fit.ratio({"sex": "M", "t": 1}, {"Sex": "F"})
    with pytest.raises(lexis.LexisError, match="reference has 2 rows"):
        fit.ratio({"sex": "M", "t": [1, 2, 3]}, {"t": [1, 2]})


def test_all_timescales_advance_together_from_several_starts():
    fit = gompertz().lexis.poisson("age + per", integrate=True)
    starts, times = pd.DataFrame({"age": [50, 70], "per": [2000, 2005]}), np.array([20, 1, 7.5])
    table = fit.cumulative_hazard(starts, times)
    assert list(table) == ["age", "per", "time", "cumulative_hazard", "se", "lower", "upper"]
    x = np.column_stack([np.ones(6), table["age"], table["per"]])
    t, b = np.tile(times, 2), fit.params["age"] + fit.params["per"]
    first = np.exp(x @ fit.params)
    hazard = first * np.expm1(b * t) / b
    gradient = hazard[:, None] * x + np.outer((first * t * np.exp(b * t) - hazard) / b, [0, 1, 1])
    close(table["cumulative_hazard"], hazard, 1e-10)
    close(table["se"] ** 2, np.einsum("ij,jk,ik->i", gradient, fit.cov, gradient))
    close(fit.survival(starts, times)["survival"], np.exp(-hazard), 1e-10)


def test_quadrature_stops_at_knots_and_steps():
    formula = "ns(age, knots=[60, 70, 85]) + I(per > 2010) + I(age > retired)"
    fit = gompertz().lexis.poisson(formula, integrate=True)
    start = {"age": 55.0, "per": 2002.0, "retired": 66.0}

    def rate(t):
        return fit.rate({**start, "age": 55 + t, "per": 2002 + t})["rate"].item()

    close(fit._hazard.breaks(pd.DataFrame([start]), 20), [5, 8, 11, 15])
    exact = quad(rate, 0, 20, points=[5, 8, 11, 15])[0]
    close(fit.cumulative_hazard(start, 20)["cumulative_hazard"], [exact], 1e-9)


@pytest.mark.parametrize("source", ["rows", "table", "published", "labels"])
def test_bands_are_recomputed_on_the_way(source):
    cohort, breaks = gompertz(), [50, 65, 75]
    table = cohort.lexis.rates(age=breaks)
    if source == "rows":
        fit = cohort.lexis.split(age=breaks).lexis.poisson("C(age_band)")
    elif source == "table":
        fit = lexis.poisson(table, "C(age_band)")
    elif source == "labels":
        fit = lexis.poisson(table.assign(age=["50-64", "65-74", "75+"]), "age", scales="age")
        close(fit.rate({"age": "75+"})["rate"], table["rate"][2:])
    else:
        fit = lexis.poisson(table.rename(columns={"age_band": "A"}), "C(A)", scales={"age": "A"})
    hazard, years = fit.cumulative_hazard({"age": 60}, 30), np.array([5, 10, 15])
    close(hazard["cumulative_hazard"], [years @ table["rate"]])
    close(hazard["se"] ** 2, [((years * table["rate"]) ** 2 / table["events"]).sum()])
    close(fit.rate({"age": [64.9, 65]})["rate"], table["rate"][:2])
    close(fit.ratio({"age": 80}, {"age": 60})["ratio"], [table["rate"][2] / table["rate"][0]])
    with pytest.raises(lexis.LexisError, match="begin at 50"):
        fit.survival({"age": 40}, 30)


def test_a_band_may_stand_for_its_timescale_in_a_rate_but_not_on_a_life_line():
    fit = gompertz().lexis.split(age=[50, 70]).lexis.poisson("C(age_band)")
    close(fit.rate({"age_band": 70})["rate"], fit.rate({"age": 75})["rate"])
    with pytest.raises(lexis.LexisError, match="start lacks 'age'"):
        fit.survival({"age_band": 70}, 5)


def test_bands_that_cannot_be_read_are_not_held_still():
    fit = lexis.poisson(pd.DataFrame(LEVELS).rename(columns={"g": "age_band"}), "age_band")
    close(fit.rate({"age_band": "B"})["rate"], [0.06])
    with pytest.raises(lexis.LexisError, match="labels of age_band do not say"):
        fit.survival({"age": 50, "age_band": "B"}, 10)


def test_a_table_must_say_which_columns_move():
    table = pd.DataFrame({"A": [50, 60], "events": [10, 20], "person_time": 1000})
    with pytest.raises(lexis.LexisError, match="scales="):
        lexis.poisson(table, "A").survival({"A": 50}, 10)
    for scales, expected in (([], 0.1), ("A", 0.1 / np.log(2))):
        hazard = lexis.poisson(table, "A", scales=scales).cumulative_hazard({"A": 50}, 10)
        close(hazard["cumulative_hazard"], [expected])


AGES = {"events": [30, 80, 90], "person_time": [2000, 2100, 900]}
LABELS = ["60-69", "70-79", "80+"]


@pytest.mark.parametrize(
    ("name", "values"),
    [("age", LABELS), ("group", LABELS), ("agegrp", list("abc")), ("fot", [0, 10, 20])],
)
def test_a_column_like_a_timescale_is_not_held_still_in_silence(backend, name, values):
    periods = [pd.DataFrame({**AGES, name: values, "per_band": per}) for per in (2000, 2010)]
    table, formula = backend(pd.concat(periods, ignore_index=True)), f"C({name}) + C(per_band)"
    start = {name: values[0], "per": 2000}
    fit = lexis.poisson(table, formula)
    close(fit.rate(start)["rate"], [0.015])
    with pytest.warns(lexis.LexisWarning, match=f"holds '{name}' fixed.*scales="):
        fit.survival(start, 20)
    with pytest.warns(lexis.LexisWarning, match=f"holds '{name}' fixed"):
        lexis.Multistate({"A->D": fit}).sojourn({**start, "lex_from": "A"}, 20)
    meant = lexis.poisson(table, formula, scales="per")
    close(meant.survival(start, 20)["survival"], [np.exp(-20 * 0.015)])


def test_age_at_diagnosis_stays_fixed():
    fit = lexis.poisson(pd.DataFrame({**AGES, "age_dx": LABELS}), "age_dx")
    close(fit.survival({"age_dx": "60-69"}, 20)["survival"], [np.exp(-20 * 0.015)])


def test_a_life_line_cannot_start_at_a_label():
    fit = lexis.poisson(pd.DataFrame({**AGES, "age": LABELS}), "age", scales="age")
    with pytest.raises(lexis.LexisError, match="names a band.*as a number"):
        fit.survival({"age": "60-69"}, 20)


def test_steps_sum_the_rates_at_their_starts():
    fit = gompertz().lexis.poisson("age", integrate=True)
    rates = fit.rate({"age": [60, 62, 64]})["rate"]
    hazard = fit.cumulative_hazard({"age": 60}, [0, 4, 5], step=2)["cumulative_hazard"]
    close(hazard, [0, rates @ [2, 2, 0], rates @ [2, 2, 1]])


def test_a_clock_that_has_not_started_stays_at_0():
    cut = gompertz().lexis.cut("ill", "Ill", scale="per", new_scale="tfi")
    fit = cut.lexis.poisson("lex_from + tfi", integrate=True)
    rate = cut.lexis.rates(from_="Well")["rate"]
    start = {"lex_from": "Well", "tfi": None}
    close(fit.rate(start)["rate"], rate)
    close(fit.cumulative_hazard(start, 10)["cumulative_hazard"], 10 * rate)
    with pytest.raises(lexis.LexisError, match="age is missing in 1 row of newdata"):
        cut.lexis.poisson("age", integrate=True).rate({"age": [60, np.nan]})
    deaths = cut.lexis.exit("tfi")[cut["lex_to"] == "Dead"].dropna()
    knots = cut.lexis.poisson("lex_from + ns(tfi, df=1)", integrate=True).knots
    close(knots["ns(tfi, df=1)"], deaths.quantile([0.25, 0.75]))


def test_dates_and_a_timescale_named_time():
    cohort = gompertz().rename(columns={"per": "time"}).assign(lex_scales="time,age,t")
    fit, day = cohort.lexis.poisson("time", integrate=True), datetime.date(2000, 7, 1)
    by_date, by_year = (fit.survival({"time": at}, 5) for at in (day, lexis.decimal_year(day)))
    assert list(by_date)[:3] == ["time_start", "time", "survival"]
    close(by_date["survival"], by_year["survival"])


def test_with_reference_rates_the_model_is_of_smrs():
    fit = mgus().lexis.poisson("sex", reference=us_rates())
    smr = mgus().lexis.smr(us_rates(), by="sex", ci="wald")
    modelled = fit.rate({"sex": ["F", "M"]})
    close(limits(modelled, "rate"), limits(smr, "smr"))
    assert set(modelled["measure"]) == {"SMR"}
    assert "model for SMRs" in repr(fit)
    close(fit.to_statsmodels().params, fit.params)
    cells = us_rates().frame.set_index(["sex", "a", "per"])["rate"]["male"]
    expected = (cells[70, 1990] + cells[71, 1990]) / 2 + cells[71, 1991] / 4
    hazard = fit.cumulative_hazard({"sex": "M", "a": 70.5, "per": 1990}, 1.25)
    close(hazard["cumulative_hazard"], [expected * smr["smr"][1]])
    with pytest.raises(lexis.LexisError, match="reference rate at per 2015.*outside='nearest'"):
        fit.survival({"sex": "M", "a": 70, "per": 2010}, 10)
    with pytest.raises(lexis.LexisError, match="no unit"):
        fit.rate({"sex": "M"}, unit=1000)


def test_what_the_data_cannot_tell_is_missing():
    table = pd.DataFrame({**LEVELS, "g": list("AAB"), "h": list("XYX")})
    with pytest.warns(lexis.LexisWarning, match="Aliased"):
        fit = lexis.poisson(table, "g * h")
    new = {"g": "B", "h": ["X", "Y"]}
    with pytest.warns(lexis.LexisWarning, match="missing in 1 row"):
        close(fit.rate(new)["rate"], [0.125, np.nan])
    with pytest.warns(lexis.LexisWarning, match="missing in 1 row"):
        close(fit.cumulative_hazard(new, 8)["cumulative_hazard"], [1, np.nan])


@pytest.mark.parametrize("times", [-1, None, [1, np.nan], "2020-01-01"])
def test_bad_times(times):
    with pytest.raises(lexis.LexisError, match="times must be numbers"):
        lexis.poisson(pd.DataFrame(LEVELS), "1").survival(times=times)


def test_no_rows_and_no_times_give_empty_tables():
    fit = gompertz().lexis.poisson("age", integrate=True)
    assert fit.rate({"age": []}).empty
    assert fit.survival({"age": []}, 5).empty
    assert fit.survival({"age": 60}, []).empty


def test_a_fit_pickles_without_its_rows():
    def older(age):
        return age - 60

    fit = gompertz(persons=3000).lexis.poisson("older(age) + ns(t, df=2) + sex", integrate=True)
    saved, start = pickle.dumps(fit), {"age": 60, "t": 0, "sex": "F"}
    assert len(saved) < 10_000
    pd.testing.assert_frame_equal(pickle.loads(saved).survival(start, 9), fit.survival(start, 9))
    assert "<table" in fit._repr_html_()
    with pytest.raises(lexis.LexisError, match="pickled"):
        pickle.loads(saved).to_statsmodels()
    with pytest.raises(AttributeError):
        fit.loglik = 0


def test_a_prediction_far_beyond_the_follow_up_of_a_band(backend):
    fit = (
        people(backend, [0, 50], [5, 55]).lexis.split(t=lexis.every(10)).lexis.poisson("C(t_band)")
    )
    close(fit.rate({"t": 9})["rate"], [0.2])
    with pytest.warns(lexis.LexisWarning, match="takes t_band 0 for values of t far beyond"):
        fit.rate({"t": 30})


def test_a_contrast_only_in_a_column_that_the_model_lacks():
    fit = lexis.poisson(pd.DataFrame(LEVELS), "g")
    with pytest.raises(lexis.LexisError, match="'sex', which is not in the model"):
        fit.ratio({"g": "A", "sex": "M"}, {"sex": "F"})


def test_a_clock_that_runs_in_a_state_where_it_never_does():
    ill = gompertz().lexis.cut("ill", "Ill", "per", new_scale="tfi")
    fit = ill.lexis.poisson("tfi + lex_from", integrate=True)
    well = ill.query("lex_from == 'Well'")
    rate = (well["lex_to"] == "Dead").sum() / well["lex_dur"].sum()
    close(fit.survival({"lex_from": "Well", "tfi": None}, 10)["survival"], [np.exp(-10 * rate)])
    close(fit.rate({"lex_from": "Well", "tfi": 0})["rate"], [rate])
    with pytest.warns(lexis.LexisWarning, match="In start, tfi runs in the state 'Well'"):
        fit.survival({"lex_from": "Well", "tfi": 0}, 10)
    with pytest.warns(lexis.LexisWarning, match="In reference, tfi runs in the state 'Well'"):
        fit.ratio({"lex_from": "Ill", "tfi": [0, 5]}, {"lex_from": "Well"})
    with pytest.raises(lexis.LexisError, match="lacks 'tfi'.*None"):
        fit.survival({"lex_from": "Well"}, 10)


def test_a_clock_that_stands_still_in_a_state_where_it_always_runs():
    ill = gompertz().lexis.cut("ill", "Ill", "per", new_scale="tfi")
    fit = ill.lexis.poisson("tfi + lex_from", to="Dead", integrate=True)
    well, still = {"lex_from": "Well", "tfi": None}, "tfi stands still in the state 'Ill'"
    with pytest.warns(lexis.LexisWarning, match=f"In reference, {still}"):
        fit.survival(well, 5, reference={"lex_from": "Ill"})
    fit.survival(well, 5, reference={"lex_from": "Ill", "tfi": 0})
    fit.ratio(well, {"lex_from": "Ill"})  # at a point, None is 0
    fits = {"Well->Ill": 0.1, "Well->Dead": fit, "Ill->Dead": fit}
    with pytest.warns(lexis.LexisWarning, match=f"Ill->Dead, {still}"):
        lexis.Multistate(fits, clocks={"tfi": []}).sojourn(well, 1)
    lexis.Multistate(fits, clocks={"tfi": []}).sojourn({"lex_from": "Ill", "tfi": 2}, 1)
