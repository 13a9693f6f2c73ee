"""The figures of a numeric column, and which column looks most like a count."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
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
    r"(?<!cov)(?<!pa)id\d*$|^id|_$|c[oó]d(e|igo|ice)|^cod|[^a-z]cod|k[oó]d|koodi|^c(d|ve)_|_cd$|fips|fp\d*$|key"
    r"|zip|postal|nummer|n[uú]m[eé]ro|^num$|(nr|[^a-z]no|_num)\.?$|schl.ssel|insee|siren|istat|ibge|teryt|^(ags|a?rs)"
    r"(_\d)?$|^iso|nuts|gnis|^(state|county)(ns)?$|^(tract|blkgrp|block)(ce)?\d*$|sumlev|^column_1$",
    re.IGNORECASE,
)
_MEASURE = re.compile(
    r"year|^(jahr|ann[eé]e|a[ñn]o|anno|jaar|år|age|month|week|day)$|period|^time|date$|rank|level|levl|type|class"
    r"|zoom|colou?r|area|^a(land|water)|km2|km²|sq_?(km|mi)|acres|fl(ä|ae)che|superf|surface|perim|leng|^shape"
    r"|(^|_)(x|y|z|lat|lon|lng|long)$|latitude|longitude|intptl|pct|perc|%|(?<!electo)rate|(?<![a-z])ratio|dens"
    r"|share|mean|median|average|index|per.capita|margin|^[bcs]\d{4}\w*_\d+m$|flag|version",
    re.IGNORECASE,
)
_PERIOD = re.compile(r"(?<!\d)(1[89]|20)\d\d(?!\d)")
_CODE_FOR_MISSING = re.compile(r"-(\d)\1+(\.0*)?")
_MOST_WORDS = 5  # kinds of text, such as "Suppressed", in a column that is still one of numbers
_FULL_ENOUGH = 0.8  # of the fullest year's values; the very latest year is often only begun
_FEW = 8  # values, in which no pattern means anything


@dataclass(frozen=True)
class Numbers:
    name: str
    cells: Sequence[Any]
    values: Floats  # NaN where there is none
    codes: tuple[str, ...]  # which seem to mean "no value"

    def figures(self) -> dict[str, Any]:
        known = self.values[~np.isnan(self.values)]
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
    codes: list[str] = []
    if with_codes:
        filled = {str(cell).strip() for cell in cells if notation.tidy(cell) is not None}
        words = []
        for text in filled:
            words += [text] * (notation.number(text) is None)
            if len(words) > _MOST_WORDS:
                return None
        negative = [text for text in filled if text.startswith("-") and text not in words]
        codes = sorted(words + negative * all(map(_CODE_FOR_MISSING.fullmatch, negative)))
        if 2 * len(words) > len(filled):
            return None
    try:
        values = as_floats(parse_column(cells, name, str, Notices(), notation.also_missing(codes)))
    except InputError:
        return None
    return None if np.isnan(values).all() else Numbers(name, cells, values, tuple(codes))


def likeliest_count(columns: Sequence[Numbers]) -> Numbers | None:
    """The column that looks most like a count; None if all look like identifiers or measures."""
    plausible = [column for column in columns if _is_plausible(column)]
    best = max(plausible, key=_merit, default=None)
    if best is None or not _PERIOD.search(best.name):
        return best
    series = [each for each in plausible if _undated(each.name) == _undated(best.name)]
    filled = [np.count_nonzero(~np.isnan(each.values)) for each in series]
    full = [each for each, size in zip(series, filled, strict=True) if size >= _FULL_ENOUGH * max(filled)]
    return max(full, key=lambda each: each.name)


def _undated(name: str) -> str:
    return re.sub(r"\d{4}([-_/QMW]+\d+)*", "", name)


def _merit(column: Numbers) -> list[bool]:
    named = [bool(re.search(pattern, column.name, re.IGNORECASE)) for pattern in _LIKELY]
    return [*named, bool(_PERIOD.match(column.name))]


def _is_plausible(column: Numbers) -> bool:
    known = column.values[~np.isnan(column.values)]
    if IDENTIFIER.search(column.name) or _MEASURE.search(column.name) or is_padded(column.cells):
        return False
    if not (np.isfinite(known).all() and known.min() >= 0 and known.max() > 0):
        return False
    if len(known) > 1 and known.min() == known.max():
        return False
    return any(_merit(column)) or (bool((known == known.round()).all()) and not looks_like_codes(known))


def is_padded(cells: Sequence[Any]) -> bool:
    """Nobody writes a count as 0301."""
    return any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell.strip()) for cell in cells)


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
