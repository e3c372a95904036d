"""`read_table` on workbooks and on the files of statistical packages; saved Lexis frames."""

import datetime as dt
import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import lexis
from lexis import LexisError, LexisWarning
from tests.files.samples import cells, read, workbook
from tests.support import ANSWERS, assert_same, to_pandas

DAY = dt.datetime(1950, 12, 31)


def test_a_workbook_with_a_title_margins_and_notes():
    rows = [
        ["The cohort"],
        [],
        ["id", "born", "dose", "visits", "dead"],
        ["007", DAY.date(), 1.234, 2, True],
        [],
        [12, "13/02/1850", "NA", 3, False],
        [13, DAY.replace(hour=6), " 2.5", 4, True],
        [],
        ["Source: the register"],
    ]
    content = workbook(Notes=[["Read me first"]], Data=[[None, *row] for row in rows], Empty=[])
    frame = read(content)
    assert list(frame.columns) == rows[2]
    assert cells(frame) == [
        ("007", DAY, 1.234, 2, True),
        ("12", dt.datetime(1850, 2, 13), None, 3, False),
        ("13", DAY.replace(hour=6), 2.5, 4, True),
    ]
    assert frame["visits"].dtype == np.int64


def test_one_of_several_sheets_must_be_named():
    content = workbook(First=[["a", "b"], [1, 2]], Second=[["a", "b"], [3, 4]])
    with pytest.raises(LexisError, match="sheets are 'First', 'Second': name one with sheet="):
        read(content)
    assert cells(read(content, sheet="second")) == cells(read(content, sheet=1)) == [(3, 4)]
    with pytest.raises(LexisError, match="no sheet 'Third'"):
        read(content, sheet="Third")


def test_a_true_number_is_not_read_by_the_marks_of_text_beside_it():
    assert read(workbook(S=[["a", "b"], [1.234, 1], ["2,5", 2]]))["a"].tolist() == ["1.2340", "2,5"]


def test_a_workbook_with_dates_before_1900():
    born = [dt.datetime(1892, 1, 10), DAY, dt.datetime(1899, 3, 4, 6, 30)]
    rows = [[day, dt.time(8)] for day in born]
    assert cells(read(workbook(S=[["born", "at"], *rows]))) == [(day, "08:00:00") for day in born]


def test_dates_that_a_spreadsheet_half_converted():
    born = [dt.date(2000, 1, 2), dt.date(2000, 3, 4), dt.date(2000, 5, 6), "13/07/2000"]
    with pytest.warns(LexisWarning, match="may have swapped day and month"):
        read(workbook(S=[["id", "born"], *enumerate(born)]))


@pytest.mark.parametrize("version", [114, 118])
def test_stata(version):
    content = io.BytesIO()
    cohort = {"id": ["007", ""], "born": pd.to_datetime([DAY, None]), "sex": [2, 1], "n": [3, 99]}
    labels = {"sex": {1: "M", 2: "F", 8: "Other", 9: "Other"}, "n": {99: "Unknown"}}
    pd.DataFrame(cohort).to_stata(
        content,
        write_index=False,
        version=version,
        convert_dates={"born": "td"},
        value_labels=labels,
    )
    with pytest.warns(LexisWarning, match="99 is labelled 'Unknown'"):
        assert cells(read(content.getvalue())) == [("007", DAY, "F", 3), (None, None, "M", 99)]
    for missing in (99, {"n": 99}):
        assert cells(read(content.getvalue(), missing=missing))[1][-1] is None


def test_sas_transport():
    """The file is synthetic, and was written by ReadStat."""
    assert cells(lexis.read_table(Path(__file__).with_name("cohort.xpt"))) == [
        ("007", DAY, 1.5),
        ("012", dt.datetime(1960, 1, 1), None),
        (None, None, 0),
    ]


@pytest.mark.parametrize(("kind", "sheet"), [("rds", None), ("rda", "cohort"), ("csv", None)])
def test_r(kind, sheet):
    frame = lexis.read_table(ANSWERS / f"files_cohort.{kind}", sheet=sheet)
    assert cells(frame[["id", "sex", "born", "visits", "dose", "dead"]]) == [
        ("007", "M", DAY, 1, 1.5, True),
        ("012", "F", dt.datetime(1650, 2, 1), None, None, False),
        (None, None, None, 3, 0, None),
    ]
    if kind != "csv":
        assert frame["seen"][0] == pd.Timestamp("2000-01-01 00:30+01:00")
        assert frame["seen"][0].hour == 0
        assert frame["stay"][0] == pd.Timedelta(hours=36)
        assert frame["town"][0] == "København"
        assert frame["sex"].cat.categories.tolist() == ["M", "F"]


def test_an_rda_file_with_several_frames():
    with pytest.raises(LexisError, match="data frames are 'cohort', 'other': name one with sheet="):
        lexis.read_table(ANSWERS / "files_cohort.rda")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match=r"lexis-epi\[excel\]"):
        read(workbook(S=[["a"], [1]]))


@pytest.mark.parametrize("start", [b"PAR1", b"<stata_dta>", b"RDX3\n", b"\xd0\xcf\x11\xe0"])
def test_damaged_files(start):
    with pytest.raises(LexisError, match="damaged"):
        read(start + b"and no more")


def test_parquet_keeps_dates_long_ids_and_a_named_index(tmp_path):
    frame = pl.DataFrame({"id": [2**53 + 1, None], "born": [DAY.date(), dt.date(9999, 12, 31)]})
    for write in (frame.write_parquet, frame.write_ipc):
        write(tmp_path / "cohort")
        found = cells(lexis.read_table(tmp_path / "cohort"))
        assert found == [(2**53 + 1, DAY), (None, dt.datetime(9999, 12, 31))]
    pd.DataFrame({"id": [5, 9], "x": 1}).set_index("id").to_parquet(tmp_path / "indexed")
    assert cells(lexis.read_table(tmp_path / "indexed")) == [(5, 1), (9, 1)]


@pytest.mark.parametrize("persons", [4, 1500])
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_saved_lexis_frame_comes_back_whole(eager, tmp_path, kind, persons):
    random = np.random.default_rng(1)
    doe = random.uniform(1990, 2000, persons)
    cohort = {
        "id": [f"{n:05}" for n in range(persons)],
        "doe": doe,
        "dox": doe + 10,
        "dob": doe - 45,
    }
    cohort |= {
        "ill": np.where(np.arange(persons) % 2, doe + 3, np.nan),
        "dead": np.where(np.arange(persons) % 2, "NA", "None"),
        "never": np.nan * doe,
        "tiny": random.normal(size=persons) * 10.0 ** random.integers(-300, 300, persons),
    }
    fu = (
        eager(cohort)
        .lexis.define(
            {"per": "doe"},
            {"per": "dox"},
            since={"age": "dob"},
            status="dead",
            states=["None", "NA"],
            id="id",
        )
        .lexis.cut("ill", "1", scale="per", new_scale="since")
        .lexis.split(age=[50])
        .lexis.stack()
    )
    getattr(fu, f"write_{kind}" if eager.is_polars else f"to_{kind}")(tmp_path / "saved")
    back, saved = lexis.read_table(tmp_path / "saved"), to_pandas(fu)
    for name in saved.select_dtypes("category"):  # older polars hands its enums over unordered
        saved[name] = saved[name].cat.as_ordered()
    assert back["age_band"].min() == -np.inf
    assert back["since"].isna().any()
    assert back.lexis.scales == fu.lexis.scales
    assert back.lexis.states == fu.lexis.states
    pd.testing.assert_frame_equal(back, saved, check_exact=True)
    assert_same(back.lexis.rates(by="lex_transition"), fu.lexis.rates(by="lex_transition"), 0)


def test_options_that_do_not_apply_are_refused(tmp_path):
    table = pd.DataFrame({"a": [1], "b": [2]})
    table.to_parquet(tmp_path / "t.parquet")
    table.to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(LexisError, match="skip= does not apply"):
        lexis.read_table(tmp_path / "t.parquet", skip=1)
    with pytest.raises(LexisError, match="sheet= does not apply"):
        lexis.read_table(tmp_path / "t.csv", sheet="2020")
