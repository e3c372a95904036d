"""Codes and titles of rate files that mean something else than they seem. Synthetic data."""

import io

import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisError, LexisWarning

SPANISH = "age,sexo,rate\n60,H,0.02\n60,M,0.01\n61,H,0.02\n61,M,0.01\n"


def read(text, *args, **options):
    return lexis.read_rates(io.StringIO(text), *args, **options)


def aged_60(*sexes):
    cohort = pd.DataFrame({"age": 60, "sex": sexes, "dead": 1})
    return cohort.lexis.define({"age": "age"}, duration=1, status="dead").lexis


def test_codes_from_zero_with_the_rates_of_a_whole_life():
    coded = pd.DataFrame({"age": range(19), "rate": 1e-4 * np.exp(0.4 * np.arange(19))})
    with pytest.warns(LexisWarning, match="codes of five-year age groups.*scales="):
        lexis.read_rates(coded)
    with pytest.warns(LexisWarning, match="codes of five-year age groups"):
        lexis.RateTable(coded, ["age"])
    lexis.read_rates(coded, scales={"age": "age"})


def test_childrens_ages_are_doubted_only_for_adults():
    rates = lexis.read_rates(pd.DataFrame({"age": range(19), "rate": 2e-4}))
    with pytest.raises(LexisError, match="codes of five-year age groups"):
        aged_60("F").smr(rates)
    with pytest.warns(LexisWarning, match="codes of five-year age groups"):
        aged_60("F").smr(rates, outside="nearest")


def test_m_beside_h():
    rates = read(SPANISH)
    assert aged_60("H", "M").smr(rates)["expected"][0] == pytest.approx(0.02 + 0.01)
    with pytest.warns(LexisWarning, match="may stand for women"):
        aged_60("M").smr(rates)
    table = pd.DataFrame({"age": [60, 61], "sex": "M", "events": 1, "person_time": 10})
    with pytest.warns(LexisWarning, match="may stand for women"):
        lexis.smr(table, rates)
    with pytest.raises(LexisError, match="asks for 'male'"):
        read(SPANISH, {"sex": "male"})


@pytest.mark.parametrize("header", ["rate_H,rate_M", "rate V,rate M"])
def test_a_column_m_beside_h(header):
    with pytest.warns(LexisWarning, match="may be of women"):
        read(f"age,{header}\n60,0.02,0.01\n61,0.02,0.01\n")


def test_a_title_with_the_deaths_of_several_years():
    rows = "\nage,deaths,population\n60,50,1000\n61,50,1000\n"
    with pytest.warns(LexisWarning, match="person-years of the whole period"):
        read(f"Deaths 2010-2014, population in 2012{rows}")
    read(f"Deaths 2010-2014{rows}", person_time="population")
    for title in ["Average annual deaths, 2010-2014", "Deaths in 2012", "Deaths to 2012-12-31"]:
        read(title + rows)


def test_m_beside_h_with_no_cohort():
    rates = read(SPANISH, open_ended="age")
    model = lexis.Multistate({"Alive->Dead": rates})
    with pytest.warns(LexisWarning, match="may stand for women"):
        model.probabilities({"lex_from": "Alive", "age": 60, "sex": "M"}, [1])
    with pytest.warns(LexisWarning, match="may stand for women"):
        rates.life_table(sex="M")
    model.probabilities(lexis.grid(lex_from="Alive", age=60, sex=["H", "M"]), [1])
    assert rates.life_table(sex="H")["life_expectancy"][0] == pytest.approx(1 / 0.02)


@pytest.mark.parametrize("rate", [1e-7 * np.exp(0.35 * np.arange(18)), [0] * 8 + [1e-5] * 10])
def test_codes_from_zero_with_the_rates_of_a_rare_disease(rate):
    with pytest.warns(LexisWarning, match="codes of five-year age groups"):
        lexis.read_rates(pd.DataFrame({"age": range(18), "rate": rate}))


@pytest.mark.parametrize(("open_ended", "outside"), [("age", "raise"), (None, "nearest")])
def test_codes_with_level_rates_that_are_carried_on_to_adults(open_ended, outside):
    rates = lexis.read_rates(pd.DataFrame({"age": range(18), "rate": 2e-5}), open_ended=open_ended)
    table = pd.DataFrame({"age": [60, 61], "events": 1, "person_time": 10})
    model = lexis.Multistate({"Well->Ill": rates}, outside=outside)
    for call in (
        lambda: aged_60("F").smr(rates, outside=outside),
        lambda: lexis.smr(table, rates, outside=outside),
        lambda: model.probabilities({"lex_from": "Well", "age": 60}, [1]),
    ):
        with pytest.warns(LexisWarning, match="codes of five-year age groups"):
            call()


@pytest.mark.parametrize("label", ["2019-20", "2019-2020"])
def test_a_lone_period_that_may_be_a_financial_year(label):
    text = "year,age,rate\n{0},60,0.01\n{0},61,0.02\n"
    with pytest.warns(LexisWarning, match="two years from 2019 to 2021.*last_width"):
        read(text.format(label))
    assert read(text.format(label), last_width={"per": 2}).bands["per"].limits == (2019, 2021)
    assert read(text.format('"[2019.5, 2020.5)"')).bands["per"].limits == (2019.5, 2020.5)
    assert read(text.format("2019-21")).bands["per"].limits == (2019, 2022)
