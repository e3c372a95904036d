"""Steps at a column, states in the wrong order, anniversaries, summaries of some rows, weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError, LexisWarning


@pytest.fixture(scope="module")
def fu():
    random = np.random.default_rng(1)
    time, age = random.exponential(10, 200), random.uniform(50, 80, 200)
    data = pd.DataFrame({"time": time.clip(max=15), "dead": time < 15, "x": age})
    data = data.assign(onset=age + random.uniform(-3, 9, 200), male=random.integers(0, 2, 200))
    return data.lexis.define(entry={"t": 0, "age": "x"}, duration="time", status="dead")


@pytest.mark.filterwarnings("ignore:fine_gray finds no event that competes")
@pytest.mark.parametrize("verb", ["cox", "flexible", "fine_gray"])
def test_a_timescale_that_passes_a_column_is_questioned(fu, verb):
    with pytest.warns(LexisWarning, match="changes inside some rows, but is read at the start"):
        getattr(fu.lexis, verb)("I(age >= onset)", scale="t")


def test_only_a_column_makes_a_step_doubtful(fu):
    for term in ("age.ge(onset)", "np.maximum(age - onset, 0)", "I(np.floor(age) > onset)"):
        with pytest.warns(LexisWarning, match="with cut"):
            fu.lexis.cox(term, scale="t")
    hinge = "I(np.maximum(age - 70, 0) * male)"
    for term in ("I(age >= 70)", "I((age >= 70) & (male == 1))", "I(age - onset)", hinge):
        fu.lexis.cox(term, scale="t")


def define(states, **options):
    data = pd.DataFrame({"t": [1, 2], "s": states[:2]})
    return data.lexis.define(exit={"t": "t"}, status="s", states=states, **options)


@pytest.mark.parametrize(
    "states",
    [
        ["Relapse", "Remission"],
        ["Stroke", "No stroke"],
        ["Cancer", "Healthy"],
        ["Cancer", "Disease-free"],
        ["Case", "Control"],
        ["Fracture", "End of study"],
    ],
)
def test_an_event_before_its_absence_is_questioned(states):
    with pytest.warns(LexisWarning, match="[Ll]ist .* first"):
        define(states)
    define(states[::-1])


def test_recovery_and_competing_causes_are_not_questioned():
    define(["Diagnosed", "Remission"])
    define(["Relapse", "Dead"])
    define(["Cancer", "Non-cancer death"])
    define(["CKD", "End-stage disease"])
    define(["Ill", "Healthy"], entry_status="Ill")


def dated(exits, dead):
    data = pd.DataFrame({"in": "2001-01-01", "born": "1940-01-01", "out": exits, "dead": dead})
    return data.assign(sex="M", x=np.arange(len(data)) % 2).lexis.define(
        entry={"per": "in"}, exit={"per": "out"}, since={"t": "in", "age": "born"}, status="dead"
    )


def test_a_curve_that_ends_on_an_anniversary_says_so():
    rows = dated(["2003-01-01", "2003-01-01", "2006-01-01", "2006-01-01"], [1, 1, 0, 0]).lexis
    curve = rows.kaplan_meier("t")
    rates = lexis.RateTable(pd.DataFrame({"age": [0, 99], "rate": 0.01}), "age", rate="rate")
    for each in (curve, rows.aalen_johansen("t"), rows.net_survival(rates, "t")):
        with pytest.warns(LexisWarning, match=r"at\(1826 / 365.25\)"):
            each.at(5)
    assert curve.at(1826 / 365.25)[["at_risk", "survival"]].to_numpy().tolist() == [[2, 0.5]]
    curve.at([1, 2, 4, 6])
    fit = rows.cox("x", scale="t", ties="breslow")
    assert_allclose(fit.survival({"x": 0}, after=[5, 5.01])["survival"], [np.exp(-2 / 4), np.nan])


def test_a_pile_on_an_anniversary_is_questioned():
    for day, dead, time, match in ("2006", 0, 5, "no longer at risk"), ("2005", 1, 2005, "'2005-"):
        rows = dated([f"{day}-01-01"] * 5 + ["2009-06-01"], [dead] * 5 + [0])
        with pytest.warns(LexisWarning, match=match):
            rows.lexis.kaplan_meier("per" if dead else "t").at(time)
    dated(["2006-01-01", "2009-06-01"], [0, 0]).lexis.kaplan_meier("t").at(5)


def test_a_mean_goes_on_for_the_hours_after_an_anniversary():
    rows, died = (
        dated(["2003-01-01"] * 2 + ["2006-01-01"] * 5, [1, 1] + [0] * 5).lexis,
        730 / 365.25,
    )
    for curve in (rows.kaplan_meier("t"), rows.aalen_johansen("t")):
        assert curve.mean(5)["mean"].iloc[0] == pytest.approx(died + (5 - died) * 5 / 7)
        with pytest.warns(LexisWarning, match=r"past the last exit of 1 curve \(at 4.9993\)"):
            curve.mean(5.01)


def test_a_pile_of_events_at_six_months_is_questioned():
    days = np.array([181, 182, 183, 183, 184, 184, 184, 300, 300, 300])
    cohort = pd.DataFrame({"t": days / 365.25, "dead": days < 300})
    rows = cohort.lexis.define(exit={"t": "t"}, status="dead").lexis
    for curve in (rows.aalen_johansen(), rows.kaplan_meier()):
        with pytest.warns(LexisWarning, match=r"6 months .* 5 events .*at\(185 / 365.25\)"):
            curve.at([0.25, 0.5, 2.5])
    assert_allclose(curve.at([0.25, 185 / 365.25, 0.75])["survival"], [1, 0.3, 0.3])


def test_a_summary_of_some_rows(fu):
    above = fu["x"] > np.median(fu["x"][fu["dead"]])
    rate = fu["dead"].groupby(above).sum() / fu["time"].groupby(above).sum()
    for summary in ("x[dead].median()", "x.where(dead).median()", "np.quantile(x[dead], 0.5)"):
        fit = fu.lexis.poisson(f"I(x > {summary})")
        assert np.exp(fit.params.iloc[1]) == pytest.approx(rate[True] / rate[False])


@pytest.mark.parametrize(
    ("term", "match"),
    [
        ("I(x > x[male].median())", "square brackets"),
        ("I(pd.factorize(male)[0])", "depends on the other rows"),
        ("I(x.mean())", "summary of the rows"),
    ],
)
def test_terms_with_no_meaning_for_a_row_are_refused(fu, term, match):
    with pytest.raises(LexisError, match=match):
        fu.lexis.poisson(term)


def test_frequencies_in_aalen_johansen():
    data = pd.DataFrame({"t": [1, 2, 3, 4], "e": [1, 1, 0, 0], "n": [30, 20, 25, 25]})
    rows = data.lexis.define(exit={"t": "t"}, status="e")
    with pytest.warns(LexisWarning, match="robust=False"):
        rows.lexis.aalen_johansen(weights="n")
    sampled = rows.lexis.aalen_johansen(weights="n", robust=True)
    assert_allclose(sampled.at(2)["se"], np.linalg.norm(data["n"]) / 200)
    counted = rows.lexis.aalen_johansen(weights="n", robust=False)
    assert_allclose(counted.at(2)["se"], np.sqrt(0.5 * 0.5 / 100))
    assert_allclose(counted.mean(2)["se"], np.sqrt(0.3 * 0.7 / 100))
    split = rows.lexis.split(t=[0.5])
    with pytest.raises(LexisError, match="changes between the rows"):
        split.assign(n=range(1, 9)).lexis.aalen_johansen(weights="n", robust=False)
    split.assign(n=range(1, 9)).lexis.aalen_johansen(weights="n")


def test_frequencies_are_copies_in_several_states(fu):
    data = fu[["x", "time", "dead", "onset"]].assign(n=np.arange(len(fu)) % 3 + 1)

    def curve(data, **options):
        rows = data.lexis.define(entry={"t": 0, "age": "x"}, duration="time", status="dead")
        return rows.lexis.cut("onset", "Ill", scale="age").lexis.aalen_johansen("t", **options)

    counted = curve(data, weights="n", robust=False)
    copies = curve(data.loc[data.index.repeat(data["n"])].reset_index(drop=True))
    assert_allclose(counted.at([0, 3, 9])["se"], copies.at([0, 3, 9])["se"])
    assert_allclose(counted.mean(9)["se"], copies.mean(9)["se"])


def test_the_never_exposed_are_called_so(fu):
    jobs = fu[["lex_id"]].assign(start=1.0, end=9.0)
    rows = fu.lexis.add_exposure(jobs, "dust", scale="t", breaks=[0, 1, 2], separate_never=True)
    table = rows.lexis.rates(by="dust_total_band", labels=True, reference={"dust_total": "Never"})
    assert table["dust_total_band"].tolist() == ["Never", "(0, 1]", "(1, 2]", "2+"]
    assert "Never" in str(lexis.report(rows.lexis.poisson("C(dust_total_band)")))


def test_a_summary_of_a_timescale(fu):
    above = fu["x"] > np.median(fu["age"])
    rate = fu["dead"].groupby(above).sum() / fu["time"].groupby(above).sum()
    fit = fu.lexis.poisson("I(x > age.median())")
    assert np.exp(fit.params.iloc[1]) == pytest.approx(rate[True] / rate[False])
