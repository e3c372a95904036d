"""Tells what kind of file it is from its content, and hands it to that kind's reader."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from lexis.errors import LexisError, check_choice
from lexis.io import packages
from lexis.io.delimited import read_delimited
from lexis.io.raw import name_of, open_bytes, start_of, unpack, whole
from lexis.io.sheet import Options, Sheet
from lexis.io.workbook import read_workbook

_WORKBOOK = re.compile(rb"PK\x03\x04|\xd0\xcf\x11\xe0")
_PACKAGES = {
    "Parquet": (rb"PAR1", packages.read_parquet),
    "Arrow": (rb"ARROW1", packages.read_arrow),
    "Stata": (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", packages.read_stata),
    "SAS": (rb"\0{12}\xc2\xea\x81\x60", packages.read_sas),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", packages.read_transport),
    "R": (rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]", packages.read_r),
}


@contextmanager
def naming(*paths: Any) -> Iterator[None]:
    """Put the file's name before the errors that concern it."""
    try:
        yield
    except LexisError as error:
        error.args = (f"Cannot read {' and '.join(dict.fromkeys(map(name_of, paths)))}. {error}",)
        raise


def read_sheets(path: Any, options: Options) -> list[Sheet]:
    """The tables in a file. Only a workbook can have several."""
    _check(options)
    with open_bytes(path) as opened:
        data, name = unpack(opened, name_of(path), options.sheet)
        if data is not opened and name not in name_of(path):
            options = replace(options, sheet=None)  # it has chosen a file of the archive
        sheet = options.sheet or None if data is opened else None
        magic = start_of(data, 32)
        if _WORKBOOK.match(magic):
            with _damaged("a workbook"):
                return read_workbook(whole(data), options)
        for kind, (mark, read) in _PACKAGES.items():
            if re.match(mark, magic):
                _refuse(f"a {kind} file", skip=options.skip, names=options.names)
                _refuse(f"a {kind} file", sheet=None if kind == "R" else sheet)
                with _damaged(f"a {kind} file"):
                    return [sheet_of(read(data, options))]
        if magic.startswith((b"$FL2", b"$FL3")):
            raise LexisError("It is an SPSS file. Use pd.read_spss, or save it as Stata or CSV.")
        _refuse("a text file", sheet=sheet)
        return [read_delimited(data, options)]


def _refuse(kind: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise LexisError(f"It is {kind}, to which {name}= does not apply. Leave that out.")


def sheet_of(frame: pd.DataFrame) -> Sheet:
    """A frame's columns as a sheet."""
    frame = frame.reset_index(drop=True)
    return Sheet([str(name) for name in frame.columns], [column for _, column in frame.items()])


@contextmanager
def _damaged(kind: str) -> Iterator[None]:
    """Each library fails in ways of its own on a file that is cut short or protected."""
    try:
        yield
    except (LexisError, MemoryError, Warning):
        raise
    except Exception as error:
        raise LexisError(
            f"It begins as {kind}, but is damaged, protected or of an unknown version: {error}"
        ) from error


def _check(options: Options) -> None:
    if options.decimal is not None:
        check_choice("decimal", options.decimal, ".,")
    separator = options.separator
    if separator is not None and not (
        isinstance(separator, str) and re.fullmatch("[\t -!#-~]", separator)
    ):
        raise LexisError(f"separator must be one character, or ' ' for spaces, not {separator!r}.")
    if options.skip is not None and not (isinstance(options.skip, int) and options.skip >= 0):
        raise LexisError(f"skip must be a number of lines, not {options.skip!r}.")
