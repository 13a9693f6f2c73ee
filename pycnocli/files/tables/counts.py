"""Find the column of counts in a layer, and check that it can be mapped."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.column_names import folded
from pycnocli.files.tables.numerals import (
    PLAIN,
    Notation,
    Number,
    is_missing,
    is_number,
    na_options,
    parse_column,
)
from pycnocli.files.vector.layer import Layer
from pycnocli.text import excerpt, quoted


def read_counts(
    layer: Layer, column: str, notices: Notices, notation: Notation = PLAIN
) -> tuple[str, NDArray[np.float64]]:
    """The real name of `column`, and its counts, with NaN where a feature has none."""
    name = _find_counts(layer, column, notices)
    title, labels, cells = f"column {quoted(name)} of {layer.source}", layer.labels(), layer.values(name)
    # A table's numbers were cleared of codes before they were added up.
    notation = PLAIN if column in layer.aliases else notation
    counts = as_floats(parse_column(cells, title, labels.__getitem__, notices, notation))
    check_range(counts, cells, title, labels.__getitem__)
    if np.isnan(counts).all():
        raise InputError(f"{title} has no values: it is blank in every feature; {_alternatives(layer)}")
    if np.nansum(counts) == 0:
        zeros = listing((f"0 in {labels[i]}" for i in np.flatnonzero(counts == 0).tolist()), most=3)
        raise InputError(
            f"{title} has a total of 0 ({zeros}), so there is nothing to map; choose another column with -c"
        )
    return name, counts + 0.0  # which turns -0.0 into 0.0


def check_range(
    numbers: NDArray[np.float64],
    cells: Sequence[Any],
    title: str,
    label: Callable[[int], str],
    *,
    signed: bool = False,
) -> None:
    """Refuse infinite numbers, showing their `cells`. Unless `signed`, they are counts, with a total."""
    faults = {"infinite values": np.isinf(numbers)}
    if not signed:
        faults["negative values"] = numbers < 0
        with np.errstate(over="ignore"):
            if np.isinf(np.nansum(np.abs(numbers))):
                faults["values too large to add up"] = numbers == np.nanmax(numbers)
    for fault, mask in faults.items():
        if wrong := np.flatnonzero(mask).tolist():
            shown = listing((f"{excerpt(cells[i]).strip()} in {label(i)}" for i in wrong), most=3)
            raise InputError(
                f"{title} has {fault}: {shown}; a count is a number of 0 or more, so if they mean "
                f"'no value' give {na_options([cells[i] for i in wrong])}, or else correct them"
            )


def as_floats(numbers: Sequence[Number | None]) -> NDArray[np.float64]:
    return np.array([_as_float(number) for number in numbers], dtype=np.float64)


def numeric_columns(layer: Layer) -> list[str]:
    """The columns that hold numbers, as such or as text, and nothing else but blanks."""
    return [name for name in layer.column_names() if _is_numeric(layer.values(name))]


def _is_numeric(cells: list[object]) -> bool:
    return all(is_number(cell) or is_missing(cell) for cell in cells) and any(map(is_number, cells))


def _as_float(number: Number | None) -> float:
    if number is None:
        return math.nan
    return float(number) if abs(number) <= sys.float_info.max else math.inf if number > 0 else -math.inf


def _find_counts(layer: Layer, column: str, notices: Notices) -> str:
    if column in layer.aliases:
        return layer.aliases[column]
    fitting = layer.columns_like(column)
    if not fitting:
        raise InputError(f"{layer.source} has no column {quoted(column)}; {_alternatives(layer)}")
    if len(fitting) > 1:
        raise InputError(
            f"{layer.source} has several columns that {quoted(column)} could mean: "
            f"{listing(map(quoted, fitting))}; give -c the exact name"
        )
    name = fitting[0]
    if twins := [new for new, old in layer.repeats.items() if old == name]:
        raise InputError(
            f"{layer.source} has more than one column named {quoted(name)}; rename the first, "
            f"or choose the later one with -c {quoted(twins[0])}"
        )
    if folded(name) != folded(column):
        notices.warn_or_refuse(
            f"{layer.source} has no column {quoted(column)}",
            f"used {quoted(name)}, which is that name as a Shapefile cuts it",
            f"give -c {quoted(name)}",
        )
    return name


def _alternatives(layer: Layer) -> str:
    if numeric := numeric_columns(layer):
        return f"give -c one of its numeric columns: {listing(map(excerpt, numeric), most=30)}"
    return "it has no numeric columns, so join a table of counts with --table and --join, or give --equal"
