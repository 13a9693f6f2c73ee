"""What SVG and KML share: the look of the features, and users' text kept as text in XML."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from pycnocli.borders.grid import Bounds
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.write.gdal import as_text

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WHITESPACE = {ord(letter): f"&#{ord(letter)};" for letter in "\t\n\r"}  # a parser would normalise these


@dataclass(frozen=True)
class Style:
    title: str | None = None
    fills: Sequence[str] | None = None  # of each feature, as #rrggbb
    sheet: Bounds | None = None  # drawings that are given the same one have the same coordinates


def names_of(layer: Layer) -> list[str]:
    """Empty where a feature has none."""
    column = layer.name_column()
    values = layer.names or ([None] * len(layer) if column is None else layer.values(column))
    return ["" if value is None else as_text(value) for value in values]


def escaped(text: str) -> str:
    """For an element or an attribute. A character that XML forbids is spelled out, as in '\\x1b'."""
    return escape(_NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)).translate(_WHITESPACE)
