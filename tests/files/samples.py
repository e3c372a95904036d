"""Files made in memory, and what is read from them."""

import io

import openpyxl

import lexis


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return lexis.read_table(io.BytesIO(content), **options)


def cells(frame):
    return list(frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None))


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()
