"""The worksheets of an xlsx, xlsb, xls or ods file."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from pycnocli.errors import InputError
from pycnocli.files.parquet import plain_value
from pycnocli.files.sheets.page import HEAD_ROWS, Page, Row
from pycnocli.files.sources import check_unpacked_size

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# calamine allocates the whole rectangle around a sheet's cells, at 32 bytes each.
_MOST_CELLS = 50_000_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Za-z]+)(\d+)"[^>]*(?<!/)>')
# The attributes that make a cell an error, and those that make it text: in xlsx, and in ods.
_ERROR_TYPES = {
    b' t="e"': b' t="str"',
    b' office:string-value="" calcext:value-type="error"': b"",
}


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def workbook_pages(data: bytes, source: str) -> list[Page]:
    import python_calamine as calamine

    try:
        front = 0 if data.startswith(OLD_EXCEL) else _look_inside(data, source)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(data)))
        pages = []
        for index, about in enumerate(book.sheets_metadata):
            if about.typ == calamine.SheetTypeEnum.WorkSheet:
                sheet = book.get_sheet_by_index(index)
                grid = sheet.to_python(skip_empty_area=False)
                rows = partial(_rows, grid)
                pages.append(
                    Page(
                        source,
                        about.name,
                        [row for _, row in islice(rows(), HEAD_ROWS)],
                        rows,
                        is_hidden=about.visible != calamine.SheetVisibleEnum.Visible,
                        is_in_front=index == front,
                        merged=_merged(grid, sheet.merged_cell_ranges or ()),
                    )
                )
        return pages
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        if isinstance(error, calamine.PasswordError) or "EncryptedPackage".encode("utf-16-le") in data:
            raise InputError(f"{source} is protected by a password; save it without one") from None
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{source} is damaged, or is not a workbook; save it as .xlsx or CSV") from None


def _look_inside(data: bytes, source: str) -> int:
    """Refuse a zipped workbook that is too large to open, and tell which of its sheets is in front."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked_size(sum(info.file_size for info in archive.infolist()), source)
        for name in archive.namelist():
            if name.startswith("xl/") and name.endswith(".xml"):
                _check_extent(archive.read(name), source)
        book = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    front = re.search(rb'activeTab="(\d{1,6})"', book)
    return int(front[1]) if front else 0


def _with_errors_as_text(data: bytes) -> bytes:
    """calamine gives #DIV/0! and #REF! as blanks, which would pass for missing values."""
    if data.startswith(OLD_EXCEL):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    retyped = {}
    for name, xml in members.items():
        for error, text in _ERROR_TYPES.items():
            if name.endswith(".xml") and error in xml:
                retyped[name] = re.sub(re.escape(error) + rb"(?=[^<>]*>)", text, xml)
    if not retyped:
        return data
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name, content in (members | retyped).items():
            archive.writestr(name, content)
    return copy.getvalue()


def _check_extent(xml: bytes, source: str) -> None:
    columns, rows = 0, 0
    for cell in _FILLED_CELL.finditer(xml):
        columns, rows = max(columns, _column_number(cell[1])), max(rows, int(cell[2]))
    if columns * rows > _MOST_CELLS:
        raise InputError(
            f"{source} has a sheet of {rows:,} rows by {columns:,} columns, which is more than the limit of "
            f"{_MOST_CELLS:,} cells; remove any stray cells, or save it as CSV"
        )


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _rows(grid: list[list[Any]]) -> Iterator[tuple[int, Row]]:
    return enumerate((list(map(_cell, row)) for row in grid), 1)


def _cell(value: Any) -> Any:
    """A workbook holds 2020 as 2020.0, and a day as its midnight."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return value if isinstance(value, str) else plain_value(value)


def _merged(grid: list[list[Any]], ranges: Any) -> dict[tuple[int, int], Any]:
    return {
        (row, column): _cell(grid[top][left])
        for (top, left), (bottom, right) in ranges
        for row in range(top, min(bottom + 1, len(grid)))
        for column in range(left, min(right + 1, len(grid[row])))
        if (row, column) != (top, left)
    }
