"""`Report`: a table of text, and its Markdown, HTML, LaTeX and Excel."""

from __future__ import annotations

import html
import itertools
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import pandas as pd

from lexis.core.errors import require
from lexis.core.saved import Saved

_MARKDOWN = re.compile(r"[\\`*\[\]|~$&^@]|<(?![\d=. ])|(?<![^\W_])_|_(?![^\W_])")
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
_LATEX_NAMES = {"×": "times", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty"} | {
    letter: (str.title if letter.isupper() else str.lower)(
        unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    )
    for letter in _GREEK
}
"""Signs that pdfLaTeX has only in formulas."""
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {sign: f"$\\{name}$" for sign, name in _LATEX_NAMES.items()}
    | {"−": "$-$", '"': r"\texttt{\char34}"}
    # After the \\ that ends a row, these would be read as its arguments.
    | {"[": "{[}", "]": "{]}", "*": "{*}"}
)
_RULE = "1px solid"


@dataclass(frozen=True)
class Column:
    """A heading and its cells, as text."""

    heading: str
    cells: Sequence[str]
    group: str = ""
    """The name above it and its neighbours, which belong to one fit."""
    is_key: bool = False
    is_number: bool = False

    @property
    def title(self) -> str:
        return f"{self.group}: {self.heading}" if self.group else self.heading


@dataclass(frozen=True, repr=False, eq=False)
class Report(Saved):
    """A table for a paper, made by `lexis.report`. It holds only the text that it shows.

    Attributes
    ----------
    notes : tuple of str
        The lines under the table.
    """

    _columns: tuple[Column, ...]
    notes: tuple[str, ...] = ()

    @property
    def frame(self) -> pd.DataFrame:
        """The cells as text, with the variable named in each of its rows."""
        cells = zip(*(column.cells for column in self._columns), strict=True)
        return pd.DataFrame(list(cells), columns=[column.title for column in self._columns])

    def to_markdown(self, path: str | os.PathLike[str] | None = None) -> str:
        """A table with pipes, as GitHub and Pandoc read. It is also written to any `path`."""
        rows = self._padded(_markdown)
        rule = [
            ":" + "-" * (len(cell) - 1) if column.is_key else "-" * (len(cell) - 1) + ":"
            for cell, column in zip(rows[0], self._columns, strict=True)
        ]
        table = "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))
        return _written("\n\n".join([table, *map(_markdown, self.notes)]), path)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A table that needs no style sheet. It is also written to any `path`."""

        def cell(tag: str, text: str, align: str, style: str = "", span: int = 1) -> str:
            style = f"text-align:{align};padding:0.2em 0.7em;white-space:nowrap;{style}"
            spanning = f' colspan="{span}"' if span > 1 else ""
            return f'<{tag}{spanning} style="{style}">{_html(text)}</{tag}>'

        def row(tag: str, texts: Sequence[str], style: str = "") -> str:
            aligns = ("left" if column.is_key else "right" for column in self._columns)
            cells = (cell(tag, *both, style) for both in zip(texts, aligns, strict=True))
            return f"<tr>{''.join(cells)}</tr>"

        under = f"border-bottom:{_RULE}"
        spans = [cell("th", name, "center", under * bool(name), n) for name, _, n in self._spans()]
        frame = f"border-collapse:collapse;border-top:{_RULE};{under}"
        lines = [
            # The classes keep a notebook from reading $ as the start of a formula.
            '<div class="lexis-report tex2jax_ignore mathjax_ignore">',
            f'<table style="{frame};font-variant-numeric:tabular-nums"><thead>',
            *([f"<tr>{''.join(spans)}</tr>"] if spans else []),
            row("th", [column.heading for column in self._columns], under),
            "</thead><tbody>",
            *(row("td", texts) for texts in self._rows()),
            "</tbody></table>",
            *(f'<p style="font-size:smaller;margin:0.3em 0">{_html(n)}</p>' for n in self.notes),
            "</div>",
        ]
        return _written("\n".join(lines), path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """A ``tabular`` for the package booktabs. It is also written to any `path`."""
        aligns = "".join("l" if column.is_key else "r" for column in self._columns)
        lines = [rf"\begin{{tabular}}{{{aligns}}}", r"\toprule"]
        if spans := self._spans():
            names = (rf"\multicolumn{{{n}}}{{c}}{{{_latex(name)}}}" for name, _, n in spans)
            rules = (rf"\cmidrule(lr){{{at + 1}-{at + n}}}" for name, at, n in spans if name)
            lines += [" & ".join(names) + r" \\", " ".join(rules)]
        headings = [column.heading for column in self._columns]
        first, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in (headings, *self._rows()))
        lines += [first, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]
        lines += [rf"\par{{\footnotesize {_latex(note)}\par}}" for note in self.notes]
        return _written("\n".join(lines), path)

    def to_excel(self, path: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write a workbook. Counts and person-time are numbers, and all else is text."""
        openpyxl = require("openpyxl", "excel", "Writing Excel")
        styles, book = openpyxl.styles, openpyxl.Workbook()
        sheet, spans = book.active, self._spans()
        sheet.title, top = "Report", 1 + bool(spans)

        def put(row: int, at: int, text: str, align: str) -> None:
            cell = sheet.cell(row, at + 1, _one_line(text) or None)
            if text:
                # Or else "=1+1" would be a formula, at once or when someone edits the cell.
                cell.data_type, cell.number_format = "s", "@"
            cell.alignment, cell.font = styles.Alignment(align), styles.Font(bold=row <= top)

        for name, at, size in spans:
            put(1, at, name, "center")
            sheet.merge_cells(start_row=1, end_row=1, start_column=at + 1, end_column=at + size)
        rows = [[column.heading for column in self._columns], *self._rows()]
        for at, column in enumerate(self._columns):
            for row, texts in enumerate(rows, top):
                put(row, at, texts[at], "left" if column.is_key else "right")
                if column.is_number and row > top and texts[at][:1].isdigit():
                    cell = sheet.cell(row, at + 1, float(texts[at].replace(",", "")))
                    cell.number_format = "#,##0.0" if "." in texts[at] else "#,##0"
            sheet.cell(top, at + 1).border = styles.Border(bottom=styles.Side("thin"))
            width = max(len(texts[at]) for texts in rows) + 3
            sheet.column_dimensions[openpyxl.utils.get_column_letter(at + 1)].width = width
        for row, note in enumerate(self.notes, top + len(rows) + 1):
            put(row, 0, note, "left")
        book.save(path)

    def __repr__(self) -> str:
        rows = ("  ".join(row).rstrip() for row in self._padded(_one_line, stacked=True))
        return "\n".join([*rows, *self.notes])

    def _repr_html_(self) -> str:
        return self.to_html()

    def _rows(self) -> list[list[str]]:
        """The cells, in which a key is blank where it and those before it repeat the row above."""
        rows = [list(row) for row in zip(*(c.cells for c in self._columns), strict=True)]
        outer = sum(column.is_key for column in self._columns) - 1
        for row, above in zip(rows[::-1], rows[-2::-1], strict=False):
            for at in range(outer):
                if row[at] != above[at] or not row[outer]:
                    break
                row[at] = ""
        return rows

    def _spans(self) -> list[tuple[str, int, int]]:
        """The name, first column and number of columns of each group, if any has a name."""
        spans, first = [], 0
        for name, own in itertools.groupby(column.group for column in self._columns):
            spans.append((name, first, len(list(own))))
            first += spans[-1][2]
        return spans if any(name for name, _, _ in spans) else []

    def _padded(self, escape: Callable[[str], str], stacked: bool = False) -> list[list[str]]:
        """The headings and the rows, in columns of even width. `stacked` names the groups above."""
        rows = [[c.heading if stacked else c.title for c in self._columns], *self._rows()]
        if stacked and (spans := self._spans()):
            rows.insert(0, [text for name, _, n in spans for text in (name, *[""] * (n - 1))])
        columns = []
        for column, cells in zip(self._columns, zip(*rows, strict=True), strict=True):
            texts = [*map(escape, cells)]
            width, pad = max(3, *map(len, texts)), str.ljust if column.is_key else str.rjust
            columns.append([pad(text, width) for text in texts])
        return [list(row) for row in zip(*columns, strict=True)]


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f\u2028\u2029]+", " ", text)


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", _one_line(text))


def _html(text: str) -> str:
    """In ASCII, so that a file reads the same in any encoding."""
    return html.escape(_one_line(text)).encode("ascii", "xmlcharrefreplace").decode()


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", _one_line(text).translate(_LATEX))


def _written(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        Path(path).write_text(text + "\n", "utf-8")
    return text
