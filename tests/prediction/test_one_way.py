"""Every fit takes the same call, and each prediction agrees with algebra and with the others."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

import lexis
from lexis import LexisError, LexisWarning
from lexis.models.prediction import groups, tables
from tests.cohorts import people
from tests.cox.test_against_r import NEW, fitted, follow_up
from tests.poisson.cohorts import gompertz, mgus, us_rates
from tests.prediction.cohorts import TIMES, covariates, persons, weibull
from tests.support import assert_same

Z = 1.959963984540054
TWO = pd.DataFrame({"events": [4, 9], "person_time": [100.0, 50.0], "g": ["A", "B"]})


def numbers(table):
    """The estimate, its error and its limits."""
    return table.iloc[:, -4:].to_numpy()


def test_after_and_at_mean_the_same_in_both_models():
    rng = np.random.default_rng(3)
    cohort = people(pd.DataFrame, np.full(3000, 50.0), 50 + rng.exponential(10, 3000))
    for fit in (cohort.lexis.poisson("t", integrate=True), cohort.lexis.cox("1")):
        after, at = fit.survival({"t": 60}, after=5), fit.survival({"t": 60}, at={"t": 65})
        assert (after["time"].item(), at["time"].item()) == (5, 65)
        assert_allclose(numbers(after), numbers(at))
        assert abs(after["survival"].item() - np.exp(-0.5)) < 3 * after["se"].item()


def test_constant_rates_by_hand():
    fit, new, rate = lexis.poisson(TWO, "g"), {"g": ["A", "B"]}, np.array([0.04, 0.18])
    relative, survival = 1 / np.array([2, 3]), np.exp(-10 * rate)
    assert_allclose(numbers(fit.hazard(new))[:, :2].T, [rate, rate * relative])
    median = np.log(2) / rate
    expected = [median, median * relative, *(median * np.exp([-Z * relative, Z * relative]))]
    assert_allclose(numbers(fit.quantile(new)).T, expected)
    area = (1 - survival) / rate
    expected = [area, (area - 10 * survival) * relative]
    assert_allclose(numbers(fit.mean(new, 10))[:, :2].T, expected)
    assert_allclose(fit.mean(new, 1e6)["mean"], 1 / rate)

    se = 10 * rate * survival * relative
    average = fit.survival(new, after=10, average=True)
    assert list(average) == ["time", "survival", "se", "lower", "upper"]
    assert_allclose(numbers(average)[0, :2], [survival.mean(), np.hypot(*se) / 2])
    marginal = fit.hazard(new, after=10, average=True)["hazard"]
    assert_allclose(marginal, rate @ survival / survival.sum())
    total = fit.cumulative_hazard(new, after=10, average=True)["cumulative_hazard"]
    assert_allclose(total, -np.log(survival.mean()))
    assert_allclose(np.exp(-rate * fit.quantile(new, average=True)["time"].item()).mean(), 0.5)

    difference = fit.survival({"g": "B"}, after=10, reference={"g": "A"})
    value, margin = survival[1] - survival[0], Z * np.hypot(*se)
    assert_allclose(numbers(difference)[0], [value, margin / Z, value - margin, value + margin])
    ratio = fit.hazard({"g": "B"}, reference={"g": "A"}, contrast="ratio")
    assert_allclose(
        ratio[["ratio", "lower", "upper"]], fit.ratio({"g": "B"}, {"g": "A"}).iloc[:, 1:]
    )


def test_cox_errors_by_hand():
    """Deaths at 1 and 2 among three persons: jumps of 1/3 and 1/2, with variances 1/9 and 1/4."""
    fit = people(pd.DataFrame, [0, 0, 0], [1, 2, 4], [1, 1, 0]).lexis.cox("1")
    first, second, late = np.exp([-1 / 3, -5 / 6, -1 / 2])
    se = np.hypot((first + 2 * second) / 3, 2 * second / 2)
    assert_allclose(numbers(fit.mean(until=4))[0, :2], [1 + first + 2 * second, se])
    # One line meets both jumps, and the other only the second.
    average = fit.survival({"t": [0, 1.5]}, at={"t": 3}, average=True)
    se = np.hypot(second / 3, (second + late) / 2) / 2
    assert_allclose(numbers(average)[0, :2], [(second + late) / 2, se])
    difference = fit.cumulative_hazard({"t": 0}, at={"t": 3}, reference={"t": 1.5})
    assert_allclose(numbers(difference)[0, :2], [1 / 3, 1 / 3])
    assert_allclose(fit.quantile({"t": [0, 0.25]}, [0.1, 0.5], after=0)["time"], [1, 2, 0.75, 1.75])
    median = fit.quantile({"t": [0, 0.25]}, [0.1, 0.2, 0.5, 0.9], average=True, extend=True)
    assert_allclose(median["time"], [0.75, 1, 2, np.nan])


@pytest.mark.parametrize("case", ["plain", "sampled", pytest.param("two", marks=pytest.mark.slow)])
def test_cox_sums_agree_with_single_curves(case):
    """A pair of all but equal rows takes the way through sums, and one row takes the direct way."""
    fit, one = fitted("efron", case), NEW[:1].assign(t=1.5)
    pair = pd.concat([one, one.assign(x=one["x"] + 1e-10)])
    for method in (fit.survival, fit.cumulative_hazard, fit.hazard):
        assert_allclose(
            numbers(method(pair, after=TIMES, average=True)),
            numbers(method(one, after=TIMES)),
            1e-7,
        )
    assert_same(
        fit.quantile(pair, [0.2, 0.5], average=True),
        fit.quantile(one, [0.2, 0.5], after=0).iloc[:, -4:],
    )
    steps = fit.survival(one, after=np.arange(0, 10, 0.5))["survival"]
    assert_allclose(fit.mean(one, 10)["mean"], steps.sum() / 2)


def test_a_ratio_of_proportional_hazards_owes_nothing_to_the_baseline():
    fit = fitted("efron", "strata")
    for method in (fit.cumulative_hazard, fit.hazard):
        ratio = method(NEW[:1], after=TIMES, reference={"z": 0}, contrast="ratio")
        expected = fit.table().loc[["z"] * 3, ["ratio", "lower", "upper"]]
        assert_allclose(ratio[["ratio", "lower", "upper"]], expected, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda fit, new: fit.survival(new, at={"age": 85}, average=True, reference={"sex": "F"}),
        lambda fit, new: fit.hazard(new, after=9, average=True),
        lambda fit, new: fit.quantile(new, 0.3, average=True),
        lambda fit, new: fit.mean(
            new, {"age": 90}, average=True, reference={"sex": "F"}, contrast="ratio"
        ),
    ],
)
def test_gradients_against_finite_differences(call):
    fit = gompertz().lexis.poisson("ns(age, knots=[60, 75, 85]) + sex", integrate=True)
    new, estimates = {"age": [60, 72], "sex": "M"}, fit._estimates

    def nudged(change):
        moved = replace(estimates, coefficients=estimates.coefficients + change)
        return numbers(call(replace(fit, _hazard=replace(fit._hazard, estimates=moved)), new))[0, 0]

    slopes = [(nudged(1e-3 * along) - nudged(-1e-3 * along)) / 2e-3 for along in estimates.root.T]
    assert_allclose(call(fit, new)["se"], np.linalg.norm(slopes), 1e-5)


def test_a_ratio_of_nothing_to_nothing_is_missing_without_a_warning():
    options = {"after": [0, 2], "reference": {"g": "A"}, "contrast": "ratio"}
    ratio = lexis.poisson(TWO, "g").cumulative_hazard({"g": "B"}, **options)["ratio"]
    assert_allclose(ratio, [np.nan, 4.5])


def test_a_mean_with_a_pole_at_the_start():
    fit, new = weibull(), {"t": 0, "x": 0, "z": 0}
    level, shape = np.exp(fit.params["Intercept"]), 1 + fit.params["np.log(t)"]
    exact = quad(lambda t: np.exp(-level * t**shape / shape), 0, 30)[0]
    assert_allclose(fit.mean(new, 30)["mean"], exact, 1e-7)


def test_each_row_may_have_its_own_until():
    fit = gompertz().lexis.poisson("age", integrate=True)
    own = fit.mean({"age": [60, 70], "left": [30, 20]}, "left")
    assert own["until"].tolist() == [30, 20]
    assert_allclose(numbers(own), numbers(fit.mean({"age": [60, 70]}, {"age": 90})))


def test_a_quantile_that_is_not_reached():
    falling = pd.DataFrame({"events": [10, 1], "person_time": 100.0, "t": [0.0, 1.0]})
    fit = lexis.poisson(falling, "t", scales="t")
    found = fit.quantile({"t": 0}, [0.02, 0.5])["time"]
    assert_allclose(found, [-np.log10(1 + np.log(0.98) * np.log(10) / 0.1), np.nan])
    # The reference rates end in 2014: after one median, and before the other.
    smr, new = (
        mgus().lexis.poisson("1", reference=us_rates()),
        {"sex": "F", "a": [85, 40], "per": 2008},
    )
    early, late = smr.quantile(new)["time"]
    assert np.isnan(late)
    assert_allclose(smr.survival(new, after=early)["survival"][0], 0.5)


def test_the_time_that_remains_later():
    fit = gompertz().lexis.poisson("age", integrate=True)
    assert_allclose(
        numbers(fit.quantile({"age": 60}, after=10)), numbers(fit.quantile({"age": 70}))
    )


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.sampled_from(["strata", "band"]), st.integers(20, 200))
def test_an_average_is_the_mean_of_the_rows_whatever_the_blocks(seed, case, cells):
    fit, new = fitted("efron", case), persons().drop(columns="lex_id").sample(6, random_state=seed)
    each = fit.survival(new, after=TIMES)
    whole = fit.survival(new, after=TIMES, average=True, by="z")
    assert_allclose(whole["survival"], each.groupby(["z", "time"])["survival"].mean())
    with pytest.MonkeyPatch.context() as patch:
        for module in (groups, tables):
            patch.setattr(module, "CELLS", cells)
        assert_same(fit.survival(new[::-1], after=TIMES, average=True, by="z"), whole)


def test_newdata_of_any_library_and_type(eager):
    new = covariates()[:20].assign(t=np.int8(1))
    narrow = new.astype({"z": "Int8", "g": "category", "w": "Float64"})
    for fit in (fitted("efron", "strata"), weibull()):
        options = {"after": np.float32([2, 4]), "average": True, "by": "z", "weights": "w"}
        assert_same(fit.survival(eager(narrow), **options), fit.survival(new, **options))


def test_strata_that_newdata_leaves_open_are_not_averaged_over():
    fit, new = fitted("efron", "strata"), covariates().drop(columns="s")
    both = fit.survival(new, after=5, average=True)
    assert both["s"].tolist() == ["north", "south"]
    between = fit.survival(new.assign(s="south"), after=5, average=True, reference={"s": "north"})
    assert_allclose(between["difference"], both["survival"].diff()[1])


def test_an_average_without_times_has_the_steps():
    fit = fitted("efron", "plain")
    table = fit.survival(covariates(), average=True)
    assert table["time"].tolist() == fit.survival(NEW[:1])["time"].tolist()
    assert numbers(table)[0].tolist() == [1, 0, 1, 1]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cox", "poisson"])
def test_memory_does_not_grow_with_rows_times_times(model):
    fit, peaks = getattr(follow_up().lexis, model)("x + z"), []
    new = {"x": np.random.default_rng(0).normal(size=20_000), "z": 1}
    for times in (100, 1000):
        tracemalloc.start()
        fit.survival(new, after=np.linspace(0, 20, times), average=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
    assert peaks[1] < 20_000 * 1000 * 8 / 2


def test_a_cox_ratio_that_changes_with_time():
    fit, times = fitted("efron", "log_x"), np.array([0.5, 3, 7.25])
    expected = fit.lincom([{"x": 2, "x:log(t)": 2 * np.log(t)} for t in times]).iloc[:, 2:5]
    for table in (
        fit.ratio({"x": 2}, {"x": 0}, at={"t": times}),
        fit.ratio({"x": 2, "t": 0.5}, {"x": 0}, after=times - 0.5),
        pickle.loads(pickle.dumps(fit)).ratio({"x": 2, "t": times}, {"x": 0}),
    ):
        assert_allclose(table[["ratio", "lower", "upper"]], expected)


def test_a_cox_ratio_by_band():
    banded = follow_up().lexis.split(t=4).lexis.cox("z:C(t_band)")
    stepped = follow_up().lexis.cox("z", time_varying={"z": lambda t: t > 4})
    asked = {"newdata": {"z": 1}, "reference": {"z": 0}, "at": {"t": [1.5, 9.5]}}
    assert_same(banded.ratio(**asked), pickle.loads(pickle.dumps(stepped)).ratio(**asked), 1e-8)
    assert_allclose(banded.ratio(**asked)["ratio"], banded.table()["ratio"])


def test_a_function_of_all_the_times_is_not_taken_for_another():
    fit = follow_up().lexis.cox("z", time_varying={"z": lambda t: t - t.mean()})
    assert len(fit.ratio({"z": 1}, {"z": 0}, after=3)) == 1
    with pytest.raises(LexisError, match="not known at t 3.5"):
        fit.ratio({"z": 1}, {"z": 0}, after=3.5)


def test_grid():
    table = lexis.grid({"ph.ecog": 1}, age=range(60, 62), sex=pd.Categorical(["M", "F"]), tfi=None)
    assert table.iloc[:, :3].to_numpy().tolist() == [[1, a, s] for a in (60, 61) for s in "MF"]
    assert table["sex"].dtype == "category"
    assert table["tfi"].isna().all()
    for values in ([], {1, 2}):
        with pytest.raises(LexisError, match="age"):
            lexis.grid(age=values)


@pytest.mark.parametrize("model", ["cox", "poisson"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"after": 1, "at": {"t": 5}}, "not both"),
        ({"after": 1, "times": 5}, "times="),
        ({"after": -1}, "0 or more"),
        ({"after": {"t": 5}}, "not the mapping"),
        ({"times": {"t": 5}}, "not the mapping"),
        ({"at": 5}, "must name one timescale"),
        ({"at": {"x": 5}}, "'x' is not a timescale"),
        ({"at": {"t": [1, 5]}}, "already past 1 in 2 rows"),
        ({"after": 1, "by": "z"}, "average=True"),
        ({"after": 1, "average": "z"}, "True or False"),
        ({"after": 1, "average": True, "by": "Z"}, "Did you mean 'z'"),
        ({"after": 1, "average": True, "weights": "x"}, "0 or more"),
        ({"after": 1, "average": True, "by": NEW["g"]}, "not a Series"),
        ({"after": 1, "contrast": "ratio"}, "needs something to compare"),
        ({"after": 1, "reference": {"Z": 0}}, "not in the model"),
        ({"after": 1, "reference": {"z": 0}, "contrast": "odds"}, "contrast='odds'"),
    ],
)
def test_refusals(model, options, message):
    fit = fitted("efron", "plain") if model == "cox" else weibull()
    with pytest.raises(LexisError, match=message):
        fit.survival(NEW.assign(t=2), **options)


def test_calls_that_have_no_answer():
    fit = fitted("efron", "plain")
    with pytest.raises(TypeError, match="Did you mean 'average'"):
        fit.survival(NEW, after=1, averaged=True)
    with pytest.raises(LexisError, match="not the mapping"):
        fit.survival(NEW, 5, start={"t": 2})
    with pytest.raises(LexisError, match="needs until="):
        fit.mean(NEW)
    with pytest.raises(LexisError, match="Compare restricted means"):
        fit.quantile(NEW, reference={"z": 0})


def test_what_would_mislead_is_said():
    fit = fitted("efron", "plain")
    with pytest.warns(LexisWarning, match="repeat a person"):
        fit.survival(follow_up(), after=1, average=True)
    entries = covariates().assign(t=persons()["t"])
    with pytest.warns(LexisWarning, match="average is missing in 1 row.*extend=True"):
        assert fit.survival(entries, after=[1, 25], average=True)["se"].isna().tolist() == [0, 1]
    with pytest.warns(LexisWarning, match="t in newdata has no effect"):
        fit.survival(persons(), times=12)
    with pytest.warns(LexisWarning, match="times of exit, leave it out"):
        fit.survival(covariates().assign(t=follow_up()["exit"].max()), after=1)
    staggered = NEW.assign(t=[0, follow_up()["exit"].max() - 1])
    with pytest.warns(LexisWarning, match="average is missing in 1 row.*extend=True"):
        fit.quantile(staggered, 0.6, average=True)
    time = fit.quantile(staggered, 0.6, average=True, extend=True)["time"].item()
    around = fit.survival(staggered, after=[time - 0.5, time], average=True, extend=True)
    assert around["survival"][0] > 0.4 >= around["survival"][1]
    late = people(pd.DataFrame, [60] * 3, [61, 62, 63]).lexis.cox("1")
    for call in (
        lambda: late.survival(after=2),
        lambda: late.mean(until=62),
        lambda: late.survival({"t": 50}, after=12),
    ):
        with pytest.warns(LexisWarning, match="follow-up begins at 60"):
            call()
    split = follow_up().lexis.split(t=4)
    for banded in (split.lexis.cox("z:C(t_band)"), split.lexis.poisson("z + C(t_band)")):
        with pytest.warns(LexisWarning, match="t_band in (newdata|start) has no effect"):
            banded.survival({"z": 1, "t": 0, "t_band": 4}, 2)


def test_plots_of_averages_and_contrasts():
    fit, new = fitted("efron", "log_x"), covariates()[:9].assign(z=1)
    asked = {"at": {"t": TIMES}, "average": True, "reference": {"z": 0}}
    ax = fit.plot("survival", new, **asked)
    assert_allclose(ax.lines[0].get_xydata(), fit.survival(new, **asked)[["time", "difference"]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t", "Survival difference")
    ax = weibull().plot("mean", NEW.assign(t=1), TIMES)
    assert (len(ax.lines), ax.get_xlabel()) == (2, "Time since start")
    ax = fit.plot("ratio", {"x": 1}, {"x": 0}, at={"t": TIMES})
    assert (ax.lines[0].get_xdata().tolist(), ax.get_xlabel()) == (TIMES, "t")
