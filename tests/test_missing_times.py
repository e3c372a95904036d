"""Unknown times, and clocks that have not started. Rates are events over time, by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lexis

NEVER, FIRST, LATER = 2 / 16, 1 / 2.5, 1 / 6


def warns(match):
    return pytest.warns(lexis.LexisWarning, match=match)


def persons():
    data = pd.DataFrame(
        {
            "age": [50.0, 52, 61, 63, 70, 55],
            "years": [4, 5, 2, 2.5, 5, 6],
            "dead": [1, 0, 1, 1, 1, 0],
            "start": [np.nan, np.nan, np.nan, 2002, 2002, 2001],
        }
    )
    return data.lexis.define(
        entry={"per": 2000, "age": "age", "fot": 0},
        duration="years",
        status="dead",
        states=["Alive", "Dead"],
    )


def treated():
    return persons().lexis.cut("start", "On", scale="per", new_scale="tfi")


def banded():
    return treated().lexis.split(tfi=[0, 1])


def without(scale):
    fu = persons()
    return fu.assign(**{scale: fu[scale].mask(fu["lex_id"] == 1)})


@pytest.mark.parametrize("scale", ["age", "per"])
def test_an_unknown_time_is_left_out(backend, scale):
    fu = without(scale).lexis.split(**{"fot" if scale == "age" else "age": [2, 53, 62]})
    with warns(f"with 1 event and 4 person-years, because of missing values in '{scale}'"):
        fit = backend(fu.iloc[::-1]).lexis.poisson(scale, integrate=True)
    assert (fit.events, fit.person_time) == (3, pytest.approx(20.5))


def test_a_clock_that_nothing_shows_to_start_counts_as_0_with_a_warning(backend):
    fu = backend(without("fot"))
    with warns("fot is missing in some rows, where it counts as 0"):
        assert fu.lexis.poisson("fot", integrate=True).events == 4
    assert fu.lexis.poisson("I(fot.fillna(0))", integrate=True).events == 4


def test_other_verbs_count_an_unknown_age():
    fu = without("age")
    with warns("1 event and 4 of person-time, because of missing values in 'age'"):
        assert fu.lexis.cox("age", scale="fot").events == 3
    with warns("4 person-years and 1 event in which age is missing"):
        assert fu.lexis.standardize("who", bands=[50, 80])["events"].item() == 3
    assert fu.lexis.validate()[["lex_id", "problem"]].values.tolist() == [[1, "missing age"]]
    table = fu.lexis.tabulate(age=[50, 65])
    with warns("missing values in 'age_band'"):
        assert lexis.poisson(table, "C(age_band)", scales=["age"]).events == 3


def test_a_clock_may_start_within_a_state(backend):
    fu = treated()
    fu = fu.assign(**{c: fu[c].astype(str).replace("On", "Alive") for c in ["lex_from", "lex_to"]})
    assert fu.lexis.validate().empty
    assert backend(fu.iloc[::-1]).lexis.poisson("tfi", to="Dead", integrate=True).events == 4


def test_a_clock_that_some_lack_in_its_own_state_is_questioned():
    fu = treated()
    fu = fu.assign(tfi=fu["tfi"].mask(fu["lex_id"] == 6))
    with warns("tfi starts on entry to 'On', but is missing for some"):
        fu.lexis.poisson("lex_from + tfi", to="Dead", integrate=True)
    assert fu.lexis.validate()["problem"].tolist() == ["missing tfi"]


@pytest.mark.parametrize(
    "formula",
    [
        "C(tfi_band.fillna(-1))",
        "I(tfi_band.isna()) + C(tfi_band)",
        "I(tfi.notna()) + I(tfi < 1)",
        "I(tfi.notna()) + I(tfi.notna() & (tfi < 1))",
        "I(tfi.notna()) + I(tfi.notna() * np.minimum(np.floor(tfi), 1))",
    ],
)
def test_a_term_sees_the_gaps_that_it_tests(backend, formula):
    fu = banded() if "band" in formula else treated()
    fit = backend(fu).lexis.poisson(formula, to="Dead", integrate=True)
    found = fit.cumulative_hazard(pd.DataFrame({"tfi": [None, 0]}), after=2)
    assert_allclose(found["cumulative_hazard"], [2 * NEVER, FIRST + LATER], rtol=1e-6)


@pytest.mark.parametrize("formula", ["I(tfi < 1)", "pd.cut(tfi, [0, 1, 9], right=False)"])
def test_a_step_that_pools_the_untreated_is_questioned(formula):
    with warns("holds both that and the first band"):
        treated().lexis.poisson(formula, to="Dead", integrate=True)
    with warns("holds both that and the first band"):
        banded().lexis.cox(formula.replace("tfi", "tfi_band"), to="Dead", scale="fot")
    treated().lexis.poisson(f"lex_from + {formula}", to="Dead", integrate=True)


def test_a_report_counts_the_first_band_without_the_untreated(backend):
    fit = backend(banded()).lexis.poisson("lex_from + C(tfi_band)", to="Dead")
    (line,) = (line for line in str(lexis.report(fit)).splitlines() if line.startswith("tfi_band"))
    assert [float(word) for word in line.split()[2:4]] == [1, 2.5]
