"""Which features are read, and where their counts come from."""

from __future__ import annotations

from dataclasses import dataclass

from pycnocli.errors import UsageError
from pycnocli.options.declare import OptionGroup, option


@dataclass(frozen=True)
class InputOptions(OptionGroup):
    layer: str | None = option(
        None, "NAME", "The layer of a file that has several.", in_api=False, is_promised=True
    )
    where: str | None = option(
        None, "SQL", "Use only the features that meet this condition.", in_api=False, is_promised=True
    )
    src_crs: str | None = option(
        None, "CRS", "The CRS of a file that names none, or a wrong one.", is_promised=True
    )
    encoding: str | None = option(
        None, "NAME", "Of the attributes and the table, where detection fails.", is_promised=True
    )
    table: str | None = option(
        None, "FILE", "Take the column from this CSV, TSV or xlsx table.", is_path=True
    )
    join: str | None = option(
        None, "KEY[=TABLE_KEY]", "The column that matches features to the table's rows."
    )
    missing: str = option(
        "keep",
        None,
        "A unit with no value. With keep, it keeps its area and is nodata in the raster.",
        choices=("keep", "zero", "drop", "error"),
        is_promised=True,
    )

    def check(self) -> None:
        if (self.table is None) != (self.join is None):
            raise UsageError("--table and --join go together: --table FILE --join KEY[=TABLE_KEY]")
