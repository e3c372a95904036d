"""Synthetic rows with ties, delayed entry, strata and weights, against R's survival package."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import lexis
from tests.support import answer

FORMULA = "x + z + g"
NEW = pd.DataFrame({"x": [0.5, -1], "z": [1, 0], "g": ["b", "c"], "s": ["south", "north"]})
TIMES = [2, 5.5, 12]
CASES = {
    "plain": {},
    "strata": {"strata": "s"},
    "counts": {"strata": "s", "weights": "count"},
    "cluster": {"strata": "s", "cluster": "family"},
    "sampled": {"strata": "s", "weights": "w"},
    "counts_cluster": {"weights": "count", "cluster": "family"},
    "log_x": {"strata": "s", "time_varying": {"x": np.log}},
    "two": {"strata": "s", "time_varying": {"x": np.log, "z": np.sqrt}},
    "factor": {"strata": "s", "time_varying": {"g": lambda t: t}},
    "log_x_cluster": {"strata": "s", "time_varying": {"x": np.log}, "cluster": "family"},
    "band": {"strata": "s", "time_varying": {"z": lambda t: t > 4}},
}
both_ties = pytest.mark.parametrize("ties", ["efron", "breslow"])


@cache
def follow_up():
    rows = answer("cox_rows")
    return rows.lexis.define(entry={"t": "entry"}, exit={"t": "exit"}, status="dead", id="id")


@cache
def fitted(ties, case):
    return follow_up().lexis.cox(FORMULA, ties=ties, **CASES[case])


@cache
def answers():
    return answer("cox_answers").set_index(["case", "name"])["values"].to_dict()


def check(case, name, actual):
    expected = np.array(answers()[case, name].replace("NA", "nan").split(), float)
    np.testing.assert_allclose(np.ravel(actual), expected, rtol=1e-6, atol=1e-9, err_msg=name)


def check_fit(case, fit):
    check(case, "params", fit.params)
    check(case, "cov", fit.cov)
    check(case, "loglik", [fit.null_loglik, fit.loglik])
    check(case, "score_test", fit.tests().loc["score", "statistic"])
    check(case, "wald", fit.tests().loc["wald", "statistic"])


@both_ties
@pytest.mark.parametrize("case", CASES)
def test_fits(ties, case):
    check_fit(f"{ties} {case}", fitted(ties, case))


@pytest.mark.parametrize("case", ["strata", "counts", "log_x"])
def test_discrete_fits(case):
    check_fit(f"discrete {case}", fitted("discrete", case))


@both_ties
def test_whole_sampling_weights(ties):
    fit = follow_up().lexis.cox(FORMULA, ties=ties, strata="s", weights="count", robust=True)
    check_fit(f"{ties} whole_sampled", fit)


@both_ties
def test_tests_of_one_term(ties):
    fit = fitted(ties, "strata")
    check(f"{ties} strata", "lr_g", fit.tests("g").loc["likelihood_ratio", "statistic"])
    check(f"{ties} strata", "score_g", fit.score_test("g").statistic)
    without = follow_up().lexis.cox("x + z", ties=ties, strata="s")
    check(f"{ties} strata", "lr_g", lexis.lr_test(fit, without).statistic)
    assert fit.tests("g")["df"].tolist() == [2, 2, 2]


@both_ties
@pytest.mark.parametrize("case", ["plain", "strata", "counts", "cluster"])
@pytest.mark.parametrize("transform", ["km", "identity", "log"])
def test_proportional_hazards(ties, case, transform):
    found = fitted(ties, case).ph_test(transform)
    check(f"{ties} {case}", f"ph_{transform}", found["statistic"])
    assert found["df"].to_dict() == {"x": 1, "z": 1, "g": 2, "GLOBAL": 4}


@both_ties
def test_proportional_hazards_with_sampling_weights(ties):
    found = fitted(ties, "sampled").ph_test("identity", robust=False)
    check(f"{ties} sampled", "ph_identity", found["statistic"])


@both_ties
@pytest.mark.parametrize("case", ["plain", "strata", "counts", "cluster"])
def test_predictions(ties, case):
    fit, case = fitted(ties, case), f"{ties} {case}"
    curves = fit.survival(NEW, TIMES)
    for name, column in {
        "surv": "survival",
        "std.err": "se",
        "lower": "lower",
        "upper": "upper",
    }.items():
        check(case, name, curves[column])
    quantiles = fit.quantile(NEW, [0.25, 0.5])
    for name, column in {"quantile": "time", "lower": "lower", "upper": "upper"}.items():
        check(case, f"q_{name}", quantiles[column])
    for method in ("breslow", "efron", "kalbfleisch-prentice"):
        check(case, method, fit.baseline(method)["survival"])


@both_ties
@pytest.mark.parametrize("case", ["log_x", "band"])
def test_predictions_with_time_varying_effects(ties, case):
    curve = fitted(ties, case).survival(NEW[:1], TIMES)
    check(f"{ties} {case}", "surv", curve["survival"])
    check(f"{ties} {case}", "std.err", curve["se"])


@both_ties
def test_predictions_move_through_the_bands(ties):
    split = follow_up().lexis.split(t=4)
    fit = split.lexis.cox(f"{FORMULA} + z:I(t_band >= 4)", ties=ties, strata="s")
    check_fit(f"{ties} band", fit)
    curves = fit.survival(NEW[::-1], TIMES)[3:]
    check(f"{ties} band", "surv", curves["survival"])
    check(f"{ties} band", "std.err", curves["se"])


@both_ties
def test_residuals(ties):
    fit, case = fitted(ties, "strata"), f"{ties} strata"
    for kind in ("martingale", "deviance", "score", "dfbeta"):
        check(case, kind, fit.residuals(kind))
    for kind in ("martingale", "deviance"):
        check(case, f"{kind}_person", fit.residuals(kind, per="person").sort_index())
    for kind in ("martingale", "score"):
        check(f"{ties} sampled", kind, fitted(ties, "sampled").residuals(kind))

    # R orders the events by stratum first.
    events = answer("cox_rows").query("dead == 1").sort_values(["exit", "s"], kind="stable")
    order = np.argsort(events["s"].to_numpy(), kind="stable")
    for kind, name in {"schoenfeld": "schoenfeld", "scaled_schoenfeld": "scaledsch"}.items():
        found = fit.residuals(kind)
        assert found.index.tolist() == events["exit"].tolist()
        check(case, name, found.iloc[order])


def test_lung():
    lung = lexis.datasets.load("lung").lexis.define(
        exit={"day": "time"}, status="status", states={1: "Alive", 2: "Dead"}
    )
    for rows in (lung, lung.lexis.split(day=lexis.every(50))):
        fit = rows.lexis.cox("age + sex")
        check_fit("lung", fit)
        for transform in ("km", "rank"):
            check("lung", f"ph_{transform}", fit.ph_test(transform)["statistic"])
