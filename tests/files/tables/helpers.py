"""Joining a table that is written for the test."""

import io

import openpyxl

from pycnocli.errors import Notices
from pycnocli.files.tables.join import join_table
from pycnocli.options.input import InputOptions
from tests.files.small_maps import layer_of

MAP = layer_of(code=["01", "02", "10"], name=["Zürich", "Genève", "Bern"])


def joined(path, content, key="code", columns=("pop",), layer=MAP, extras=(), strict=False, **options):
    """What `join_table` gives, and all the warnings."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    notices = Notices(strict)
    result = join_table(layer, columns, InputOptions(table=str(path), join=key, **options), notices, extras)
    return result, "\n".join(notices.messages)


def join(*arguments, **options):
    result, warnings = joined(*arguments, **options)
    return result.layer, warnings


def workbook(merge=(), hide=(), **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merge:
            sheet.merge_cells(cells)
        sheet.sheet_state = "hidden" if title in hide else "visible"
    book.save(stream)
    return stream.getvalue()
