"""Cohort files as R, SAS, SPSS, Stata and spreadsheets really write them."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lexis
from lexis import LexisError, LexisWarning
from lexis.core import sizes
from lexis.io.tables import raw
from lexis.io.tables.formats import read_sheets
from lexis.io.tables.sheet import Options
from tests.files.samples import cells, read, workbook
from tests.support import ANSWERS, public_file

PLAIN = [(7, 40, "Århus"), (8, 50, "a b"), (9, 55, "c"), (10, 60, None)]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The bytes that ReadStat writes."""
    path = tmp_path_factory.mktemp("readstat") / "file"

    def write(kind, columns, **options):
        getattr(pyreadstat, f"write_{kind}")(pd.DataFrame(columns), str(path), **options)
        return path.read_bytes()

    return write


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("rows", [1, 2, 3, 10, 11])
def test_transport_rows_that_end_in_blank_text(written, version, rows):
    notes = ["x" * 24] + [""] * (rows - 1)
    content = written(
        "xport", {"id": np.arange(rows) + 1.0, "note": notes}, file_format_version=version
    )
    assert cells(read(content)) == [(n + 1, note or None) for n, note in enumerate(notes)]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e30, 1e30).filter(lambda x: x == 0 or abs(x) > 1e-30), min_size=1))
def test_transport_numbers_come_back_to_the_last_bit(written, numbers):
    frame = read(written("xport", {"a_name_of_some_length": [*numbers, np.nan]}))
    np.testing.assert_array_equal(frame["a_name_of_some_length"], [*numbers, np.nan])


def test_a_transport_file_of_several_data_sets(written):
    first, second = (
        written("xport", {"x": values}, table_name=name, file_format_version=5)
        for name, values in (("DM", [1.0, 2.0]), ("AE", [3.0]))
    )
    library = first + second[240:]
    with pytest.raises(LexisError, match="data sets are 'DM', 'AE'"):
        read(library)
    assert cells(read(library, sheet="DM")) == [(1,), (2,)]
    assert cells(read(library, sheet="AE")) == [(3,)]


def test_a_transport_file_that_is_cut_short(written):
    with pytest.warns(LexisWarning, match="ends inside row 10"):
        assert len(read(written("xport", {"x": np.arange(10) + 0.1})[:-3])) == 9


@pytest.mark.parametrize("name", ["files_sas_dates.xpt", "files_sas_dates.sas7bdat"])
def test_sas_dates_in_any_format(name):
    frame = lexis.read_table(ANSWERS / name)
    assert cells(frame.filter(like="day")) == [(dt.datetime(2000, 1, 1),) * 9, (None,) * 9]
    assert cells(frame.filter(like="sec")) == [(dt.datetime(2000, 1, 1, 12),) * 6, (None,) * 6]
    assert cells(frame.filter(like="num")) == [(14610,) * 3, (None,) * 3]


def test_the_last_names_and_formats_of_a_sas_file_from_haven():
    frame = lexis.read_table(ANSWERS / "files_sas_short.sas7bdat")
    assert list(frame) == ["id", "exit"]
    assert cells(frame) == [(1, dt.datetime(2005, 1, 1)), (2, dt.datetime(1950, 7, 1))]


def test_local_midnights_and_missing_codes_from_r():
    with pytest.warns(LexisWarning, match="'entry' names no time zone.* 1999-12-31 23:00"):
        frame = lexis.read_table(ANSWERS / "files_local.rds")
    local = frame["entry"].dt.tz_convert("Europe/Oslo").dt.tz_localize(None)
    assert local.tolist() == [dt.datetime(2000, 1, 1), dt.datetime(2001, 7, 1)]
    assert frame["code"].isna().tolist() == [False, True]


def test_a_real_sas_data_set():
    path = public_file("whas500.sas7bdat")
    frame = lexis.read_table(path)
    pd.testing.assert_frame_equal(frame, pyreadstat.read_sas7bdat(str(path))[0])
    assert (len(frame), frame["FSTAT"].sum()) == (500, 215)


def test_a_real_xls_workbook():
    path = public_file("rate_files/abs_life_tables.xls")
    names = ["age", *(f"{m}_{sex}" for sex in "mf" for m in ("lx", "qx", "Lx", "ex"))]
    frame = lexis.read_table(path, sheet="Table_1.1", skip=7, names=names)
    assert frame["age"].tolist() == list(range(101))
    assert frame["lx_m"][0] == 100_000
    assert -np.log1p(-frame["qx_m"][0]) == pytest.approx(0.0040783, abs=1e-7)


@pytest.mark.parametrize("version", [8, 10, 12, 13, 14, 15])
def test_stata_labels_and_left_aligned_dates_in_each_version(written, version):
    content = written(
        "dta",
        {"n": [1.0, 2.0], "sex": [2, 1], "born": [14610.0, np.nan]},
        version=version,
        variable_value_labels={"sex": {1: "M", 2: "F"}},
        variable_format={"born": "%-td"},
    )
    assert cells(read(content)) == [(1, "F", dt.datetime(2000, 1, 1)), (2, "M", None)]


@pytest.mark.parametrize("side", ["", "-"])
def test_stata_dates_in_every_unit(written, side):
    # From 1960 to 2000 there are 14,610 days and 22 leap seconds.
    counts = {"tw": 40 * 52 + 2, "tm": 481, "tq": -1, "th": 81, "td": 14610.5}
    counts |= {"tc": 14610 * 864e5, "tC": 14610 * 864e5 + 22_000}
    content = written(
        "dta",
        {f"x{at}": [float(count), np.nan] for at, count in enumerate(counts.values())},
        variable_format={f"x{at}": f"%{side}{unit}" for at, unit in enumerate(counts)},
    )
    days = [(2000, 1, 15), (2000, 2, 1), (1959, 10, 1), (2000, 7, 1), (2000, 1, 1, 12)]
    dates = tuple(dt.datetime(*day) for day in [*days, (2000, 1, 1), (2000, 1, 1)])
    assert cells(read(content)) == [dates, (None,) * 7]


def test_stata_business_dates_are_named(written):
    content = written("dta", {"day": [5.0]}, variable_format={"day": "%tbclinic"})
    with pytest.warns(lexis.LexisWarning, match="business calendar"):
        assert cells(read(content)) == [(5,)]


@pytest.mark.parametrize("compress", [False, True])
def test_spss(written, compress):
    content = written(
        "sav",
        {
            "id": ["007", ""],
            "sex": [2, 1],
            "dose": [1.5, 99],
            "born": [dt.date(1950, 12, 31), None],
        },
        compress=compress,
        variable_value_labels={"sex": {1: "M", 2: "F"}},
        missing_ranges={"dose": [99]},
    )
    expected = [("007", "F", 1.5, dt.datetime(1950, 12, 31)), (None, "M", None, None)]
    assert cells(read(content)) == expected


def test_only_spss_needs_an_extra(written, monkeypatch):
    files = {kind: written(kind, {"x": [1.0]}) for kind in ("sav", "dta", "xport")}
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert cells(read(files["dta"])) == cells(read(files["xport"])) == [(1,)]
    with pytest.raises(ImportError, match=r"lexis-epi\[spss\]"):
        read(files["sav"])


def test_r_classes():
    frame = lexis.read_table(ANSWERS / "files_classes.rds").drop(columns=["id", "age", "town"])
    assert dict(zip(frame, zip(*cells(frame), strict=True), strict=True)) == {
        "long": (3112501234, 2**53 + 1, -1),
        "gaps": (2**53 + 1, None, 0),
        "z": (-1, 0, 1),
        "y_time": (1, 2, 3),
        "y_status": (1, 0, 1),
        "m_1": (1, 2, 3),
        "m_2": (4, 5, 6),
        "inner_a": (True, None, False),
        "day": (dt.datetime(1970, 1, 1), None, dt.datetime(1971, 1, 2)),
        "stage": ("II", None, "I"),
        "smokes": (1, None, None),
        "latin": ("ø", "a", "b"),
        "code": ("12", None, "100001"),
        "rank": (3, 2, 1),
        "sorted": (1, 2.5, 3),
    }
    assert frame["stage"].cat.ordered


def test_r_codes_that_are_labelled_as_unknown():
    path = ANSWERS / "files_labelled.rds"
    with (
        pytest.warns(LexisWarning, match="'cigs' stays .* 99 is labelled 'Refused'"),
        pytest.warns(LexisWarning, match="'age' stays .* -9 is labelled 'Not asked'"),
    ):
        lexis.read_table(path)
    frame = lexis.read_table(path, missing={"cigs": 99, "age": -9})
    assert frame[["cigs", "age", "declared"]].mean().tolist() == [0, 60, 2]


def test_an_unknown_r_class_is_named():
    with (
        pytest.warns(LexisWarning, match="'clock' has the R class 'ITime'"),
        pytest.warns(LexisWarning, match="'parts' is left out: its R class, 'POSIXlt'"),
    ):
        assert list(lexis.read_table(ANSWERS / "files_unknown.rds")) == ["id", "clock"]


@pytest.mark.parametrize(
    "name", ["workspace.rda", "list.rds", "ascii.rds", "ascii.rda", "binary.rds"]
)
def test_an_r_frame_wherever_and_however_it_is_saved(name):
    assert cells(lexis.read_table(ANSWERS / f"files_{name}")) == PLAIN


def test_an_r_frame_within_a_fit_can_be_named():
    frame = lexis.read_table(ANSWERS / "files_workspace.rda", sheet="fit$model")
    assert cells(frame) == [(age, id_) for id_, age, _ in PLAIN]


@pytest.mark.parametrize("name", ["ascii.rds", "binary.rds"])
def test_an_r_file_that_is_cut_short(name):
    content = (ANSWERS / f"files_{name}").read_bytes()
    for size in range(30, len(content) - 4, 7):
        with pytest.raises(LexisError, match="damaged"):
            read(content[:size])


def test_row_names_of_write_table():
    frame = lexis.read_table(ANSWERS / "files_row_names.txt")
    assert list(frame) == ["column_1", "id", "age", "town"]
    assert cells(frame) == [(n, *PLAIN[n - 1]) for n in (1, 2, 4)]


@pytest.mark.parametrize("rows", ["1\t7\t40\n4\t8\t50\n", '"Ann"\t7\t40\n"Bo"\t8\t50\n'])
def test_row_names_that_could_be_something_else(rows):
    with pytest.warns(LexisWarning, match="read as the row name"):
        assert cells(read("id\tage\n" + rows)[["id", "age"]]) == [(7, 40), (8, 50)]


@pytest.mark.parametrize("rows", [300, 20_000])
@pytest.mark.parametrize(
    ("usual", "last"),
    [("250.1", "042.0"), ("250.1", "042"), ("250", "042"), ("2000-01-31", "2000-01")],
)
def test_a_late_code_keeps_a_column_text_at_any_size(rows, usual, last):
    frame = read("id,code\n" + f"1,{usual}\n" * rows + f"2,{last}\n")
    assert frame["code"].iloc[[0, -1]].tolist() == [usual, last]


@pytest.mark.parametrize("stray", ["XFD7", "C1048576", "XFD1048576"])
def test_a_stray_cell_far_from_a_workbooks_table(stray):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in [("id", "age"), *((n, 50) for n in range(2000))]:
        book.active.append(row)
    book.active[stray] = "x"
    book.active["ZZ9"].number_format = "0.0"
    book.save(content)
    (sheet,) = read_sheets(io.BytesIO(content.getvalue()), Options())
    assert len(sheet.columns) <= 5
    assert len(sheet.columns[0]) <= 2101
    frame = read(content.getvalue())
    assert cells(frame[["id", "age"]].dropna()) == [(n, 50) for n in range(2000)]


def test_formulas_without_results_give_a_warning():
    with pytest.warns(LexisWarning, match="formulas whose results were not saved"):
        read(workbook(S=[["id", "age"], [1, "=40+1"], [2, "=40+2"]]))
    assert cells(read(workbook(S=[["id", "x", "age"], [1, 2, None]]))) == [(1, 2, None)]


def zipped(content, name="cohort.csv"):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return packed.getvalue()


PACKINGS = {
    "gzip": gzip.compress,
    "gzip in parts": lambda content: gzip.compress(content[:-4]) + gzip.compress(content[-4:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": zipped,
    "gzip in zip": lambda content: zipped(gzip.compress(content)),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_what_a_compressed_file_may_hold(packing, monkeypatch):
    content = b"a,b\n" + b"1,2\n" * 250
    packed = PACKINGS[packing](content)
    assert cells(read(packed)) == [(1, 2)] * 250
    with pytest.raises(LexisError, match="cut short"):
        read(packed[:-9])
    monkeypatch.setattr(raw, "_HELD_BYTES", 100)
    monkeypatch.setattr(sizes.UNPACKED_BYTES, "most", len(content))
    assert cells(read(packed)) == [(1, 2)] * 250
    monkeypatch.setattr(sizes.UNPACKED_BYTES, "most", len(content) - 1)
    with pytest.raises(LexisError, match="unpacks to at least 1,004 bytes.*scan_csv"):
        read(packed)


def test_what_a_workbook_may_hold(monkeypatch):
    monkeypatch.setattr(sizes.UNPACKED_BYTES, "most", 1000)
    with pytest.raises(LexisError, match="unpacks to at least 2,000 bytes"):
        read(zipped(b" " * 2000, "[Content_Types].xml"))


def test_what_a_compact_r_sequence_may_hold(monkeypatch):
    content = gzip.decompress((ANSWERS / "files_classes.rds").read_bytes())
    monkeypatch.setattr(sizes.UNPACKED_BYTES, "most", 20)
    with pytest.raises(LexisError, match="sequence in it unpacks to 24 bytes"):
        read(content)
