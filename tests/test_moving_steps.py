"""Steps on what moves inside the rows, bands that start on dates, and copies of persons."""

import numpy as np
import pandas as pd
import pytest

import lexis
from tests.poisson.cohorts import mgus, us_rates


@pytest.fixture(scope="module")
def cohort():
    random = np.random.default_rng(1)
    time = random.exponential(20, 300)
    data = pd.DataFrame(
        {"t": time.clip(max=20), "d": time < 20, "start": random.uniform(0, 9, 300)}
    )
    return data.lexis.define(exit={"t": "t"}, status="d")


@pytest.fixture(scope="module")
def exposed(cohort):
    jobs = cohort[["lex_id", "start"]].assign(end=cohort["start"] + 8)
    rows = cohort.lexis.add_exposure(jobs, "dust", breaks=[0, 5], separate_never=True)
    return rows.lexis.split(t=lexis.every(0.5))


@pytest.mark.parametrize("verb", ["poisson", "cox"])
def test_ever_exposed_by_a_comparison_is_questioned(exposed, verb):
    for term in ("I(dust_total > 0)", "I(dust_duration == 0)", "ever"):
        with pytest.warns(lexis.LexisWarning, match="separate_never=True"):
            getattr(exposed.assign(ever=exposed["dust_total"] > 0).lexis, verb)(term)
    with pytest.warns(lexis.LexisWarning, match="changes inside some rows"):
        getattr(exposed.lexis, verb)("I(dust_total >= 7.1)")
    for term in ("C(dust_total_band)", "I(dust_total >= 5)", "I(dust > 0)", "dust_total"):
        getattr(exposed.lexis, verb)(term)


def test_ever_exposed_as_a_key_is_questioned(exposed):
    with pytest.warns(lexis.LexisWarning, match="separate_never=True"):
        exposed.assign(ever=exposed["dust_total"] > 0).lexis.rates(by="ever")
    exposed.assign(ever=exposed["dust_total_band"] >= 0).lexis.rates(by="ever")


def test_a_late_clock_is_not_above_0_as_it_starts(cohort):
    ill = cohort.lexis.cut("start", "Ill", scale="t", new_scale="tfi").lexis.split(t="events")
    with pytest.warns(lexis.LexisWarning, match="use lex_from"):
        ill.lexis.cox("I(tfi > 0)", scale="t")


def test_a_year_names_the_band_that_starts_on_its_first_day():
    data = pd.DataFrame({"in": "1995-01-01", "out": ["1997-01-01", "2002-01-01", "2007-01-01"]})
    fu = data.assign(d=1).lexis.define(entry={"per": "in"}, exit={"per": "out"}, status="d")
    rows = fu.lexis.split(per=["1995-01-01", "2000-01-01", "2005-01-01"])
    fit = rows.lexis.poisson("C(per_band, ref=2000)")
    assert np.exp(fit.params.iloc[0]) == pytest.approx(365.25 / (731 + 1827))
    assert fit.rate({"per_band": 2005})["rate"].item() == pytest.approx(365.25 / 730)
    fit.survival({"per": 2005.5, "per_band": 2005}, after=1)


@pytest.mark.filterwarnings("ignore:At least 40 rows")
def test_copies_in_a_bootstrap_sample_are_named_as_the_cause():
    twice = pd.concat([mgus().head(40)] * 2, ignore_index=True).lexis
    for call in (
        lambda: twice.net_survival(us_rates(), "t", outside="nearest"),
        lambda: twice.aalen_johansen("t"),
        lambda: twice.fine_gray("sex", scale="t"),
    ):
        with pytest.raises(lexis.LexisError, match="bootstrap"):
            call()
