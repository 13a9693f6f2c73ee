"""Read Parquet into plain Python values. pyarrow is loaded only when there is such a file."""

from __future__ import annotations

import datetime
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

from pycnocli import limits
from pycnocli.errors import InputError
from pycnocli.files.column_names import distinct_names
from pycnocli.text import excerpt

MAGIC = b"PAR1"


def read_parquet(file: bytes | Path, source: str) -> tuple[dict[str, list[Any]], dict[str, str], Any]:
    """The columns, numpy's names for their types, and what GeoParquet's "geo" says, or None."""
    import pyarrow
    import pyarrow.parquet

    with _failing(source):
        stream = pyarrow.BufferReader(file if isinstance(file, bytes) else file.read_bytes())
        parquet = pyarrow.parquet.ParquetFile(stream)
        if parquet.metadata.num_rows > limits.MAX_UNITS:
            raise InputError(
                f"{source} has more than the limit of {limits.MAX_UNITS:,} rows; filter it first"
            )
        table = parquet.read(use_threads=False)
        names = distinct_names(table.column_names)
        columns = {name: _values(column) for name, column in zip(names, table.columns, strict=True)}
        types = {name: _type_name(field.type) for name, field in zip(names, table.schema, strict=True)}
        geo = (parquet.metadata.metadata or {}).get(b"geo")
        return columns, types, geo and json.loads(geo)


@contextmanager
def _failing(source: str) -> Iterator[None]:
    import pyarrow

    try:
        yield
    except pyarrow.ArrowNotImplementedError as error:
        raise InputError(
            f"{source} uses a feature of Parquet that cannot be read: {excerpt(error)}"
        ) from None
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"{source} cannot be read as Parquet, and may be damaged or cut short: {excerpt(error, 160)}"
        ) from None


def _values(column: Any) -> list[Any]:
    kind = str(column.type)
    values: list[Any] = column.to_pylist()
    if kind == "float":  # 0.1, not 0.10000000149
        values = [None if text is None else float(text) for text in column.cast("string").to_pylist()]
    return values if kind.startswith(("int", "uint", "string", "bool")) else list(map(plain_value, values))


def _type_name(kind: Any) -> str:
    name = str(kind)
    if name in ("bool", "int16", "int32", "int64"):
        return name
    if name.startswith(("date", "timestamp")):
        return "datetime64[D]" if name.startswith("date") else "datetime64[ms]"
    return {"double": "float64", "float": "float32"}.get(name, "object")


def plain_value(value: Any) -> Any:
    """A value as JSON would hold it, though bytes stay bytes."""
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, list | tuple):
        return list(map(plain_value, value))
    if isinstance(value, dict):
        return {key: plain_value(each) for key, each in value.items()}
    return value if isinstance(value, str | int | bytes | None) else str(value)
