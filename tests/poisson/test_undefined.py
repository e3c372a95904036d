"""Terms that compare what is undefined, and others that are not what they seem. Synthetic data."""

import numpy as np
import pandas as pd
import pytest

from lexis import LexisError, LexisWarning

# Four kinds of person, 25 of each, followed for a year: 0/0, 0/1, 1/2 and 2/2.
PERSONS = pd.DataFrame(
    {
        "a": np.repeat([0, 0, 1, 2], 25),
        "n": np.repeat([0, 1, 2, 2], 25),
        "lab": np.repeat(["not done", "0", "0.5", "1"], 25),
        "dead": np.concatenate([np.arange(25) < deaths for deaths in (20, 2, 4, 12)]),
        "t": 1.0,
    }
)
WITHOUT = (12 / 25) / (6 / 50)
AS_FALSE = (12 / 25) / (26 / 75)


def follow(library=pd.DataFrame, **columns):
    return library(PERSONS.assign(**columns)).lexis.define(exit={"t": "t"}, status="dead")


def last_ratio(fit):
    return fit.table()["ratio"].iloc[-1]


@pytest.mark.parametrize(
    "term",
    [
        "I(a / n > 0.6)",
        "C(a / n > 0.6)",
        "I((a / n).gt(0.6))",
        "I((a / n).between(0.6, 1))",
        "I(pd.to_numeric(lab, errors='coerce') > 0.6)",
        "I(lab.map({'0': 0, '0.5': 1, '1': 2}) > 1)",
        "I((a / n).isin([1]))",
        "np.where(a / n > 0.6, 'high', 'a little')",
        "np.select([a > 5, a / n > 0.6], [0, 1], 0)",
        "I((a >= 0) & (a / n > 0.6))",
        "I((a > 5) | (a / n > 0.6))",
    ],
)
def test_an_undefined_value_is_not_false(term):
    with pytest.warns(LexisWarning, match="Left out 25 rows .* with 20 events"):
        assert last_ratio(follow().lexis.poisson(term)) == pytest.approx(WITHOUT)


@pytest.mark.parametrize(
    "term",
    [
        "I((n > 0) & (a / n > 0.6))",
        "I((n > 0) * (a / n > 0.6))",
        "I(~((n == 0) | (a / n <= 0.6)))",
        "np.where(n > 0, a / n > 0.6, 0)",
        "np.select([n == 0, a / n > 0.6], [0, 1], 0)",
        "I((a / n > 0.6).where(n > 0, False))",
        "I((a / n > 0.6).mask(n == 0, False))",
        "I((a / n).fillna(0) > 0.6)",
        "I(lab.map({'1': 'all'}) == 'all')",
        "I((lab.str[1] != '.') & (a > 0))",
        "I((a / n).notna() & (a / n > 0.6))",
    ],
)
def test_a_term_that_decides_without_it_keeps_its_rows(term):
    assert last_ratio(follow().lexis.poisson(term)) == pytest.approx(AS_FALSE)


@pytest.mark.parametrize("integrate", [False, True])
def test_on_split_rows_of_each_library(backend, integrate):
    fu = follow(backend).lexis.split(t=[0.5])
    with pytest.warns(LexisWarning, match="with 20 events and 25 person-years"):
        fit = fu.lexis.poisson("I(a / n > 0.6)", integrate=integrate)
    assert last_ratio(fit) == pytest.approx(WITHOUT)
    with pytest.raises(LexisError, match="no finite value in newdata where a is 0, n is 0"):
        fit.rate({"a": 0, "n": 0})


def test_in_cox(eager):
    with pytest.warns(LexisWarning, match="Left out 25 rows"):
        fit = follow(eager).lexis.cox("I(a / n > 0.6)", ties="breslow")
    assert last_ratio(fit) == pytest.approx(WITHOUT)  # with one event time, the ratio of risks


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("np.log(n + 1) * np.log(n+1)", "For its square"),
        ("a/np.log(n + 1)", r"For the ratio, write I\(a / np.log"),
        ("I(born >= '1915-01-01')", "compares dates such as '20/01/1910' as text"),
        ("I(iso >= '01Jan1915')", "compares dates such as '01Jan1915' as text"),
        ("I(born.between('1915', '1930'))", "compares dates"),
    ],
)
def test_terms_that_compute_something_else(formula, message):
    iso = pd.Series(np.tile(["1910-01-20", "1920-01-15"], 50))
    fu = follow(iso=iso, born=pd.to_datetime(iso).dt.strftime("%d/%m/%Y"))
    with pytest.warns(LexisWarning) as caught:
        fu.lexis.poisson(formula)
    assert any(pd.Series([str(each.message) for each in caught]).str.contains(message))


def test_nesting_in_groups_and_dates_that_sort_are_quiet():
    fu = follow(odd=np.arange(100) % 2, iso=np.repeat(["1910-01-20", "1920-01-15"], [75, 25]))
    assert len(fu.lexis.poisson("odd/a").params) == 3
    assert last_ratio(fu.lexis.poisson("I(iso >= '1915-01-01')")) == pytest.approx(AS_FALSE)


def test_a_mapping_that_lacks_a_level():
    with pytest.warns(LexisWarning, match="Left out 50 rows"):
        fit = follow().lexis.poisson("a.map({1: 'half', 2: 'whole'})")
    assert last_ratio(fit) == pytest.approx(3)
