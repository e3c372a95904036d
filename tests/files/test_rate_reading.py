"""What `read_rates` understands, assumes and refuses: on agencies' files and synthetic ones."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisError, LexisWarning
from lexis.population.bands import Label, parse_label
from tests.files.samples import workbook
from tests.files.test_rate_files import cell, read
from tests.support import ANSWERS, public_file


def real(name, *where, **options):
    return lexis.read_rates(public_file(f"rate_files/{name}"), *where, **options)


def reading(table):
    return repr(table).splitlines()[-1].split(maxsplit=1)[1]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x,qx\n0,0.1\n1,0.2\n", "'qx' as one-year probabilities of death; 'x' as age"),
        ("Per 1000\nage,rate\n0,1\n1,2\n", "'rate' as rates per 1,000 person-years"),
        (
            "age,Gender,cases,pop (thousands)\n0+,F,1,2\n0+,M,1,2\n",
            "'cases' as events, 'pop (thousands)' x 1,000 as person-years; 'Gender' as sex",
        ),
    ],
)
def test_a_table_says_how_it_was_read(text, said):
    table = read(text)
    assert reading(table) == reading(pickle.loads(pickle.dumps(table))) == said


def test_a_table_pickled_without_its_reading_prints():
    frame = pd.DataFrame({"a": [0, 1], "p": 990})
    table = lexis.RateTable(frame, {"age": "a"}, survival_probability="p", unit=1000)
    assert reading(table) == "'p' as one-year probabilities of survival per 1,000; 'a' as age"
    del table._reading
    assert repr(pickle.loads(pickle.dumps(table))).endswith("gaps  none")


@pytest.mark.parametrize(
    "text",
    [
        "age,deaths,pop_male,pop_female\n60+,30,1000,1000\n",
        "age,deaths,pop_male,pop_female,pop_total\n60+,30,1200,800,2000\n",
        "age,deaths_male,deaths_female,pop\n60+,20,10,2000\n",
        "age,rate,pop_male,pop_female\n60+,0.015,1000,1000\n",
    ],
)
def test_what_is_not_divided_by_sex_is_of_both(text):
    table = read(text)
    assert (table.by, table.grid.tolist()) == ([], [0.015])
    assert read(text.replace("60+", "60"), last_width={"age": 1}).grid.tolist() == [0.015]


def test_sweden():
    with pytest.warns(LexisWarning, match="2005-2010 are taken to include their last year"):
        table = real("sweden_deaths.csv")
    assert table.by == []
    assert cell(table, age=0, per=1950) == pytest.approx(13.765 / (1490.037 + 1410.502))


@pytest.mark.parametrize(
    ("texts", "options"),
    [
        (["age,deaths,pop_2000,pop_2001\n60+,30,1000,1000\n"], {}),
        (["age,dead,pop_male,pop_female\n60+,30,1000,1000\n"], {"events": "dead"}),
        (["age,deaths,pop_m,pop_f\n60+,30,1000,1000\n"], {"where": {"sex": ["F", "M"]}}),
        (["age,deaths\n60+,30\n", "age,region,pop\n60+,N,1000\n60+,S,1000\n"], {}),
    ],
)
def test_events_never_count_in_several_cells(texts, options):
    with pytest.raises(LexisError, match="is not divided by .* in full for each of"):
        read(*texts, **options)


@pytest.mark.parametrize(
    ("texts", "where", "named"),
    [
        (["age,pop,deaths_2000,deaths_2001\n60+,1000,30,30\n"], None, {"person_time": "pop"}),
        (
            ["age,region,deaths\n60+,N,30\n60+,S,30\n", "age,pop\n60+,1000\n"],
            None,
            {"person_time": "pop"},
        ),
        (["age,cases,pop_male,pop_female\n60+,30,900,1000\n"], {"sex": "F"}, {"events": "cases"}),
    ],
)
def test_sharing_that_may_be_meant_gives_a_warning(texts, where, named):
    with pytest.warns(LexisWarning, match=f"is not divided by .*{next(iter(named))}="):
        read(*texts, where=where)
    assert (read(*texts, where=where, **named).grid == 0.03).all()


def test_causes_share_their_population():
    table = read("age,cause,deaths\n60+,a,30\n60+,b,10\n", "age,pop\n60+,1000\n")
    assert table.grid.ravel().tolist() == [0.03, 0.01]


def test_ssa_life_table():
    table = real("ssa_period_life_table_men.csv")
    assert cell(table, age=0, per=2010) == pytest.approx(0.0067024, abs=5e-8)
    assert reading(table).startswith("'q(x)' as one-year probabilities of death; 'x' as age")
    with pytest.warns(LexisWarning, match="plain probabilities, pass unit=1"):
        real("ssa_period_life_table_men.csv", unit=100_000)


def test_a_rate_must_go_with_the_probability_beside_it():
    def table(m):
        q = [0.001, 0.002, 0.01, 0.05]
        return pd.DataFrame({"x": range(60, 64), "q(x)": q, "M(x)": m, "A(x)": 0.2, "N(x)": 9})

    commutation = lexis.read_rates(table([19000, 18000, 17000, 16000]))
    assert commutation.grid[0] == pytest.approx(-np.log(0.999))
    other = table([90, 80, 70, 60]).rename(columns={"M(x)": "incidence per 1000"})
    assert lexis.read_rates(other).grid[0] == 0.09
    assert lexis.read_rates(table([1.1, 2.1, 10.1, 51]), unit=1000).grid[0] == pytest.approx(0.0011)


@pytest.mark.parametrize("options", [{}, {"unit": 1000}, {"measure": "rate"}, {"rate": "value"}])
def test_years_are_no_rates(options):
    with pytest.raises(LexisError, match="unit is 'YR', a length of time"):
        read("unit,age\\time\t2000\t2001\nYR,Y1\t73.5\t73.6\nYR,Y2\t72.5\t72.7\n", **options)


def test_eurostat_life_expectancy():
    with pytest.raises(LexisError, match="unit is 'YR'") as error:
        real("eurostat_life_expectancy.tsv")
    assert "unit=" not in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,value\n" + "".join(f"{a},{80.5 - a}\n" for a in range(20, 60)), "life expectancy"),
        ("unit,age\\time\t2000\t2001\nNR,Y1\t73\t70\nNR,Y2\t72\t60\n", "'NR', so they are counts"),
        ("unit,age\\time\t2000\t2001\nNR,Y_GE1\t73\t70\nP_THAB,Y_GE1\t7.2\t6\n", "several units"),
    ],
)
def test_no_unit_is_suggested_for_what_is_no_rate(text, message):
    with pytest.raises(LexisError, match=message) as error:
        read(text)
    assert "unit=" not in str(error.value)


def test_values_with_no_name():
    text = "age,2000,2001\n0,0.2,0.1\n1,0.01,0.02\n"
    with pytest.warns(LexisWarning, match="taken as rates.*measure=.*'death_probability'"):
        assert read(text).grid[0, 0] == 0.2
    assert read(text, measure="rate").grid[0, 0] == 0.2
    assert read(text, measure="death_probability").grid[0, 0] == pytest.approx(-np.log(0.8))
    assert read(text, measure="survival_probability").grid[0, 0] == pytest.approx(-np.log(0.2))
    with pytest.raises(LexisError, match="ages are grouped"):
        read(text.replace("\n1,", "\n5,"), measure="death_probability")
    with pytest.raises(LexisError, match="measure='qx' is not known"):
        read(text, measure="qx")
    with pytest.raises(LexisError, match="not both"):
        read(text, measure="rate", rate="value")
    with pytest.raises(LexisError, match="one kind of value"):
        read("age,mx,qx\n0+,0.1,0.1\n", measure="rate")


def test_austria():
    with pytest.warns(LexisWarning, match="measure="):
        real("austria_women.csv")
    table = real("austria_women.csv", measure="death_probability")
    assert cell(table, age=0, per=1947) == pytest.approx(-np.log(1 - 0.069991))


def test_austrian_censuses():
    table = real("austria_census_women.csv", measure="death_probability")
    assert table.bands["per"].edges[:4].tolist() == [1868, 1872, 1879, 1883]
    assert cell(table, age=0, per=1899) == pytest.approx(-np.log(1 - 0.193085))


def test_periods_with_a_slash():
    for header in ("1868/71,1899/1902", "rate 1868/71,rate 1899/1902"):
        table = read(f"age,{header}\n0,0.2,0.1\n1,0.01,0.02\n", measure="rate")
        assert table.bands["per"].edges.tolist() == [1868, 1872, 1899, 1903]
    with pytest.raises(LexisError, match="'2019/20', '2020/21', which cannot be read as a band"):
        read("age,2019/20,2020/21\n0,0.2,0.1\n1,0.01,0.02\n", measure="rate")
    assert parse_label("2019-05") is None
    assert parse_label("1950-99") == Label(1950, 1999, True)


@pytest.mark.parametrize("ages", [[*range(2, 85, 5), 85], [*range(5, 90, 10)], [42, 47, 52, 57]])
def test_midpoints(ages):
    frame = pd.DataFrame({"age": ages, "rate": 0.01})
    for build in (lexis.read_rates, lambda frame: lexis.RateTable(frame, ["age"])):
        with pytest.warns(LexisWarning, match="look like their midpoints") as caught:
            assert build(frame).bands["age"].starts.tolist() == ages
        assert len(caught) == 1


@pytest.mark.parametrize(
    "ages",
    [
        [0, 1, *range(5, 90, 10)],
        range(15, 80, 10),
        range(18, 60, 5),
        ["2-6", "7-11", "12-16", "17+"],
    ],
)
def test_usual_starts_are_quiet(ages):
    table = lexis.read_rates(pd.DataFrame({"age": ages, "rate": 0.01}))
    assert len(table.bands["age"]) == len(ages)


def test_a_standardised_rate_is_left_out_like_a_total():
    table = read("age,rate\n0-4,0.01\nAge-standardized,0.5\n5+,0.02\n")
    assert table.grid.tolist() == [0.01, 0.02]


def test_gbd():
    with pytest.raises(LexisError, match="does not state their unit"):
        real("gbd_canada_2019.csv", {"measure": "Deaths"})
    table = real("gbd_canada_2019.csv", {"measure": "Deaths"}, unit=100_000)
    assert cell(table, age=60, sex="male") == pytest.approx(169.504199e-5, abs=5e-12)
    assert table.bands["age"].edges.tolist() == [*range(15, 100, 5), np.inf]


def test_abs_life_table():
    table = real("abs_life_tables.xls", sheet="Table_1.1")
    assert cell(table, age=0, sex="male") == pytest.approx(0.0040783, abs=5e-8)
    assert cell(table, age=0, sex="female") == pytest.approx(-np.log(1 - 0.00331))


@pytest.mark.parametrize(
    "header",
    [
        [["", "deaths", "population"], ["Age", "no.", "'000"]],
        [["Age", "deaths", "population"], ["years", "number", "thousands"]],
        [["Age", "deaths", "population"], ["", "", "(thousands)"]],
        [["Age", "mortality", "ex"], ["", "per 1000", "years"]],
    ],
)
@pytest.mark.parametrize("kind", ["text", "workbook"])
def test_a_row_of_units(header, kind):
    rows = [*header, [0, 4, 1], [1, 2, 1]]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert read(text if kind == "text" else workbook(a=rows)).grid.tolist() == [0.004, 0.002]


def test_flags():
    text = "age\\time\t2000\t2001\nY1\t0.00021p\t0.00012 bdep\nY2\t1e-4e\t:c\n"
    table = read(text, measure="rate")
    np.testing.assert_array_equal(table.grid, [[0.00021, 0.00012], [1e-4, np.nan]])
    assert read("age,stage,rate\n0+,1a,0.1p\n0+,1b,0.2\n").levels == {"stage": ["1a", "1b"]}
    with pytest.raises(LexisError, match="not a number.*'12 k'"):
        read("age,deaths,pop\n0,1,12 k\n5,1,900\n")


def test_a_file_for_each_sex():
    def files(**texts):
        return {label: io.StringIO(text) for label, text in texts.items()}

    women, men = "age,rate\n0,0.01\n5,0.02\n", "age,rate\n0,0.03\n5,0.04\n"
    table = lexis.read_rates(files(M=men, F=women))
    assert (table.levels, table.grid.tolist()) == (
        {"sex": ["F", "M"]},
        [[0.01, 0.02], [0.03, 0.04]],
    )
    assert lexis.read_rates(files(F=f"Women\n{women}", M=men)).levels == table.levels
    regions = lexis.read_rates(files(N=men, S=women), by={"region": "file"})
    assert regions.levels == {"region": ["N", "S"]}
    with pytest.raises(LexisError, match="given for 'M' says that it is of 'Female'"):
        lexis.read_rates(files(M=f"Women\n{women}", F=men))
    with pytest.raises(LexisError, match="Label them"):
        read(women, men)


def test_deaths_and_exposures_for_each_sex():
    def pair(deaths):
        return [io.StringIO(f"age,deaths\n0+,{deaths}\n"), io.StringIO("age,pop\n0+,1000\n")]

    assert lexis.read_rates({"F": pair(10), "M": pair(20)}).grid.tolist() == [[0.01], [0.02]]


def test_an_r_ratetable():
    table = lexis.read_rates(ANSWERS / "files_ratetable.rds", last_width={"per": 1})
    assert table.bands["age"].edges.tolist() == [0, 1, 5, 9]
    assert table.bands["per"].edges.tolist() == [1990, 1991, 2000, 2001]
    assert table.levels == {"sex": ["female", "male"]}
    by_age_sex_year = np.arange(1, 19).reshape((3, 2, 3), order="F") / 1000
    np.testing.assert_allclose(table.grid, by_age_sex_year.transpose(1, 0, 2)[::-1])
    with pytest.warns(LexisWarning, match="'year' changes on each person's birthday"):
        lexis.read_rates(ANSWERS / "files_ratetable_birthday.rds")


def test_slovene_ratetable():
    table = real("slopop.rda")
    assert cell(table, per=2000, age=70, sex="male") == pytest.approx(0.04478, abs=5e-6)
    assert cell(table, per=2000, age=70, sex="female") == pytest.approx(0.01964, abs=5e-6)
    assert table.shape == (2, 104, 47)


@pytest.mark.parametrize(
    ("header", "named"),
    [
        ("age,deaths,person-days", "person-days"),
        ("Person-time in days\nage,deaths,person-time", None),
        ("age,deaths,exposure\n,no.,days", "exposure (days)"),
    ],
)
def test_person_time_in_days(header, named):
    table = read(f"{header}\n0,1,36525\n5,2,36525\n", person_time=named)
    assert table.grid.tolist() == pytest.approx([0.01, 0.02])
    assert "/ 365.25 as person-years" in reading(table)


def test_other_units_of_time():
    with pytest.raises(LexisError, match="'daily rate'. Give their unit in person-years"):
        read("age,daily rate\n0,0.0001\n5,0.0002\n", rate="daily rate")
    with pytest.warns(LexisWarning, match=r"'age \(months\)' is taken as .* in years"):
        read("age,rate\nmonths,per 1000\n0,1\n6,2\n", scales={"age": "age (months)"})
    text = "Rates per 1000 person-days\nage,deaths,person-years\n0,1,100\n5,2,100\n"
    assert read(text).grid.tolist() == [0.01, 0.02]


def test_files_in_different_units():
    women, rows = "Women, per 1000\nage,rate\n0,1\n5,2\n", "age,rate\n0,3\n5,4\n"
    for unit in (None, 1000):
        with pytest.raises(LexisError, match="different units: per 1000, 100000"):
            read(women, f"Men per 100000\n{rows}", unit=unit)
    with pytest.warns(LexisWarning, match="Only some of the tables state a unit"):
        read(women, f"Men\n{rows}")
    assert read(women, f"Men\n{rows}", unit=1000).grid.max() == 0.004


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,survival\n0,1\n1,0.99\n2,0.98\n3,0.96\n", "survival from the first age"),
        ("age,2000,2001\n0,0.99,0.99\n1,0.98,0.97\n", "say so with measure="),
        ("Cohort life table\nyear,age,qx\n1950,0,0.1\n1950,1,0.1\n", "by year of birth"),
    ],
)
def test_other_parts_of_a_life_table(text, message):
    with pytest.raises(LexisError, match=message):
        read(text)


def test_what_stands_above_a_rate_is_not_always_its_name():
    assert read("Utopia;Rates 2019\n\nage;rate\n0;0.01\n5;0.02\n").scales == ["age"]
    assert read(",Men,Women\nage,rate,rate\n0,0.01,0.02\n5,0.03,0.04\n").shape == (2, 2)


def test_a_grid_with_a_blank_corner():
    def read(grid):
        return lexis.read_rates(io.StringIO(grid.to_csv()), unit=1000)

    grid = pd.DataFrame({2000: [1.5, 2.5, 4.5], 2001: [1.0, 2.0, 4.0]}, index=[40, 45, 50])
    for layout in (grid, grid.T):
        table = read(layout)
        assert table.scales == ["age", "per"]
        np.testing.assert_allclose(table.grid, grid / 1000)
    with pytest.raises(lexis.LexisError, match="scales={'age': 'column_1', 'per': 'per'}"):
        read(pd.DataFrame({2000: 1.5, 2001: 2.5}, index=range(1, 91)))
