import pickle

import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisError, LexisWarning, RateTable
from tests.support import rows


def by_age(ages, rate=0.1, **options):
    return RateTable(pd.DataFrame({"age": ages, "rate": rate}), ["age"], **options)


@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({"death_probability": "q"}, 0.223144),
        ({"survival_probability": "p"}, 0.223144),
        ({"events": "d", "person_time": "y"}, 1.5),
        ({"rate": "d", "unit": 1000}, 0.003),
    ],
)
def test_forms_of_the_rate(eager, options, rate):
    table = eager({"A": [107, 106], "q": 0.2, "p": 0.8, "d": 3, "y": 2})
    tidy = RateTable(table, {"age": "A"}, **options).frame
    assert rows(tidy.round(6), *tidy) == [(106, rate), (107, rate)]


def test_the_last_band():
    assert list(by_age([0, 1, 5, 10]).bands["age"].edges) == [0, 1, 5, 10, 15]
    assert list(by_age([0, 1], open_ended="age").bands["age"].edges) == [0, 1, np.inf]
    assert list(by_age([7], last_width={"age": 2}).bands["age"].edges) == [7, 9]
    with pytest.raises(LexisError, match="width is unknown"):
        by_age([7])


def test_bad_tables():
    with pytest.raises(LexisError, match="1 cell more than once: age=5"):
        by_age([0, 5, 5])
    with pytest.raises(LexisError, match="impossible in 1 row"):
        by_age([0, 5], [0.1, -1])
    with pytest.raises(LexisError, match="per cent"):
        RateTable(pd.DataFrame({"age": [0, 1], "q": 20}), ["age"], death_probability="q")
    with pytest.raises(LexisError, match="in one way"):
        by_age([0, 5], events="rate")
    with pytest.raises(LexisError, match="not 'per'"):
        by_age([0, 5], open_ended="per")
    with pytest.warns(LexisWarning, match="unit="):
        by_age(range(20), 14.0)
    with pytest.warns(LexisWarning, match="abridged"):
        by_age(range(0, 90, 5), death_probability="rate")


def test_a_grid_too_large():
    diagonal = pd.DataFrame(dict.fromkeys(["age", "per", "area"], range(400))).assign(rate=0.1)
    with pytest.raises(LexisError, match=r"64,000,000 cells \(400 area x 400 age x 400 per\)"):
        RateTable(diagonal, ["age", "per"], "area")


def test_printing_shows_gaps_and_the_table_pickles():
    table = pickle.loads(pickle.dumps(by_age(["0-4", "10-14", "15+"])))
    assert "0 to 15+" in repr(table)
    assert "1 cell missing: age=5" in repr(table)


def test_life_table_by_hand():
    life = by_age([0, 10], [0.1, 0.5], open_ended="age").life_table()
    alive = np.exp(-1)
    np.testing.assert_allclose(life["survival"], [1, alive])
    np.testing.assert_allclose(life["life_expectancy"], [(1 - alive) / 0.1 + alive * 2, 2])
    with pytest.warns(LexisWarning, match="open_ended='age'"):
        closed = by_age([0, 10], [0.0, 0.1]).life_table()
    assert closed["life_expectancy"][0] == pytest.approx(10 + (1 - alive) / 0.1)


def test_life_table_of_one_period():
    us = lexis.datasets.load("us_mortality")
    rates = RateTable(us, {"age": "age", "per": "year"}, "sex")
    women = us.query("year == 2000 & sex == 'female'")["rate"].to_numpy()
    life = rates.life_table(per=2000, sex="F")
    np.testing.assert_allclose(life["survival"][1:], np.exp(-np.cumsum(women))[:-1])
    both = rates.life_table(per=2000.5)
    assert list(both.query("sex == 'female'")["survival"]) == list(life["survival"])
    for fixed, message in [
        ({}, "Fix all but one"),
        ({"per": 2015}, "within the table"),
        ({"per": 2000, "sex": 1}, "no sex=1"),
    ]:
        with pytest.raises(LexisError, match=message):
            rates.life_table(**fixed)


@pytest.mark.parametrize("age", [[0, 10, 20, 30], [0, 10, 20], ["0-9", "10-19", "20-29"]])
def test_cumulative_risk_with_constant_rates(age):
    risk = lexis.cumulative_risk(age, [10] * 3, 30, unit=1000)
    years = np.array([10, 20, 30])
    np.testing.assert_allclose(risk["age"], years)
    np.testing.assert_allclose(risk["risk"], 0.25 * (1 - np.exp(-0.04 * years)))
    np.testing.assert_allclose(risk["naive_risk"], 1 - np.exp(-0.01 * years))


def test_cumulative_risk_with_no_deaths_is_the_naive_one():
    risk = lexis.cumulative_risk([0, 5, 20, 30], [0, 0.02, 0.1], 0)
    np.testing.assert_allclose(risk["risk"], risk["naive_risk"])
    with pytest.raises(LexisError, match="one rate of each kind"):
        lexis.cumulative_risk([0, 5, 20, 30], [0.1, 0.2], [0.1, 0.2])


@pytest.mark.parametrize(
    "rates", [[2, 5, 12], np.geomspace(0.05, 9, 12), np.linspace(0.1, 0.3, 12)]
)
def test_rates_that_seem_to_lack_their_unit(rates):
    frame = pd.DataFrame({"age": 5 * np.arange(len(rates)), "rate": rates})
    with pytest.warns(lexis.LexisWarning, match="say so with unit="):
        lexis.RateTable(frame, ["age"])
    for unit in (1, 1000):
        lexis.RateTable(frame, ["age"], unit=unit)


@pytest.mark.parametrize("scale", ["age", "A"])
def test_high_rates_at_the_oldest_ages_are_real(scale):
    ages = np.arange(111)
    lexis.RateTable(pd.DataFrame({scale: ages, "rate": np.exp((ages - 102) / 10)}), [scale])
