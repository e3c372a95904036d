"""Times on another timescale, or in another unit, of which a few land inside the follow-up."""

import numpy as np
import pandas as pd
import pytest

from lexis import LexisWarning
from tests.support import to_pandas

RNG = np.random.default_rng(1)
PERSONS = pd.DataFrame(
    {
        "id": np.arange(300),
        "year": RNG.uniform(1995, 2000, 300),
        "age": np.append(RNG.uniform(0, 10, 10), RNG.uniform(40, 80, 290)),
        "time": RNG.uniform(8, 10, 300),
        "onset": np.append(0.01, RNG.uniform(0.1, 8, 299)),
    }
)

VERBS = {
    "cut": lambda fu, table, scale: fu.lexis.cut("at", "Ill", scale=scale),
    "cut_many": lambda fu, table, scale: fu.lexis.cut_many({"Ill": "at"}, scale=scale),
    "cut_events": lambda fu, table, scale: fu.lexis.cut_events(table, at="at", scale=scale),
    "add_covariates": lambda fu, table, scale: fu.lexis.add_covariates(
        table.assign(bmi=25.0), at="at", scale=scale
    ),
    "add_exposure": lambda fu, table, scale: fu.lexis.add_exposure(
        table.assign(end=table["at"] + 1), "drug", start="at", scale=scale
    ),
    "restrict_to": lambda fu, table, scale: fu.lexis.restrict_to(
        table.assign(end=table["at"] + 1), start="at", scale=scale
    ),
}


def run(library, verb, at, scale):
    persons = PERSONS.assign(at=at)
    fu = library(persons).lexis.define(
        entry={"per": "year", "age": "age", "tfe": 0}, duration="time", id="id"
    )
    table = persons[["id", "at"]].rename(columns={"id": "lex_id"})
    return to_pandas(VERBS[verb](fu, table, scale))


@pytest.mark.parametrize("verb", VERBS)
def test_time_since_entry_given_as_age(backend, verb):
    with pytest.warns(LexisWarning, match="on age, and many would on tfe"):
        run(backend, verb, PERSONS["onset"], "age")


@pytest.mark.parametrize("verb", VERBS)
def test_days_on_a_timescale_of_years(verb):
    with pytest.warns(LexisWarning, match="but tfe runs from 0 to .* days or months"):
        run(pd.DataFrame, verb, PERSONS["onset"] * 365.25, "tfe")


@pytest.mark.parametrize("verb", VERBS)
def test_times_on_their_own_timescale_are_quiet(verb):
    on_age = run(pd.DataFrame, verb, PERSONS["age"] + PERSONS["onset"], "age")
    on_tfe = run(pd.DataFrame, verb, PERSONS["onset"], "tfe")
    np.testing.assert_allclose(on_age["lex_dur"], on_tfe["lex_dur"], atol=1e-12)


def test_one_age_for_all_and_a_code_for_never_are_quiet():
    assert len(run(pd.DataFrame, "cut", 7.0, "age")) == 300 + (PERSONS["age"] < 7).sum()
    coded = PERSONS["onset"].where(PERSONS["id"] < 100, 999)
    assert len(run(pd.DataFrame, "cut", coded, "tfe")) == 400


def test_ages_in_childhood_that_would_fit_the_time_since_entry_are_quiet():
    assert len(run(pd.DataFrame, "cut", 4 + PERSONS["onset"] / 2, "age")) >= 300
