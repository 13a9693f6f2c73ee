"""The habits of publishers whose tables can be told by their titles."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

from pycnocli.files.sheets.headers import Header
from pycnocli.files.sheets.page import Page, Row, texts
from pycnocli.files.tables.numerals import Notation

# Eurostat packs the dimensions of the rows into one column, and adds that of the columns after a backslash.
_EUROSTAT_TITLE = re.compile(r"(\w+(?:,\w+)*)\\\w+")
# The US Census Bureau's signs for an estimate that is not available or does not apply.
_CENSUS_MISSING = ("N", "(X)", "**", "***", "*****")


def unpacked(page: Page) -> Page:
    """The page with a column for each of Eurostat's dimensions, if it has them in one."""
    titles = texts(page.head[0]) if page.head else []
    packed = _EUROSTAT_TITLE.fullmatch(titles[0]) if len(titles) > 1 else None
    if not packed or not (commas := packed[1].count(",")):
        return page

    def split(row: Row) -> Row:
        dimensions = str(row[0]).split(",", commas) if row else []
        return [*dimensions, *[""] * (commas + 1 - len(dimensions)), *row[1:]]

    def rows() -> Iterator[tuple[int, Row]]:
        return ((number, split(row)) for number, row in page.rows())

    return replace(page, head=list(map(split, page.head)), rows=rows, merged={}, has_plain_header=True)


def notation(page: Page, header: Header) -> Notation:
    titles = {title for levels in header.levels for title in levels}
    if any(map(_EUROSTAT_TITLE.fullmatch, titles)):
        return Notation(is_certain=page.separator == "\t", has_flags=True)
    is_census = "GEO_ID" in titles
    is_world_bank = {"Country Code", "Indicator Code"} <= titles or {"Country Code", "Series Code"} <= titles
    is_owid, is_sdmx = {"Entity", "Year"} <= titles, "OBS_VALUE" in titles
    return Notation(
        # Spreadsheets separate with semicolons where the comma is the decimal mark.
        decimal="," if page.separator == ";" else ".",
        is_certain=page.separator == "," and (is_census or is_world_bank or is_owid or is_sdmx),
        missing=_CENSUS_MISSING if is_census else (),
    )
