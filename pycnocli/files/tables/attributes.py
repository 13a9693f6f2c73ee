"""Columns that a job needs besides its counts: to colour by, to name the units, to average."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.column_names import folded
from pycnocli.files.tables.counts import as_floats, check_range
from pycnocli.files.tables.keys import key_text
from pycnocli.files.tables.numerals import Notation, parse_column
from pycnocli.files.vector.layer import Layer
from pycnocli.text import excerpt, quoted

# From the least demanding to the most. Numbers may be negative; counts may not, and can be added up.
Kind = Literal["names", "any", "numbers", "counts"]


@dataclass(frozen=True)
class Extra:
    """A column of the map or of the table that an option asks for."""

    option: str
    name: str
    kind: Kind = "any"

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("numbers", "counts")


@dataclass(frozen=True)
class Attribute:
    name: str  # as its file spells it
    texts: list[str | None]
    numbers: NDArray[np.float64] | None  # NaN where there is none; None unless the column is numeric

    def take(self, indices: NDArray[np.integer]) -> Attribute:
        texts = [self.texts[index] for index in indices.tolist()]
        return Attribute(self.name, texts, None if self.numbers is None else self.numbers[indices])


def parse_attribute(
    extra: Extra,
    name: str,
    cells: Sequence[Any],
    source: str,
    label: Callable[[int], str],
    notation: Notation,
    notices: Notices,
) -> Attribute:
    title = f"column {quoted(name)} of {source}"
    filled = (cell for cell in cells if notation.tidy(cell) is not None)
    looks_numeric = extra.kind == "any" and {notation.number(cell) is not None for cell in filled} == {True}
    texts = [None if notation.is_declared(cell) else (key_text(cell) or "").strip() or None for cell in cells]
    if not extra.is_numeric and not looks_numeric:
        return Attribute(name, texts, None)
    try:
        numbers = as_floats(parse_column(cells, title, label, notices, notation))
        check_range(numbers, cells, title, label, signed=extra.kind != "counts")
    except InputError:
        if extra.is_numeric:
            raise
        return Attribute(name, texts, None)  # such as the codes 1.1 and 1,2
    if extra.is_numeric and np.isnan(numbers).all():
        raise InputError(f"{title} has no values; give {extra.option} another column")
    return Attribute(name, texts, numbers)


def map_column(layer: Layer, name: str, option: str, others: Sequence[str] = ()) -> tuple[str, list[Any]]:
    """The column that `name` means, which may be the feature ids. `others` are offered in an error too."""
    names = layer.column_names()
    fitting = [layer.aliases[name]] if name in layer.aliases else layer.columns_like(name)
    has_ids = any(each is not None for each in layer.ids())
    if len(fitting) == 1:
        return fitting[0], layer.values(fitting[0])
    if not fitting and has_ids and folded(name) in ("id", folded(layer.id_name)):
        return layer.id_name, layer.ids()
    ids = [layer.id_name] if has_ids and layer.id_name not in names else []
    choices = fitting or dict.fromkeys([*ids, *names, *others])
    problem = "several columns that could be" if fitting else "no column"
    raise InputError(
        f"{layer.source} has {problem} {quoted(name)} for {option}; "
        f"give one of: {listing(map(excerpt, choices), most=20) or 'none'}"
    )
