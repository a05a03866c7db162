import io

import openpyxl

from asyncfdgm.files.text.decoding import Source


def file(content, encoding="utf-8"):
    """A file named `f` with the given text or bytes."""
    return Source("f", content if isinstance(content, bytes) else content.encode(encoding))


def saved(write):
    """The file that `write` makes of a stream."""
    stream = io.BytesIO()
    write(stream)
    return file(stream.getvalue())


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def noted(result, words):
    return any(words in note for note in result.notes)
