"""CSV and its kin, as spreadsheets and statistical offices save them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from pycnocli.errors import InputError
from pycnocli.files.encoding import decode
from pycnocli.files.sheets.page import HEAD_ROWS, Page, Row

_SEPARATORS = "\t;,|"
# Added to the text, in which it cannot occur. A quote that is never closed swallows it.
_LAST_LINE = "\x00"
_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n)|([^\r\n]+)")
_LONGEST_CELL = 2**31 - 1  # a cell may hold a country's outline
_OTHER_FORMATS = {
    "JSON": re.compile(r'\s*(\{\s*"|\[\s*[\[{])'),
    "HTML or XML": re.compile(r"\s*<(\?xml|!doctype|html|table|meta|head|style)", re.IGNORECASE),
    "PC-Axis": re.compile(r"\s*(CHARSET|AXIS-VERSION)="),
    "PDF": re.compile("%PDF-"),
}
FORMATS = "CSV, TSV, xlsx, xls, ods or Parquet"


def text_pages(data: bytes, source: str, name: str, encoding: str | None) -> list[Page]:
    """The file as each separator would split it."""
    text, guess = decode(data, source, encoding)
    if "\x00" in text[: text.find("\n") % (len(text) + 1)]:
        raise InputError(f"{source} is not text; give a table as {FORMATS}, or give --encoding")
    for form, opening in _OTHER_FORMATS.items():
        if opening.match(text):
            raise InputError(f"{source} is {form}, which is not read as a table; save it as {FORMATS}")
    # Fixed-width exports pad with zero bytes, and DOS ended a file with Ctrl-Z.
    text = text.replace("\x00", "").rstrip("\x1a")
    hint = re.match(r'"?sep=([^\r\n"])', text, re.IGNORECASE)
    pages = []
    for separator in hint[1] if hint else _SEPARATORS:
        head = [row for _, row in islice(_split(text, separator, source, probing=True), HEAD_ROWS)]
        pages.append(Page(source, name, head, partial(_split, text, separator, source), separator, guess))
    return pages


def _split(text: str, separator: str, source: str, *, probing: bool = False) -> Iterator[tuple[int, Row]]:
    """Each row, with the line that it starts on. While `probing`, a fault only ends the rows."""
    csv.field_size_limit(_LONGEST_CELL)
    lines = (f"{line[1] or line[2] or ''}\n" for line in _LINE.finditer(text))
    reader = csv.reader(chain(lines, [_LAST_LINE]), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if row == [_LAST_LINE]:
                return
            yield number, row
            start, number = number, reader.line_num + 1
        number = start
    except csv.Error:
        pass
    if not probing:
        raise InputError(
            f"{source}: row {number} opens a quote that is never closed, or the file is cut short"
        )
