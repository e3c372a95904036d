import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lexis
from lexis import LexisError, LexisWarning
from tests.competing.cohorts import delayed, follow, from_r, jackknife, mgus

NEW = {"x": [0.5, -1], "z": [1, 0]}


@pytest.mark.parametrize(("cause", "to"), [(1, "A"), (2, "B")])
def test_tied_data_agree_with_crr(cause, to):
    fit = follow(mgus()).lexis.fine_gray("age + sex", to)
    found = [*fit.params, *fit.cov.to_numpy().ravel(), fit.loglik]
    assert_allclose(found, from_r(f"crr{cause}"), rtol=1e-6)
    table = fit.cumulative_incidence({"age": [60, 80], "sex": ["F", "M"]}, after=[12, 60, 120, 240])
    assert_allclose(table["cumulative_incidence"], from_r(f"incidence{cause}"), rtol=1e-6)


def test_delayed_entry_and_strata_agree_with_finegray_of_survival():
    fit = follow(delayed()).lexis.fine_gray("x + z", "A")
    assert_allclose(fit.params, from_r("delayed"), rtol=1e-6)
    fit = follow(delayed().assign(entry=0)).lexis.fine_gray("x + z", "A", strata="centre")
    assert_allclose(fit.params, from_r("strata"), rtol=1e-6)


def test_score_and_information_are_the_derivatives():
    likelihood = follow(delayed()).lexis.fine_gray("x + z", "A", strata="centre")._refittable()
    position = np.array([0.3, -0.2])
    at = likelihood.derivatives(position)
    for axis, step in enumerate(1e-5 * np.eye(2)):
        up, down = likelihood.derivatives(position + step), likelihood.derivatives(position - step)
        assert_allclose((up.loglik - down.loglik) / 2e-5, at.score[axis], rtol=1e-6)
        assert_allclose((down.score - up.score) / 2e-5, at.information[axis], rtol=1e-6)


@pytest.mark.slow
def test_errors_with_delayed_entry_are_those_of_a_numerical_jackknife():
    # Censoring comes last: its term in Fine and Gray's variance is a derivative only in the limit.
    data = delayed().query("cause > 0").head(50).assign(entry=lambda d: d["entry"].round(0) / 4)

    def results(data):
        fit = follow(data).lexis.fine_gray("x + z", "A", strata="centre", weights="w")
        table = fit.cumulative_incidence(NEW, after=[1, 2])
        return np.r_[fit.params, table["cumulative_incidence"]], np.r_[
            fit.table()["se"], table["se"]
        ]

    assert_allclose(results(data)[1], jackknife(lambda d: results(d)[0], data), rtol=1e-4)


def test_errors_of_incidence_are_the_same_with_and_without_merged_jumps(monkeypatch):
    fit = follow(delayed()).lexis.fine_gray("x + z", "A", strata="centre")
    merged = fit.cumulative_incidence(NEW, after=[0, 1, 3], reference={"x": 0})
    monkeypatch.setattr("lexis.models.fine_gray.incidence._MOST_HELD", 0)
    plain = fit.cumulative_incidence(NEW, after=[0, 1, 3], reference={"x": 0})
    pd.testing.assert_frame_equal(merged, plain, rtol=1e-8)


def test_without_covariates_it_is_near_aalen_johansen():
    fu = follow(mgus())
    found = fu.lexis.fine_gray("1", "A").cumulative_incidence(after=[60, 240])
    curve = fu.lexis.aalen_johansen().at([60, 240]).query("state == 'A'")
    assert_allclose(found["cumulative_incidence"], curve["probability"], rtol=0.005)
    assert_allclose(found["se"], curve["se"], rtol=0.005)


def test_without_competing_events_it_is_cox_with_robust_errors():
    fu = follow(delayed())
    with pytest.warns(LexisWarning, match="no event that competes"):
        fit = fu.lexis.fine_gray("x + z", ["A", "B"])
    cox = fu.lexis.cox("x + z", to=["A", "B"], ties="breslow", robust=True)
    assert_allclose(fit.table(), cox.table(), rtol=1e-7)


def summary(fit):
    curves = fit.cumulative_incidence(NEW, after=[1, 3], average=True)
    return np.r_[fit.table().to_numpy().ravel(), curves.to_numpy().ravel()]


def test_splitting_shuffling_and_the_library_change_nothing(eager):
    fu = follow(delayed())
    pieces = eager(fu.lexis.split(t=[0.5, 1, 2, 4]).sample(frac=1, random_state=1))
    fits = [frame.lexis.fine_gray("x + z", "A", strata="centre") for frame in (fu, pieces)]
    assert_allclose(*map(summary, fits), rtol=1e-8)
    tests = [frame.lexis.gray_test("z", "A").statistic for frame in (fu, pieces)]
    assert_allclose(*tests)


def test_frequencies_are_copies_and_pickles_predict():
    data = delayed().assign(w=lambda d: 1 + d["id"] % 3)
    weighted, copies = follow(data), follow(data.loc[data.index.repeat(data["w"])])
    fit = pickle.loads(pickle.dumps(weighted.lexis.fine_gray("x + z", "A", weights="w")))
    assert_allclose(summary(fit), summary(copies.lexis.fine_gray("x + z", "A")), rtol=1e-7)
    test = weighted.lexis.gray_test("z", "A", weights="w")
    assert_allclose(test.statistic, copies.lexis.gray_test("z", "A").statistic)


def test_a_wide_factor_has_the_coefficients_of_its_dummies():
    data = mgus().assign(centre=lambda d: d["id"] % 70)
    dummies = pd.get_dummies(data["centre"], prefix="c", drop_first=True, dtype=float)
    fu = follow(pd.concat([data, dummies], axis=1))
    factor, columns = (fu.lexis.fine_gray(f, "B") for f in ("C(centre)", "+".join(dummies)))
    assert_allclose(factor.table(), columns.table(), rtol=1e-6, atol=1e-9)


def test_a_cubic_in_calendar_year_is_that_in_centred_year():
    mgus, found = lexis.datasets.load("mgus2"), []
    fu = mgus.lexis.define(exit={"month": "futime"}, status="death")
    fu = fu.lexis.cut(mgus["ptime"].where(mgus["pstat"] == 1) - 0.5, "PCM")
    for origin in (0, 1985):
        frame = fu.assign(y=fu["dxyr"].clip(1978) - origin)
        fit = frame.lexis.fine_gray("y + I(y**2) + I(y**3)", to="PCM")
        curve = fit.cumulative_incidence({"y": 1980 - origin}, after=120).iloc[0, 2:]
        found.append([fit.loglik, *fit.table().iloc[2, :2], *curve])
    np.testing.assert_allclose(*found, rtol=1e-6)


def test_an_aliased_column_leaves_the_rest():
    fu = follow(delayed())
    with pytest.warns(LexisWarning, match="Aliased"):
        fit = fu.lexis.fine_gray("x + I(2 * x) + z", "A")
    found, plain = (
        f.cumulative_incidence(NEW, after=2) for f in (fit, fu.lexis.fine_gray("x + z", "A"))
    )
    assert_allclose(found, plain, rtol=1e-7)


def test_tests_are_robust():
    fit = follow(delayed()).lexis.fine_gray("x + z", "A")
    assert fit.tests()["statistic"].isna().tolist() == [True, False, False]
    assert fit.drop1()["test"].tolist() == ["wald", "wald"]
    with pytest.raises(LexisError, match="pseudo-likelihood"):
        lexis.lr_test(fit, follow(delayed()).lexis.fine_gray("x", "A"))


@pytest.mark.slow
def test_the_tests_hold_their_level_with_delayed_entry_and_censoring():
    random, size, squares = np.random.default_rng(3), 400, []
    for _ in range(300):
        entry = random.uniform(-0.5, 1.5, size).clip(0)
        time, loss = random.exponential(1.5, size), entry + random.uniform(0, 4, size)
        cause, x = random.integers(1, 3, size) * (time < loss), random.integers(0, 2, size)
        data = pd.DataFrame(
            {"entry": entry, "exit": np.minimum(time, loss), "cause": cause, "x": x}
        )
        fu = follow(data[time > entry])
        tests = fu.lexis.fine_gray("x", "A").wald(), fu.lexis.gray_test("x", "A")
        squares.append([test.statistic for test in tests])
    # The mean of 300 chi-squares has the standard error 0.08.
    assert_allclose(np.mean(squares, axis=0), 1, atol=0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(x=f["x"] + f["t"]), "'x' changes .* stay in the risk set"),
        (lambda f: f.assign(x=f["x"].mask(f["t"] >= 2)), "in only some rows"),
        (lambda f: f[f["t"] != 1], "a gap or an overlap"),
        (lambda f: f[f["lex_to"] != "A"], "finds no event"),
        (lambda f: f.assign(lex_id=f["lex_id"] % 2), "the same times on 't' again"),
        (lambda f: f.drop_duplicates("t").eval("lex_id = lex_id % 2"), "at risk again"),
    ],
)
@pytest.mark.filterwarnings("ignore::lexis.LexisWarning")
def test_rows_that_do_not_fit_the_method_are_refused(change, message):
    pieces = change(follow(delayed()).lexis.split(t=[1, 2]))
    with pytest.raises(LexisError, match=message):
        pieces.lexis.fine_gray("x", "A")


def test_no_weight_crosses_a_time_with_nobody_at_risk():
    data = delayed()
    data.loc[0, ["entry", "exit", "cause"]] = [-2, -1, 2]
    with pytest.raises(LexisError, match="Nobody stays at risk through t 0"):
        follow(data).lexis.fine_gray("x", "A")
    with pytest.raises(LexisError, match="others enter later"):
        follow(data).lexis.gray_test("z", "A")


def test_it_is_not_mistaken_for_a_hazard():
    fit = follow(delayed()).lexis.fine_gray("x + z", "A")
    with pytest.raises(LexisError, match="incidence from the origin"):
        fit.cumulative_incidence({**NEW, "t": 2}, after=1)
    with pytest.raises(LexisError):
        lexis.Multistate({"Well->A": fit})
