"""Averages, conditional curves, means and quantiles against R, and errors against a bootstrap."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lexis
from tests.cox.test_against_r import NEW, fitted
from tests.prediction.cohorts import TIMES, covariates, from_r, persons, weibull


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_averaged_cox_survival_is_the_mean_of_survfit_curves(ties):
    fit, new = fitted(ties, "strata"), covariates()
    calls = {
        "average": (new, {}),
        "weighted": (new, {"weights": "w"}),
        "by_g": (new, {"by": "g"}),
        "difference": (new.assign(z=1), {"reference": {"z": 0}}),
        "from_entry": (new.assign(t=persons()["t"]), {}),
    }
    for name, (rows, options) in calls.items():
        table = fit.survival(rows, after=TIMES, average=True, **options)
        assert_allclose(table.iloc[:, -4], from_r(f"{ties} {name}"), 1e-7, err_msg=name)


def test_cox_survival_from_the_timescale_in_newdata():
    fit, new = fitted("efron", "plain"), NEW.assign(t=4.5)
    for table in (fit.survival(new, after=[1.5, 7.5]), fit.survival(new, at={"t": [6, 12]})):
        for ours, theirs in [
            ("survival", "surv"),
            ("se", "std.err"),
            *zip(*[["lower", "upper"]] * 2, strict=True),
        ]:
            assert_allclose(table[ours], from_r(f"from_4.5 {theirs}"), 1e-7)


def test_a_cox_restricted_mean():
    assert_allclose(fitted("efron", "plain").mean(NEW, 12)["mean"], from_r("restricted_mean"), 1e-7)


def test_weibull_quantiles_are_those_of_survreg():
    table = weibull().quantile(NEW.assign(t=0), [0.25, 0.5])
    assert_allclose(table["time"], from_r("weibull_quantile"), 1e-6)
    assert_allclose(table["se"], from_r("weibull_quantile_se"), 1e-5)


def test_the_errors_of_averages_agree_with_a_bootstrap():
    """Resampling persons estimates the robust variance. Its 2,000 draws leave an error of 1.6%."""
    data = lexis.datasets.load("mgus2")
    cohort = data.lexis.define(exit={"t": "futime"}, status="death")
    fit, men, found = cohort.lexis.cox("age + sex", robust=True), data[["age"]].assign(sex="M"), []
    for options in ({}, {"reference": {"sex": "F"}}):
        found.append(fit.survival(men, after=[24, 120], average=True, **options))
        found.append(fit.mean(men, 120, average=True, **options))
    estimate, se = np.concatenate([table.iloc[:, -4:-2] for table in found]).T
    assert_allclose(estimate, from_r("mgus2"), 1e-6)
    assert_allclose(se, from_r("mgus2 bootstrap"), 0.08)
