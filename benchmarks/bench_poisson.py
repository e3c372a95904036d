"""Poisson fits, from formula to fit, beside R's glm and statsmodels."""

from __future__ import annotations

from typing import Any

import numpy as np

import lexis
from benchmarks import workload
from benchmarks.harness import agree, compare, extra_megabytes, report, run_r, timed

FORMULA = (
    "ns(age, knots=range(40, 91, 10)) + ns(per, knots=range(1995, 2016, 5)) + sex + exposed + bmi"
)
EFFECTS = ["sex[T.M]", "exposed", "bmi"]


def split_register(persons: int) -> Any:
    cohort = workload.follow_up(workload.register(persons)).drop(columns=["dob", "doe", "dox"])
    return cohort.drop(columns=["doill", "dead"]).lexis.split(age=lexis.every(1))


def with_statsmodels(rows: Any) -> Any:
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    formula = "events ~ " + FORMULA.replace("ns(", "lexis.ns(")
    return smf.glm(formula, rows, family=sm.families.Poisson(), exposure=rows["person_time"]).fit()


def beside_peers() -> None:
    rows = split_register(100_000)
    task = f"poisson, {len(rows) / 1e6:.1f}M rows by 13 columns"
    ours = timed(lambda: rows.lexis.poisson(FORMULA))
    table = rows.lexis.glm_data()[["events", "person_time", "age", "per", "sex", "exposed", "bmi"]]
    in_r = run_r("poisson.R", rows=table)["glm"]
    agree(ours.value.params[EFFECTS], in_r.value, 1e-5)
    compare(task, ours, "R glm", in_r, 8)
    theirs = timed(lambda: with_statsmodels(table).params, repeats=1, warm_up=False)
    agree(ours.value.params[EFFECTS], theirs.value[EFFECTS], 1e-6)
    compare(task, ours, "statsmodels", theirs, 5)

    pooled = timed(lambda: rows.lexis.poisson("C(age_band // 10) + sex + exposed"), 3)
    report("poisson of factors alone, on the same rows", pooled.seconds, "pooled", unit=" s")
    whole = workload.follow_up(workload.register(100_000))
    exact = timed(lambda: whole.lexis.poisson(FORMULA, integrate=True), 3)
    np.testing.assert_allclose(exact.value.params[EFFECTS], ours.value.params[EFFECTS], atol=2e-3)
    report("poisson with integrate=True, the same persons unsplit", exact.seconds, "", unit=" s")


def at_scale() -> None:
    small, large = split_register(100_000), split_register(1_000_000)
    per_row = [
        timed(lambda rows=rows: rows.lexis.poisson(FORMULA), repeats).seconds / len(rows)
        for rows, repeats in ((small, 5), (large, 1))
    ]
    task = f"poisson, {len(large) / 1e6:.0f}M rows"
    detail = f"{per_row[1] * len(large):.3g} s"
    report(f"{task}: time per row against 1.4M", per_row[1] / per_row[0], detail, at_most=1.5)
    extra = extra_megabytes(lambda: large.lexis.poisson(FORMULA))
    detail = f"the design matrix would take {len(large) * 13 * 8 / 1e6:,.0f} MB"
    report(f"{task}: extra memory", extra, detail, unit=" MB", at_most=1000)


if __name__ == "__main__":
    beside_peers()
    at_scale()
