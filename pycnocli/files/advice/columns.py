"""The figures of a numeric column, and which column looks most like a count."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pycnocli.errors import InputError, Notices
from pycnocli.files.tables.counts import as_floats
from pycnocli.files.tables.numerals import Notation, parse_column
from pycnocli.kernels import Floats

# Names that suggest a count, the surest first.
_LIKELY = (
    r"pop|pobl|einwohn|^ewz|inwoner|_inw$|habitant|abitanti|befolk|folkem|bev.lk|ludno|obyvat|stanovni|v.est."
    r"|n.fus|residen|people|persons|населени|人口",
    r"case|count(?![ry])|death|vote|total|value|valeur|valor|aantal|anzahl|insgesamt|estimate|number of"
    r"|^[bc]\d{5}\w*_\d+e$",
)
IDENTIFIER = re.compile(
    r"(?<!cov)(?<!pa)id\d*$|^id|_$|c[oó]d(e|igo|ice)|^cod|[^a-z]cod|k[oó]d|koodi|^c(d|ve)_|_cd$|fips|fp\d*$|key$"
    r"|zip|postal|nummer|n[uú]m[eé]ro|^num$|(nr|[^a-z]no|_num)\.?$|schl.ssel|insee|siren|istat|ibge|teryt|^(ags|a?rs)"
    r"(_\d)?$|^iso|nuts|gnis|^(state|county)(ns)?$|^(tract|blkgrp|block)(ce)?\d*$|sumlev|^column_1$",
    re.IGNORECASE,
)
MEASURE = re.compile(
    r"^.{0,8}year.{0,4}$|^(jahr|ann[eé]e|a[ñn]o|anno|jaar|år|age|month|week|day)$|period|^time|date$|rank|level|levl|type|class"
    r"|zoom|colou?r|area|^a(land|water)|km2|km²|sq_?(km|mi)|acres|fl(ä|ae)che|superf|surface|perim|leng|^shape"
    r"|(^|_)(x|y|z|lat|lon|lng|long)$|latitude|longitude|intptl|pct|perc|%|(?<![a-z])rate|(?<!electo)rate$|(?<![a-z])ratio|dens"
    r"|share|mean|median|average|index|per.capita|margin|^[bcs]\d{4}\w*_\d+m$|flag|version",
    re.IGNORECASE,
)
_PADDED = re.compile(r"\s*0\d+\s*")
_PERIOD = re.compile(r"(?<!\d)(1[89]|20)\d\d(?!\d)")
_CODE_FOR_MISSING = re.compile(r"-(\d)\1+(\.0*)?")
_MOST_WORDS = 5  # kinds of text, such as "Suppressed", in a column that is still one of numbers
_FULL_ENOUGH = 0.8  # of the fullest year's values; the very latest year is often only begun
_SAMPLE = 1000  # cells, enough to see how a column is written
_FEW = 8  # values, in which no pattern means anything


@dataclass(frozen=True)
class Numbers:
    name: str
    cells: Sequence[Any]
    values: Floats  # NaN where there is none
    codes: tuple[str, ...]  # which seem to mean "no value"

    @cached_property
    def is_padded(self) -> bool:
        """Nobody writes a count as 0301."""
        return any(isinstance(cell, str) and _PADDED.fullmatch(cell) for cell in self.cells[:_SAMPLE])

    @cached_property
    def known(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    def figures(self) -> dict[str, Any]:
        known = self.known
        with np.errstate(over="ignore", invalid="ignore"):
            figures = [known.sum(), known.min(initial=np.inf), known.max(initial=-np.inf)]
        total, least, most = (float(each) if np.isfinite(each) else None for each in figures)
        missing, zeros = len(self.values) - len(known), int((known == 0).sum())
        return {
            "name": self.name,
            "total": total,
            "min": least,
            "max": most,
            "missing": missing,
            "zeros": zeros,
        }


def numbers_of(name: str, cells: Sequence[Any], notation: Notation, *, with_codes: bool) -> Numbers | None:
    """The column as numbers, if it is that. `with_codes`, a few words and -999 count as missing."""
    sample = {
        value for cell in cells[:: len(cells) // _SAMPLE + 1] if (value := notation.tidy(cell)) is not None
    }
    if 2 * sum(notation.number(value) is None for value in sample) > len(sample):
        return None
    values = _parsed(cells, notation)
    codes = _codes(cells, notation) if with_codes and (values is None or (values < 0).any()) else []
    values = _parsed(cells, notation.also_missing(codes)) if codes else values
    return None if values is None or np.isnan(values).all() else Numbers(name, cells, values, tuple(codes))


def _parsed(cells: Sequence[Any], notation: Notation) -> Floats | None:
    try:
        return as_floats(parse_column(cells, "", str, Notices(), notation))
    except InputError:
        return None


def _codes(cells: Sequence[Any], notation: Notation) -> list[str]:
    filled = {text.strip() for text in set(map(str, cells)) if notation.tidy(text) is not None}
    words = {text for text in filled if notation.number(text) is None}
    negative = [text for text in filled - words if text.startswith("-")]
    codes = sorted([*words, *negative * all(map(_CODE_FOR_MISSING.fullmatch, negative))])
    return codes if len(words) <= _MOST_WORDS else []


def likeliest_count(columns: Sequence[Numbers], *, has_one: bool = False) -> Numbers | None:
    """The column that looks most like a count; None if all look like identifiers or measures.

    A table `has_one`, or nobody would join it, so there the last column that may be a count will do.
    """
    possible = [column for column in columns if _is_possible(column)]
    plausible = [column for column in possible if _is_plausible(column)] or possible[-1:] * has_one
    best = max(plausible, key=_merit, default=None)
    if best is None or not _PERIOD.search(best.name):
        return best
    series = [each for each in plausible if _undated(each.name) == _undated(best.name)]
    filled = [len(each.known) for each in series]
    full = [each for each, size in zip(series, filled, strict=True) if size >= _FULL_ENOUGH * max(filled)]
    return max(full, key=lambda each: each.name)


def _undated(name: str) -> str:
    return re.sub(r"\d{4}([-_/QMW]+\d+)*", "", name)


def _merit(column: Numbers) -> list[bool]:
    named = [bool(re.search(pattern, column.name, re.IGNORECASE)) for pattern in _LIKELY]
    return [*named, bool(_PERIOD.match(column.name))]


def _is_possible(column: Numbers) -> bool:
    known = column.known
    if IDENTIFIER.search(column.name) or MEASURE.search(column.name) or column.is_padded:
        return False
    return bool(np.isfinite(known).all() and known.min() >= 0 and known.max() > 0)


def _is_plausible(column: Numbers) -> bool:
    known = column.known
    if len(known) > 1 and known.min() == known.max():
        return False
    return any(_merit(column)) or (bool((known == known.round()).all()) and not looks_like_codes(known))


def looks_like_codes(known: Floats) -> bool:
    """Counts spread over orders of magnitude, in no order. Codes come in runs, or have one length."""
    distinct = np.unique(known)
    steps = np.diff(distinct)
    if len(known) < _FEW or len(distinct) < 2:
        return len(known) > 1 and bool((steps == 1).all())
    is_one_length = len(str(int(distinct[0]))) == len(str(int(distinct[-1])))
    is_rising = bool((np.diff(known) >= 0).all())
    is_in_runs = np.median(steps) <= 2 and (len(distinct) == len(known) or bool((steps == 1).all()))
    return is_rising or bool(is_in_runs) or (is_one_length and len(distinct) == len(known))
