"""Skipped bands, gaps, stray labels, error cells and files that swell. Synthetic data."""

import _thread
import io
import signal
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest

import lexis
from lexis import LexisError, LexisWarning
from lexis.core import interrupts, sizes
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


def test_new_year_beside_a_gap(backend):
    periods = pd.DataFrame({"per": ["1990-1992", "2000-2004"], "rate": [0.02, 0.01]})
    rates = lexis.RateTable(periods, ["per"])

    def follow(entry, exit):
        persons = backend({"entry": entry, "exit": exit, "dead": 1})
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
    assert len(lexis.read_table(path)) == len(table)
    monkeypatch.setattr(sizes.UNPACKED_BYTES, "most", 100_000)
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
