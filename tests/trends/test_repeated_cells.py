"""Tables whose rows count the same events or the same person-time twice."""

import numpy as np
import pandas as pd
import pytest

import lexis

TABLE = lexis.grid(sex=[1, 2], age=[40, 50, 60], year=[2000, 2001]).assign(
    events=np.arange(12) + 3, person_time=np.arange(12) * 137.0 + 5000
)
CALLS = [
    lambda table: lexis.rates(table, by="year"),
    lambda table: lexis.standardize(table, {40: 1, 50: 1, 60: 1}),
    lambda table: lexis.poisson(table, "age"),
]


@pytest.mark.parametrize("call", CALLS)
def test_a_population_beside_each_stage(call, backend):
    # A merge with the cases has no row for a stage that nobody had.
    staged = pd.concat([TABLE.assign(stage="I"), TABLE.assign(stage="II", events=2).iloc[2:]])
    with pytest.warns(lexis.LexisWarning, match="several values of 'stage'"):
        call(backend(staged.reset_index(drop=True)))


def test_stages_that_are_kept_apart():
    staged = pd.concat([TABLE.assign(stage="I", code=1), TABLE.assign(stage="II", code=2)])
    lexis.rates(staged, by="stage")
    lexis.poisson(staged, "stage + age")


@pytest.mark.parametrize("call", CALLS)
def test_a_total_that_is_a_code(call, backend):
    both = TABLE.groupby(["age", "year"], as_index=False).sum().assign(sex=0)
    table = pd.concat([TABLE, both], ignore_index=True)
    with pytest.warns(lexis.LexisWarning, match="sex is 0 hold the sums"):
        call(backend(table))
    lexis.rates(table, by="sex")
