"""An expression means in new data what it meant at the fit."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import lexis

STAGES = ["Localised", "Regional", "Distant"]
TABLE = pd.DataFrame(
    {
        "stage": pd.Categorical(STAGES, STAGES, ordered=True),
        "grade": pd.Categorical([1, 2, 3], ordered=True),
        "dx": pd.to_datetime(["1980-06-25", "1985-01-01", "1990-06-15"]),
        "sex": ["Female", "Male", "Male"],
        "k": [0, 1, 1],
        "events": [10, 20, 40],
        "person_time": 100.0,
    }
)
IN_POLARS = pl.from_pandas(TABLE.astype({"stage": str, "grade": int})).cast(
    {"stage": pl.Enum(STAGES)}
)


@pytest.mark.parametrize("table", [TABLE, IN_POLARS.lazy()], ids=["pandas", "lazy"])
@pytest.mark.parametrize(
    ("term", "new"),
    [
        ("stage >= 'Regional'", {"stage": STAGES}),
        ("stage >= 'Regional'", {"stage": pd.Categorical(STAGES, ordered=True)}),
        ("stage.cat.codes > 0", {"stage": STAGES}),
        ("grade >= 2", {"grade": [1.5, 2, 7]}),
        ("dx >= '1985-01-01'", {"dx": ["25/06/1980", "01/01/1985", "15/06/1990"]}),
        ("sex == 'Male'", {"sex": TABLE["sex"]}),
    ],
)
def test_new_data_take_the_form_of_the_fit(table, term, new):
    fit = pickle.loads(pickle.dumps(lexis.poisson(table, f"I({term})")))
    assert_allclose(fit.rate(new)["rate"], [10 / 100, 60 / 200, 60 / 200])


@pytest.mark.parametrize("model", ["cox", "parametric"])
def test_in_the_other_models(model):
    random = np.random.default_rng(0)
    cohort = TABLE[["stage"]].take(random.integers(0, 3, 60))
    cohort = cohort.assign(t=random.exponential(size=60), late=cohort["stage"] >= "Regional")
    fit = getattr(cohort.lexis.define(exit={"t": "t"}, status=1).lexis, model)
    found = fit("I(stage >= 'Regional')").survival({"stage": STAGES}, after=1)
    expected = fit("late").survival({"late": [False, True, True]}, after=1)
    assert_allclose(found["survival"], expected["survival"])


def test_values_that_the_fit_cannot_have_met():
    with pytest.raises(lexis.LexisError, match="'Unknown' in the new data, which has no place"):
        lexis.poisson(TABLE, "I(stage > 'Localised')").rate({"stage": "Unknown"})
    with pytest.raises(lexis.LexisError, match="k held numbers at the fit, but holds text"):
        lexis.poisson(TABLE, "I(k == 1)").rate({"k": "1"})
    with pytest.warns(lexis.LexisWarning, match="sex is 'M' in newdata.*'Female', 'Male'"):
        lexis.poisson(TABLE, "I(sex == 'Male')").rate({"sex": "M"})


def test_codes_that_depend_on_the_other_rows_are_refused():
    table = TABLE.assign(sex=["Female", "Female", "Male"])
    with pytest.raises(lexis.LexisError, match="depends on the other rows"):
        lexis.poisson(table, "I(sex.astype('category').cat.codes)")


def test_a_year_names_the_band_that_starts_on_its_first_day():
    fu = lexis.datasets.simulate_register(300, seed=1).lexis.define(
        entry={"per": "entry"}, exit={"per": "exit"}, status="dead"
    )
    table = fu.lexis.rates(per=["2000-01-01", "2004-01-01", "2006-01-01"], reference={"per": 2004})
    (own,) = table.loc[table["per_band"].round() == 2004, "rate"]
    assert_allclose(table["ratio"], table["rate"] / own)
