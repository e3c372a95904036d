"""Skipped bands, gaps, stray labels, error cells and files that swell. Synthetic data."""

import _thread
import io
import signal
import struct
import threading
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lexis
from lexis import LexisError, LexisWarning
from lexis.core import interrupts, sizes
from lexis.io.tables.cell_records import has_percentages
from tests.support import ROOT


def warns(match):
    return pytest.warns(LexisWarning, match=match)


def counts(ages):
    return lexis.grid(age_band=ages, period=[1995, 2005, 2015]).assign(events=20, person_time=1e3)


@pytest.mark.parametrize("ages", [[40, 41, 42, 44, 45, 46], [0, 5, 10, 20, 25, 30]])
def test_a_skipped_age(ages):
    table = counts(ages)
    for call in (
        lambda: lexis.rates(table, age=[ages[1]]),
        lambda: lexis.apc(table, "age_band", df=2),
        lambda: lexis.RateTable(table.assign(rate=0.1), ["age_band", "period"]),
    ):
        with warns(f"no age_band {ages[2] + ages[1] - ages[0]},"):
            call()


@pytest.mark.parametrize("ages", [[0, 30, 40, 50, 60], [0, 1, 2, 3, 5], [0, 10, 20, 40, 50, 60]])
def test_bands_that_are_wide_on_purpose(ages):
    table = counts(ages)
    table.loc[table.age_band == 20, "person_time"] *= 2
    assert lexis.rates(table, age=[ages[1]]).events.tolist() == [60, 60 * (len(ages) - 1)]


def test_apc_with_a_column_named_for_starts():
    with warns("45 for the band from 40 to 50"):
        lexis.apc(counts([40, 50, 60]).rename(columns={"age_band": "age_from"}), "age_from", df=2)


def test_new_year_beside_a_gap(eager):
    periods = pd.DataFrame({"per": ["1990-1992", "2000-2004"], "rate": [0.02, 0.01]})
    rates = lexis.RateTable(periods, ["per"])

    def follow(entry, exit):
        persons = eager({"entry": entry, "exit": exit, "dead": 1})
        return persons.lexis.define({"per": "entry"}, {"per": "exit"}, status="dead").lexis

    fu = follow(["1991-01-01", "2000-01-01"], ["1993-01-01", "2001-01-01"])
    expected = (731 * 0.02 + 366 * 0.01) / 365.25
    assert fu.smr(rates)["expected"][0] == pytest.approx(expected, rel=1e-10)
    assert fu.poisson("1", reference=rates).expected == pytest.approx(expected, rel=1e-10)
    with pytest.raises(LexisError, match="no rate for per=1993, which"):
        follow(["1999-12-25"], ["2001-01-01"]).smr(rates)


def test_months_beside_a_populations_rates():
    rates = lexis.RateTable(pd.DataFrame({"age": ["0+"], "rate": 0.1}), ["age"])
    persons = pd.DataFrame({"length": np.linspace(1, 48, 100), "dead": [0, 1] * 50})

    def follow(scale):
        return persons.lexis.define({scale: 0, "age": 40}, duration="length", status="dead").lexis

    for model in (
        lambda fu: fu.poisson("1", background=rates),
        lambda fu: fu.flexible("1", scale="t", df=1, background=rates),
    ):
        with pytest.warns(LexisWarning) as caught:
            model(follow("t"))
        assert "too few deaths: 50 where the population's rates give 245" in str(caught[0].message)
    with warns("'months' is named for months"):
        follow("months").smr(rates)


@pytest.mark.parametrize("label", ["Female.", "Females*", "Women (a)", "F"])
def test_another_spelling_of_a_sex(label):
    text = f"age,sex,rate\n0,Female,0.01\n0,Male,0.02\n1,{label},0.03\n1,Male,0.04\n"
    table = lexis.read_rates(io.StringIO(text))
    assert table.levels == {"sex": ["Female", "Male"]}
    assert table.grid.tolist() == [[0.01, 0.03], [0.02, 0.04]]


def test_error_cells_in_xls():
    """Sheet b has #DIV/0! as a value in B3, and as a formula's result in B4."""
    pytest.importorskip("python_calamine")
    path = ROOT / "tests" / "files" / "errors.xls"
    with warns("'b' has an error .* in 2 cells, first at 'B3', 'B4'"):
        assert lexis.read_table(path, sheet="b").x.isna().tolist() == [False, True, True]
    assert lexis.read_table(path, sheet="a").x.tolist() == [2, 3, 4]


def xlsb(cells, number_format=0):
    """A binary workbook with the columns age and rate, written by the rules of [MS-XLSB]."""

    def record(kind, content=b""):
        head = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*head, len(content)]) + content

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    rows = [[(6, text("age")), (6, text("rate"))]]
    rows += [[(5, struct.pack("<d", age)), cell] for age, cell in enumerate(cells)]
    sheet = record(129) + record(148, struct.pack("<4I", 0, len(cells), 0, 1)) + record(145)
    for number, row in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", number))
        sheet += b"".join(record(k, struct.pack("<I4x", at) + v) for at, (k, v) in enumerate(row))
    style = record(47, struct.pack("<2H12x", 0, number_format))
    parts = {
        "workbook.bin": record(156, bytes(8) + text("rId1") + text("a"))
        + record(144)
        + record(132),
        "_rels/workbook.bin.rels": '<Relationships><Relationship Id="rId1" '
        'Target="worksheets/sheet1.bin"/></Relationships>',
        "worksheets/sheet1.bin": sheet + record(146) + record(130),
        "styles.bin": record(617, struct.pack("<I", 1)) + style + record(618),
    }
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
        for name, content in parts.items():
            book.writestr(f"xl/{name}", content)
    return stream.getvalue()


def test_error_cells_and_percentages_in_xlsb():
    pytest.importorskip("python_calamine")
    half, value, formula = (5, struct.pack("<d", 0.5)), (3, b"\x07"), (11, b"\x2a" + bytes(10))
    with warns("'a' has an error .* in 2 cells, first at 'B3', 'B4'"):
        table = lexis.read_table(io.BytesIO(xlsb([half, value, formula, half])))
    assert table.rate.isna().tolist() == [False, True, True, False]
    assert lexis.read_table(io.BytesIO(xlsb([half, half]))).rate.tolist() == [0.5, 0.5]
    assert [has_percentages(xlsb([half], code)) for code in (2, 10)] == [False, True]


def test_error_cells_in_ods():
    pytest.importorskip("python_calamine")
    cell = "<table:table-cell {}><text:p>{}</text:p></table:table-cell>".format
    error = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    one, two = (cell(f'office:value-type="float" office:value="{n}"', n) for n in (1, 2))
    head = "".join(cell('office:value-type="string"', name) for name in ("id", "x"))
    lines = (head, one + two, two + cell(error, "#DIV/0!"))
    rows = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    spaces = " ".join(f'xmlns:{n}="urn:{n}"' for n in ("office", "table", "text", "calcext"))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        table = f'<table:table table:name="a">{rows}</table:table>'
        book.writestr("content.xml", f"<office:document {spaces}>{table}</office:document>")
    with warns("'a' has an error .* in 1 cell, first at 'B3'"):
        lexis.read_table(io.BytesIO(stream.getvalue()))


@pytest.mark.parametrize("column", [np.zeros(20_000), ["a" * 200] * 1000])
@pytest.mark.parametrize("kind", ["parquet", "feather", "zsav"])
def test_a_file_that_holds_too_much(tmp_path, monkeypatch, kind, column):
    table, path = pd.DataFrame({"x": column}), tmp_path / "file"
    if kind == "zsav":
        pytest.importorskip("pyreadstat").write_sav(table, str(path), compress=True)
    else:
        getattr(table, f"to_{kind}")(path)
    monkeypatch.setattr(sizes.UNPACKED_BYTES, "most", 100_000)
    assert len(lexis.read_table(path)) == len(table)
    monkeypatch.setattr("lexis.io.tables.packages._memory", lambda: 100_000)
    with pytest.raises(LexisError, match="UNPACKED_BYTES"):
        lexis.read_table(path)


def test_ctrl_c_abandons_a_long_copy():
    released, finished = threading.Event(), []

    def copy():
        _thread.interrupt_main()
        finished.append(released.wait(30))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interrupts.interruptibly(copy, np.inf)
        assert not finished
    finally:
        signal.signal(signal.SIGINT, before)
        released.set()


def test_predictions_are_the_same_from_a_thread(monkeypatch):
    fu = lexis.datasets.load("mgus2").lexis.define(exit={"t": "futime"}, status="death")
    fit, new = fu.lexis.cox("age", strata="sex"), {"age": [60, 70, 80], "sex": ["M", "F", "M"]}
    curves = fit.survival(new)
    assert curves.age.is_monotonic_increasing
    monkeypatch.setattr(interrupts, "LONG_COPY", 0)
    pd.testing.assert_frame_equal(fit.survival(new), curves)


def read_rates(labels, **options):
    rates = pd.DataFrame({"age": labels, "rate": np.arange(1, len(labels) + 1) / 1000})
    return lexis.read_rates(io.StringIO(rates.to_csv(index=False)), **options)


@pytest.mark.parametrize("last", ["15-", "15+"])
@pytest.mark.parametrize("dash", "-–")
def test_bands_that_end_in_a_dash(dash, last):
    labels = [f"{start}{dash}" for start in (0, 1, 5)] + [last]
    direct = lexis.RateTable(pd.DataFrame({"age": labels, "rate": 0.1}), ["age"])
    for table in (read_rates(labels), direct):
        assert table.bands["age"].edges.tolist() == [0, 1, 5, 15, np.inf]
    assert read_rates(["0-4", "5-9", "10-", "5-"]).grid.tolist() == [0.001, 0.002, 0.003]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([4, 9, 14, 19], "last whole ages"),
        (["(39,49]", "(49,59]", "(59,69]"], "last whole ages"),
        ([70, 75, 80, 85, 99], "jumps from 85 to 99"),
    ],
)
def test_ages_that_are_no_starts(labels, message):
    with warns(message) as caught:
        read_rates(labels)
    assert len(caught) == 1
    read_rates(["[39,49)", "[49,59)", "[59,69)"])
    read_rates([96, 97, 98, 99])


@pytest.mark.parametrize("convert", [list, pd.to_datetime])
def test_years_given_by_their_last_days(convert):
    rates = pd.DataFrame({"year": convert(["2000-12-31", "2001-12-31"]), "rate": 0.01})
    with warns("last days of months or years"):
        lexis.RateTable(rates, {"per": "year"})
    with warns("last days of months or years"):
        lexis.read_rates(rates)


@pytest.mark.parametrize("first", [40, 20])
def test_the_open_last_band_of_tabulate(first):
    cohort = lexis.datasets.load("mgus2")
    fu = cohort.lexis.define({"age": "age"}, duration=cohort.futime / 12, status="death").lexis
    table = fu.tabulate(age=range(first, 80, 10))
    with warns("last band of 'age_band' is taken to run from 70 to 80"):
        lexis.standardize(table, "who", bands=[40, 50, 60, 70, 80])
    lexis.rates(table, age=[50, 70])
    lexis.rates(table, age=[50, 80], last_width={"age": 10})
    lexis.standardize(fu.tabulate(age=lexis.every(10)), "who", bands=[40, 50, 60, 70, 80])


def workbook(rows, change=None):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    if change:
        change(book.active)
    book.save(stream := io.BytesIO())
    return io.BytesIO(stream.getvalue())


@pytest.mark.parametrize("shown", ["0.00%", "0.000%"])
def test_cells_formatted_as_percentages(shown):
    def formatted(sheet):
        sheet["B2"].number_format = sheet["B3"].number_format = shown

    rows = [["age", "rate (%)"], [60, 0.01], [61, 0.02]]
    with pytest.raises(LexisError, match="formatted as percentages"):
        lexis.read_rates(workbook(rows, formatted))
    assert lexis.read_rates(workbook(rows, formatted), unit=1).grid.tolist() == [0.01, 0.02]
    assert lexis.read_rates(workbook(rows)).grid.tolist() == [0.0001, 0.0002]


def test_shares_of_all_deaths():
    text = "age,metric,val\n60-64,Percent,0.01\n65-69,Percent,0.02\n"
    with pytest.raises(LexisError, match="share of all events"):
        lexis.read_rates(io.StringIO(text))


def test_a_total_and_one_part():
    text = "region,age,rate\nTotal,60,0.01\nTotal,61,0.02\nNorth,60,0.03\nNorth,61,0.04\n"
    with warns("Only the rates of 'North'"):
        lexis.read_rates(io.StringIO(text))
    assert lexis.read_rates(io.StringIO(text), {"region": "Total"}).grid.tolist() == [0.01, 0.02]


@pytest.mark.parametrize("last", [["Sum", 5, 1], ["Mean", 2.5, 0.5], ["(blank)", 9, 2]])
def test_a_summary_row(last):
    rows = [["id", "years", "dead"], ["a", 2, 1], ["b", 3, 0], ["c", 4, 1], []]
    with warns("last row"):
        lexis.read_table(workbook([*rows, last]))
    lexis.read_table(workbook([*rows, ["d", 9, 1]]))


def test_merged_cells():
    if not hasattr(pytest.importorskip("python_calamine").CalamineSheet, "merged_cell_ranges"):
        pytest.skip("this calamine does not tell of merged cells")
    rows = [["id", "sex", "age"], [1, "F", 60], [2, None, 61], [3, "M", 62]]
    with warns("'sex', some cells are merged"):
        lexis.read_table(workbook(rows, lambda sheet: sheet.merge_cells("B2:B3")))


@pytest.mark.parametrize(("column", "skipped"), [("age", 55), ("year", 1985)])
def test_a_band_that_a_file_skips(column, skipped):
    cells = pd.MultiIndex.from_product([range(40, 80, 5), range(1970, 2005, 5)])
    table = cells.to_frame(index=False, name=["age", "year"]).assign(deaths=10, pyrs=1000)
    lexis.read_rates(table)
    with pytest.warns(LexisWarning, match=f"The table has no .* {skipped}, so its rows for"):
        lexis.read_rates(table[table[column] != skipped])


def test_risks_in_a_title_over_a_column_named_rate(tmp_path):
    path = tmp_path / "risks.csv"
    path.write_text(
        "Five-year risk of death per 1000\nage,year,rate\n50-54,2000,30\n55-59,2000,50\n"
    )
    with pytest.warns(LexisWarning, match="'rate' is taken as rates, and .*risk.* not interpreted"):
        lexis.read_rates(path)


def test_words_in_a_column_named_as_bands_have_no_trend():
    table = pd.DataFrame(
        {"dose_band": ["none", "1-9", "10+"], "observed": [1, 2, 6], "expected": 3}
    )
    with pytest.warns(LexisWarning, match="no test of trend"):
        assert np.isnan(lexis.smr_tests(table, "dose_band")["statistic"]["trend"])


@pytest.mark.parametrize(
    "index", [["50-59", "60-69", "70-79"], ["60-64", "65-69", "70-74"], [50, 60, 70], [80, 90, 100]]
)
def test_rates_whose_index_names_other_intervals(index):
    rates = pd.Series([0.005, 0.01, 0.02], pd.Index(index, name="age"))
    with pytest.warns(LexisWarning, match="matched by position"):
        lexis.cumulative_risk([60, 70, 80, 90], rates, 0.01)


@pytest.mark.parametrize("index", [[60, 70, 80], [65, 75, 85], [70, 80, 90], [0, 1, 2], [1, 2, 3]])
def test_rates_by_the_starts_middles_ends_or_numbers_of_their_intervals(index):
    rates = pd.Series([0.005, 0.01, 0.02], pd.Index(index, name="age"))
    found = lexis.cumulative_risk([60, 70, 80, 90], rates, 0.01)
    assert found["cumulative_rate"].iloc[-1] == pytest.approx(0.35)


@pytest.mark.parametrize("totals", [False, True])
@pytest.mark.parametrize("dtype", [str, "category"])
def test_totals_give_words_no_order(eager, dtype, totals):
    table = eager({"dose": ["low", "medium", "high"], "events": [10, 20, 30], "e": 15.0})
    if dtype == "category":
        table = (
            table.cast({"dose": pl.Categorical})
            if eager.is_polars
            else table.astype({"dose": dtype})
        )
    found = lexis.smr(table, expected="e", person_time=100, by="dose", totals=totals)
    with pytest.warns(LexisWarning, match="no test of trend"):
        lexis.smr_tests(found, "dose")


def test_merging_an_open_band_by_a_width():
    fu = pd.DataFrame({"t": [97.0]}).lexis.define(exit={"age": "t"})
    table = fu.lexis.tabulate(age=range(0, 90, 5))
    with pytest.warns(LexisWarning, match="goes on to 97"):
        lexis.rates(table, age=lexis.every(10))
    whole = lexis.rates(fu.lexis.tabulate(age=lexis.every(5)), age=lexis.every(10))
    assert whole["person_time"].tolist() == [10] * 9 + [7]


def test_transitions_under_another_name_have_no_total():
    persons = pd.DataFrame({"t": [2, 3], "end": [1, 2]})
    stack = persons.lexis.define(
        exit={"t": "t"}, status="end", states=dict(enumerate("ABC"))
    ).lexis.stack()
    options = {"by": {"move": "lex_transition"}, "totals": True}
    table = stack.lexis.tabulate("lex_transition")
    for found in (stack.lexis.rates(**options), lexis.rates(table, **options)):
        assert found["person_time"].tolist() == [5, 5]


def test_ranges_that_touch_keep_their_width_when_picked():
    table = lexis.grid(age=["50-55", "55-60"], period=["1995-2000", "2000-2005", "2005-2010"])
    table = table.assign(deaths=10, pyrs=1000)
    bands = lexis.read_rates(table, where={"period": "2000-2005", "age": "55-60"}).bands
    assert [bands[scale].edges.tolist() for scale in ("age", "per")] == [[55, 60], [2000, 2005]]


def test_a_round_period_with_no_neighbour():
    table = pd.DataFrame({"age": [50, 55], "period": "2000-2005", "deaths": 10, "pyrs": 1000})
    with pytest.warns(LexisWarning, match="taken to include their last year"):
        lexis.read_rates(table)
    for width in (5, 6):
        found = lexis.read_rates(table, last_width={"per": width})
        assert found.bands["per"].edges.tolist() == [2000, 2000 + width]


def test_numbers_that_are_ordered_as_text():
    dose = pd.Categorical(["0", "2", "10"], ordered=True)
    table = pd.DataFrame({"dose": dose, "observed": [1, 2, 6], "expected": 3})
    with pytest.warns(LexisWarning, match="ordered as text, '0', '10', '2'"):
        lexis.smr_tests(table, "dose")


@pytest.mark.parametrize("stated", [{"multiplier": 1000}, {"population_unit": "thousands"}])
def test_a_column_with_a_multiplier_that_is_not_applied(stated):
    table = pd.DataFrame({"age": [50, 55], "year": 2000, "deaths": 50, "population": 5000})
    with pytest.warns(LexisWarning, match="which is not applied"):
        lexis.read_rates(table.assign(**stated))
    lexis.read_rates(table.assign(multiplier=1, population_unit="persons"))
