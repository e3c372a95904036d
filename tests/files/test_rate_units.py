"""A multiplier in a rate file is applied or refused, and never passed over."""

import io

import pandas as pd
import pytest

import lexis
from lexis import LexisError, LexisWarning


def first_rate(columns, **options):
    frame = pd.DataFrame({"age": [50, 55], **columns})
    return lexis.read_rates(frame, **options).grid[0]


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        *[(unit, 1000) for unit in ("thousand persons", "1000 persons", "'000")],
        ("10 000 persons", 10_000),
        *[(unit, 1) for unit in ("2000", "per 1 January", "ICD-10", "C00-C97")],
    ],
)
def test_a_count_is_multiplied_out(unit, size):
    assert first_rate({"cases": 2, f"Population ({unit})": 200}) == pytest.approx(0.01 / size)


@pytest.mark.parametrize(
    "unit",
    ["thous.", "k", "100k", "mn", "mil.", "lakhs", "10^5", "1e5", "000"],
)
def test_a_counts_multiplier_that_is_not_understood(unit):
    with pytest.raises(LexisError, match="is not understood"):
        first_rate({"cases": 2, f"Person-years ({unit})": 200})


def test_named_counts_warn_and_equal_multipliers_cancel():
    with pytest.warns(LexisWarning, match="'lakhs' is not interpreted"):
        first_rate({"cases": 2, "pop (lakhs)": 200}, person_time="pop (lakhs)")
    assert first_rate({"cases (lakhs)": 2, "pop (lakhs)": 200}) == 0.01


@pytest.mark.parametrize(
    "unit",
    [
        "per 100 PM",
        "per 10⁵",
        "per lakh",
        "x10-5",
        "pmp",
        "per 500",
    ],
)
def test_a_rates_unit_that_is_not_understood(unit):
    with pytest.raises(LexisError, match=r"is not understood.*unit="):
        first_rate({f"Rate ({unit})": 0.02})
    assert first_rate({f"Rate ({unit})": 0.02}, unit=10) == pytest.approx(0.002)


@pytest.mark.parametrize(
    ("unit", "size"),
    [("per person-year", 1), ("per 100 PY", 100), ("per 1000 women per year", 1000)],
)
def test_a_rates_unit_that_is(unit, size):
    assert first_rate({f"Rate ({unit})": 0.02}) == pytest.approx(0.02 / size)


def test_multipliers_in_titles_and_rows_of_units():
    counts = "age,cases,population\n50,2,200\n55,4,200\n"
    titles = ["Unit: 10 000 persons", "Population in ten thousands", "Population in lakhs"]
    for text in [
        *(f"{title}\n{counts}" for title in titles),
        counts.replace("\n", "\nyears,number,ths\n", 1),
        "Incidence per lakh\nage,rate\n50,0.02\n55,0.04\n",
    ]:
        with pytest.raises(LexisError, match="is not understood"):
            lexis.read_rates(io.StringIO(text))
    assert lexis.read_rates(io.StringIO(f"Cases in 100 counties\n{counts}")).grid[0] == 0.01


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("year,month,age,deaths,population\n2010,1,50,2,900\n2010,1,55,3,900\n", 12),
        ("Quarter,age,deaths,population\nQ1,50,2,900\nQ1,55,3,900\n", 4),
        ("Weekly deaths\nage,deaths,population\n50,2,900\n55,3,900\n", 52),
    ],
)
def test_deaths_of_a_part_of_the_year(text, times):
    with pytest.warns(lexis.LexisWarning, match=f"{times} times too low"):
        lexis.read_rates(io.StringIO(text))
    lexis.read_rates(io.StringIO(text), person_time="population")


@pytest.mark.parametrize(
    ("one", "thousand"), [(0, 3), ("Units", "Thousands"), ("", "3: Thousands")]
)
def test_a_column_of_multipliers(one, thousand):
    rows = (f"{a},Deaths,{a},{one}\n{a},Population,2.5,{thousand}\n" for a in (50, 55))
    found = lexis.read_rates(io.StringIO("age,indicator,OBS_VALUE,UNIT_MULT\n" + "".join(rows)))
    assert found.frame["rate"].tolist() == pytest.approx([0.02, 0.022])


@pytest.mark.parametrize(
    ("text", "named", "message"),
    [
        ("age,deaths,population,UNIT_MULT\n50,2,150,3\n55,3,140,3\n", {}, "not what it applies"),
        ("age,rate,UNIT_MULT\n50,0.02,3\n55,0.03,3\n", {}, "not what it applies"),
        ("age,deaths,population (%)\n50,2,40\n55,3,60\n", {}, "no person-time"),
        ("age,deaths,pop (%)\n50,2,40\n55,3,60\n", {"person_time": "pop (%)"}, "shares of a total"),
        ("age,Deaths 2010-2014,Population 2012\n50,2,40\n55,3,60\n", {}, "No row has both"),
    ],
)
def test_counts_that_give_no_rates(text, named, message):
    with pytest.raises(lexis.LexisError, match=message):
        lexis.read_rates(io.StringIO(text), **named)


def read(header, row, **options):
    rows = "".join(f"{age},{row}\n" for age in (60, 61))
    return lexis.read_rates(io.StringIO(f"{header}\n{rows}"), **options)


YEARS, PER = "age,1920,1921", {"scales": {"per": "per"}}


@pytest.mark.parametrize(
    ("header", "row", "unread", "named"),
    [
        ("age,Mortality rate (qx)", "0.2", "qx", {"rate": "Mortality rate (qx)"}),
        ("age,Rate (cumulative)", "0.2", "cumulative", {"unit": 1}),
        ("age,Probability of dying in 5 years", "0.2", "5 years", {"measure": "death_probability"}),
        ("age,Deaths (5-year total),pop", "1,50", "5 year", {"events": "Deaths (5-year total)"}),
        (",5-year total,\nage,deaths,pop", "1,50", "5 year", {"events": "deaths"}),
        (",,Thousands\nage,deaths,pop", "1,50", "thousands", {"person_time": "pop"}),
        ("age,deaths,pop (Milan)", "1,50", "milan", {"person_time": "pop (Milan)"}),
        ("age,deaths,pop (M)", "1,50", "m", {"person_time": "pop (M)"}),
        ("Age at exit,rate", "0.2", "exit", {"scales": {"age": "Age at exit"}}),
        ("age,Year (of birth),rate", "1920,0.2", "birth", {"scales": ["per"]}),
        ("age,Year (ending 30 June),rate", "1920,0.2", "ending 30 june", {"scales": ["per"]}),
        (f"Rates by year of birth\n\n{YEARS}", "0.2,0.2", "birth", PER),
        (f"Rates in a birth cohort study\n\n{YEARS}", "0.2,0.2", "a birth cohort study", PER),
        (f"Rates by cohort\n\n{YEARS}", "0.2,0.2", "cohort", PER),
        (f"Rates for the financial year\n\n{YEARS}", "0.2,0.2", "financial", PER),
        (f"Rates\n\n,Year of birth,\n{YEARS}", "0.2,0.2", "birth", PER),
        ("Rates\n\nage\\born,1920,1921", "0.2,0.2", "born", PER),
        ("Rates are qx\n\nage,rate", "0.2", "are qx", {"rate": "rate"}),
    ],
)
def test_words_that_are_not_understood(header, row, unread, named):
    with pytest.warns(LexisWarning, match=f"'{unread}'.* is not interpreted") as caught:
        found = read(header, row)
    assert len(caught) == 1
    assert (read(header, row, **named).grid == found.grid).all()


def test_one_warning_for_all_columns():
    with pytest.warns(LexisWarning, match="'expected'.*'midpoint'") as caught:
        read("Age (midpoint),Deaths (expected),pop", "1,50")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("header", "row", "named"),
    [
        ("age,deaths,Person-time (mo)", "1,50", {"person_time": "Person-time (mo)"}),
        ("age,deaths,Person-time (d)", "1,50", {"person_time": "Person-time (d)"}),
        ("age,Rate (qx)", "0.2", {"unit": 1000}),
    ],
)
def test_an_argument_does_not_settle_what_conflicts_with_it(header, row, named):
    with pytest.warns(LexisWarning, match="is not interpreted"):
        read(header, row, **named)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Age (years),Calendar year,Number of deaths,Mid-year population", "2000,1,50"),
        ("Age (last birthday),Year of death,Deaths (all causes),Person-years (PY)", "2000,1,50"),
        ('Age at diagnosis,"Rate per 100,000"', "2000"),
        ("Age group (5-year),Crude death rate (per 1000 person-years)", "20"),
        (f"Rates per year by single year of age and calendar year, Utopia\n\n{YEARS}", "0.02,0.02"),
        (f"Reference rates for the Utopia Cohort Study\n\n{YEARS}", "0.02,0.02"),
        (f"Rates\n\n,Year of death,\n{YEARS}", "0.02,0.02"),
        (",,Uncertainty\nage,rate,upper", "0.02,0.03"),
        ("age,deaths,person-years,person-months", "1,50,600"),
        ("age,deaths,Person-months", "1,600"),
        ("age,deaths,Person-time (months)", "1,600"),
        ("age,deaths,Exposure (days)", "2,36525"),
    ],
)
def test_ordinary_headers_are_quiet(header, row):
    assert read(header, row).grid == pytest.approx(0.02)


def test_years_of_birth_as_a_key():
    table = read(f"Rates by year of birth\n\n{YEARS}", "0.2,0.1", by={"born": "per"})
    cohort = pd.DataFrame({"age": [60], "born": 1921, "dead": 1})
    fu = cohort.lexis.define({"age": "age"}, duration=1, status="dead")
    assert fu.lexis.smr(table)["expected"].item() == pytest.approx(0.1)


def test_a_period_in_brackets_leaves_the_name():
    assert "'Deaths' as events" in repr(read("age,Deaths (2015-2019),pyrs", "1,50"))


def test_a_note_that_gives_infants_another_unit():
    text = 'age,"rate per 100,000"\n0,5\n1-4,25\n\nNote: age 0 is per 1,000 live births\n'
    with pytest.warns(lexis.LexisWarning, match="at all ages, but a note says"):
        lexis.read_rates(io.StringIO(text))
    rates = lexis.read_rates(io.StringIO(text), unit=1e5).frame["rate"]
    assert rates.tolist() == pytest.approx([5e-5, 25e-5])
