"""`read_table` on text files, as people and programs write them."""

import bz2
import csv
import datetime as dt
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import lexis
from lexis import LexisError, LexisWarning
from tests.files.samples import cells, read

CLEAN = "id,sex,born,dose\n007,F,1950-12-31,1.5\n012,M,1946-02-01,\n113,F,1899-03-04,1250.25\n"
EXPECTED = [
    ("007", "F", pd.Timestamp("1950-12-31"), 1.5),
    ("012", "M", pd.Timestamp("1946-02-01"), None),
    ("113", "F", pd.Timestamp("1899-03-04"), 1250.25),
]
GERMAN = "id;sex;born;dose\n007;F;31.12.1950;1,5\n012;M;01.02.1946;\n113;F;04.03.1899;1.250,25\n"


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return packed.getvalue()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "dos end of file": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "german": GERMAN,
    "declared separator": "sep=;\n" + GERMAN,
    "spaced thousands": GERMAN.replace("1.250", "1\u202f250"),
    "quoted thousands": CLEAN.replace("1250.25", '"1,250.25"'),
    "padded": CLEAN.replace(",", " , "),
    "quote after a space": CLEAN.replace(",F", ', "F"'),
    "aligned": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "empty rows": CLEAN.replace("012", "\n,,,\n  \n012") + "\n,,,\n",
    "double spaced": CLEAN.replace("\n", "\r\r\n"),
    "title": "Cohort\n" + CLEAN,
    "title with commas": "Cohort, Denmark, all ages, final\n" + CLEAN,
    "padded title": "Cohort;;;\nExported;2020-01-01;;\n;;;\n" + GERMAN,
    "comments": "# made, by hand\n" + CLEAN.replace("012", "# checked\n012"),
    "notes": CLEAN + "\nSource: the register, 2020\nAll rights reserved\n",
    "padded notes": GERMAN + "Doses are in mGy;;;\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "row count": CLEAN + "(3 rows)\n",
    "repeated header": CLEAN.replace("113", "id,sex,born,dose\n113"),
    "separator ends all rows": CLEAN.replace("\n", ",\n"),
    "separator ends data rows": CLEAN.replace("\n", ",\n").replace("dose,", "dose"),
    "separator ends header": CLEAN.replace("dose", "dose,"),
    "guarded zeros": CLEAN.replace("007", '="007"').replace("012", '="012"'),
    "write.table": '"id" "sex" "born" "dose"\n"1" "007" "F" 1950-12-31 1.5\n'
    '"2" "012" "M" 1946-02-01 NA\n"3" "113" "F" 1899-03-04 1250.25\n',
    **{m.__name__: m.compress(CLEAN.encode()) for m in (gzip, bz2, lzma)},
    "zip": zipped(cohort=CLEAN),
}


@pytest.mark.parametrize("name", SAME)
def test_each_form_gives_the_clean_table(name):
    frame = read(SAME[name])
    assert list(frame.columns) == ["id", "sex", "born", "dose"]
    assert cells(frame) == EXPECTED


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x\n1,5\n2,25\n", [(1.5,), (2.25,)]),
        ("name\nAnn Lee\nBo Ek\n", [("Ann Lee",), ("Bo Ek",)]),
        ("a,b\nx,y\nz,w\n", [("x", "y"), ("z", "w")]),
        ("a,b\nx,unknown\ny,5\n", [("x", "unknown"), ("y", "5")]),
        ("a,b\n", []),
        ("Deaths in Denmark, 2019\na,b\n1,2\n3,4\n", [(1, 2), (3, 4)]),
        ("a,b\nAnn Marie Lee, 2\nBo,4\n", [("Ann Marie Lee", 2), ("Bo", 4)]),
        ("a,b\n1.234,2\n", [(1.234, 2)]),
        ("a;b\n1.234;0,5\n", [(1234, 0.5)]),
        ("a;b\n1,234;1.234.567\n", [(1.234, 1234567)]),
        ('a,b\n"12,500",1\n980,2\n', [(12_500, 1), (980, 2)]),
        ('a,b\n"1,2",0.5\n', [("1,2", 0.5)]),
        ("a,b\n−1.5,+2\n1e-3,-inf\n", [(-1.5, 2), (0.001, -np.inf)]),
        ("a,b\n12E3,0x1F\n4,5\n", [("12E3", "0x1F"), ("4", "5")]),
        ("a,b\n9007199254740993,1\n,2\n", [(9007199254740993, 1), (None, 2)]),
        ("a,b\n12345678901234567890123,1\n", [("12345678901234567890123", 1)]),
        ("a,b\nTRUE,None\nfalse,NA\n,Some\n", [(True, "None"), (False, None), (None, "Some")]),
        ("a,b\n1,NO\n2,NA\n3,SE\n4,DK\n5,FI\n6,ZA\n", None),
        ('a,b\n1,"two\nlines"\n2,"say ""x"""\n', [(1, "two\nlines"), (2, 'say "x"')]),
        ("a,b,c\nP1,1,2\nP2,,\n", [("P1", 1, 2), ("P2", None, None)]),
        ("a,b,c\nAnn Lee,1,2\nBo Ek,,\n", [("Ann Lee", 1, 2), ("Bo Ek", None, None)]),
        ("a,b,c\n1,,\n2,3,4\n", [(1, None, None), (2, 3, 4)]),
        ("a,b\n01/02/2000,1\n", [("01/02/2000", 1)]),
        ("a,b\n2000-01-01T00:30+02:00,1\n", [(pd.Timestamp("2000-01-01 00:30"), 1)]),
        ("a,b\n9999-12-31,1\n", [(dt.datetime(9999, 12, 31), 1)]),
    ],
)
def test_values(content, expected):
    if expected is None:
        assert read(content)["b"][1] == "NA"
    else:
        assert cells(read(content)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no table"),
        ("a;b\n1.234;2\n", "'a' holds '1.234'.*decimal="),
        ('a,b\n"1,234",2\n', "'a' holds '1,234'.*decimal="),
        ('a,b\n1.234,"0,5"\n', "decimal="),
        ("a\tb\n1.250\t2\n980\t3\n", "decimal="),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 fields, but the header has 2"),
        ("a,b\n7,2,5\n9,4,5\n", "Line 2 has 3 fields"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "Line 3 has 2 fields"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z\n', "quote opens in line 2"),
        ("1,F,2.5\n2,M,3.5\n", "No row names its columns.*names="),
        ("a,b\n1,Москва\n".encode("cp1251"), "encoding is unclear: line 2.*encoding="),
        ("a,b\n1,ü\n".encode() + "2,ü\n".encode("cp1252"), "encoding is unclear"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "not text"),
        ("<!DOCTYPE html><p>Sign in</p>", "HTML"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (zipped(a=CLEAN, b=CLEAN), "files are 'a', 'b': name one with sheet="),
    ],
)
def test_refusals(content, message):
    with pytest.raises(LexisError, match=f"Cannot read the file.*{message}"):
        read(content)


def test_options_settle_what_the_file_leaves_open():
    assert cells(read("a;b\n1.234;2\n", decimal=",")) == [(1234, 2)]
    assert cells(read("a;b\n1.234;2\n", decimal=".")) == [(1.234, 2)]
    assert cells(read("1,F\n2,M\n", names=["id", "sex"])) == [(1, "F"), (2, "M")]
    assert cells(read("x,y\na,b\n1,2\n", skip=1)) == [(1, 2)]
    assert cells(read("a:b\n1:2\n", separator=":")) == [(1, 2)]
    assert cells(read("a,b\n250.10,-99.0\n", text="a", missing=-99)) == [("250.10", None)]
    assert cells(read("a,b\n1,Москва\n".encode("cp1251"), encoding="cp1251")) == [(1, "Москва")]
    assert cells(read(zipped(a="x\n1\n", b="x\n2\n"), sheet="b")) == [(2,)]
    day = pd.Timestamp("2000-02-01")
    assert cells(read("a,b\n01/02/2000,1\n", date_format="%d/%m/%Y")) == [(day, 1)]
    assert cells(read("a,b\n20000201,1\n", date_format="%Y%m%d")) == [(day, 1)]
    with pytest.raises(LexisError, match="Did you mean 'dose'"):
        read(CLEAN, text="doses")


def test_code_pages():
    assert cells(read("a,b\n1,Zürich\n".encode("cp1252"))) == [(1, "Zürich")]
    with pytest.warns(LexisWarning, match="gives 'København'.*encoding="):
        assert cells(read("a,b\n1,København\n".encode("cp1252"))) == [(1, "København")]


def test_warnings():
    with pytest.warns(LexisWarning, match=r"1 line with fewer fields than the header \(4\)"):
        assert cells(read("a,b,c\nP1,1,2\nP2,3,4\nP3,5"))[-1] == ("P3", 5, None)
    with pytest.warns(LexisWarning, match="Two columns are named 'a'"):
        assert list(read("a,a\n1,2\n").columns) == ["a", "a_2"]
    with pytest.warns(LexisWarning, match="last row is labelled 'Total'"):
        read("id,dose\n1,2\n2,3\nTotal,5\n")


@pytest.mark.parametrize("last", ["Carl Gustav von Rosen,,", "\nCarl Ek,M,", "#3,M,"])
def test_a_last_person_without_numbers_is_not_a_note(last):
    assert len(read(f"name,sex,dose\nAnn Marie Lee,F,1\nBo Ek,M,2\n{last}\n")) == 3


def test_a_word_among_numbers():
    text = "id,bmi\n" + "".join(f"{n:03},2{n}.5\n" for n in range(20)) + "020,about 18\n"
    with pytest.warns(LexisWarning, match="'bmi' is read as text.*1 row: 'about 18'.*missing="):
        read(text)
    assert read(text, missing="about 18")["bmi"].dtype == float
    assert read(text, text="bmi")["bmi"][0] == "20.5"


def test_only_local_files_are_read():
    for reader in (lexis.read_table, lexis.read_rates):
        with pytest.raises(LexisError, match="local files only"):
            reader("scheme://cohort.csv")


def test_a_missing_file_is_named(tmp_path):
    (tmp_path / "cohort.csv").write_text(CLEAN)
    assert cells(lexis.read_table(tmp_path / "cohort.csv")) == EXPECTED
    with pytest.raises(FileNotFoundError, match="Did you mean 'cohort.csv'"):
        lexis.read_table(tmp_path / "cohrt.csv")


@pytest.mark.parametrize(
    ("odd", "column", "expected"),
    [
        (b"007,0.5,2000-01-01,x", "id", "007"),
        (b'1,"1,250.5",2000-01-01,x', "dose", 1250.5),
        (b"1,0.5,31DEC1999,x", "day", pd.Timestamp("1999-12-31")),
        (b"1,0.5,2000-01-01T00:30+02:00,x", "day", pd.Timestamp("2000-01-01 00:30")),
        (b"1,0.5,2000-01-01,Z\xfcrich", "town", "Zürich"),
        (b'1,0.5,2000-01-01,"a\nb"', "town", "a\nb"),
    ],
)
def test_an_odd_row_far_from_both_ends(odd, column, expected):
    many = b"1,0.5,2000-01-01,x\n" * 8000
    frame = read(b"Title\nid,dose,day,town\n" + many + odd + b"\n" + many + b"\nSource: us\n")
    assert len(frame) == 16_001
    assert frame[column][8000] == expected


def test_the_result_can_be_edited():
    frame = read("a,b,c\n" + "1,0.5,2000-01-01\n" * 8000)
    frame.loc[0, ["a", "b", "c"]] = [2, 1.5, pd.Timestamp("2001-01-01")]
    assert cells(frame[["a", "b"]])[:2] == [(2, 1.5), (1, 0.5)]


RECORDS = st.lists(
    st.tuples(
        st.integers(0, 99_999).map("{:06}".format),
        st.none() | st.sampled_from(["Zürich", "a, b", "x;y", 'the "old" one', "two words", "é|"]),
        st.none() | st.dates(dt.date(1800, 1, 1), dt.date(2100, 1, 1)),
        st.none() | st.integers(-(10**9), 10**9).map(lambda cents: cents / 100),
        st.integers(0, 10**7),
    ),
    max_size=12,
)


@settings(max_examples=200)
@given(
    RECORDS,
    st.sampled_from(",;\t|"),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")]),
    st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d%b%Y", "%B %d, %Y"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["", "NA", "."]),
    st.sampled_from([[], [["Cohort of 2020"]], [["Table 1", "", "", "", ""], []]]),
    st.sampled_from([[], [[], ["Source: a register; 2020"]], [["Note: in mGy", "", "", "", ""]]]),
    st.randoms(),
)
def test_any_table_in_any_dialect(
    records, separator, marks, dates, encoding, line_end, quoting, blank, title, notes, random
):
    assume((separator, *marks) != (",", ",", "."))  # refused: see test_refusals
    # One row that shows the decimal mark and the order of day and month.
    records.insert(random.randint(0, len(records)), ("000001", "x", dt.date(2000, 1, 13), 0.25, 1))

    def spell(value):
        if isinstance(value, int | float):
            text = f"{value:,.2f}" if isinstance(value, float) else f"{value:,}"
            return text.translate({ord("."): marks[0], ord(","): marks[1]})
        return value.strftime(dates) if isinstance(value, dt.date) else value or blank

    body = [list(map(spell, record)) for record in records]
    body.insert(random.randint(0, len(body)), random.choice([[], [""] * 5]))
    names = ["id", "home town", "born", "dose", "count"]
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows([*title, names, *body, *notes])

    frame = read(text.getvalue().encode(encoding))
    assert list(frame.columns) == names
    assert cells(frame) == [(*r[:2], r[2] and pd.Timestamp(r[2]), *r[3:]) for r in records]


@pytest.mark.parametrize(
    "text",
    [
        "P01,F,alive\nP02,M,dead\nP03,F,dead\n",
        "Ann,F,dead\nBo,M,dead\nCy,F,alive\n",
        "P1\nP2\nP3\n",
    ],
)
def test_a_record_of_text_in_place_of_a_header(text):
    with pytest.warns(LexisWarning, match="look like the values.*names="):
        lexis.read_table(io.StringIO(text))
    names = list("abc")[: text.count(",") // 3 + 1]
    assert len(lexis.read_table(io.StringIO(text), names=names)) == 3
    assert len(lexis.read_table(io.StringIO(text), skip=0)) == 2


def test_a_column_may_be_named_for_one_of_its_values():
    assert len(lexis.read_table(io.StringIO("id,dead\nP1,dead\nP2,alive\n"))) == 2


def test_labels_that_look_the_same_are_the_same():
    text = "id,town\n1,Malm\xf6\n2,Malmo\u0308\n3,Le\xa0Mans\n4,Le Mans\n5,La\xa0Paz\n6,\n"
    towns = lexis.read_table(io.StringIO(text))["town"].fillna("")
    assert towns.tolist() == ["Malm\xf6", "Malm\xf6", "Le Mans", "Le Mans", "La\xa0Paz", ""]


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize("at", range(4))
@pytest.mark.parametrize("notes", [('"', '"'), ('"pain', 'scar2"')])
def test_stray_quotes_on_adjacent_lines(notes, at, separator):
    rows = [["id", "time", "dead"], *([str(n), "5", "1"] for n in range(1, 21))]
    for row, note in zip(rows, ["note", *["ok"] * 9, *notes, *["ok"] * 9], strict=True):
        row.insert(at, note)
    with pytest.raises(LexisError, match="quote opens in line 11"):
        read("\n".join(map(separator.join, rows)))


@pytest.mark.parametrize(
    "note",
    ["pain\nscar", "pain, left\nscar, old, healed", "dose,1\nleft, old, healed", "a\n\nb", "a\n"],
)
def test_a_note_of_two_lines(note):
    frame = read(f'id,time,note,dead\n1,5,ok,0\n2,4,"{note}",1\n3,2,ok,0\n')
    assert frame["dead"].tolist() == [0, 1, 0]
