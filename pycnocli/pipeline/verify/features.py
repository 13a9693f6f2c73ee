"""Whether a cartogram has the input's features, with their ids and properties."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from pycnocli.files.column_names import DBF_NAME_BYTES, cut
from pycnocli.files.vector.layer import Layer
from pycnocli.files.vector.write.gdal import DRIVERS, as_text
from pycnocli.pipeline.verify.check import Check, none_of

DBF_TEXT_BYTES = 254
DBF_ROUNDING = 1e-15  # a .dbf has 15 decimals


def check_properties(given: Layer, drawn: Layer, path: str) -> Check:
    """GeoJSON keeps everything as it is. Other formats are held to what their columns can hold."""
    suffix = Path(path).suffix.lower()
    if suffix == ".kml":
        changed = _changed_placemarks(given, drawn)
    elif suffix in (*DRIVERS, ".parquet"):
        changed = _changed_cells(given, drawn, is_dbf=suffix == ".shp")
    else:
        pairs = zip(given.records, drawn.records, strict=True)
        changed = np.array(
            [
                not all(_is_same(old.get(key), new.get(key)) for key in ("id", "properties"))
                for old, new in pairs
            ]
        )
    return none_of("properties_changed", changed, given.labels().__getitem__)


def _is_same(old: Any, new: Any) -> bool:
    """The same value and type, where JSON has them."""
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_is_same(value, new[key]) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_is_same, old, new))
    if isinstance(old, float) and not math.isfinite(old):
        return new is None
    if isinstance(old, dict | list | str | int | float | None):
        return type(old) is type(new) and old == new
    return as_text(old) == new


def _changed_cells(given: Layer, drawn: Layer, *, is_dbf: bool) -> np.ndarray:
    """A format may rename columns and put one of ids in front, but keeps their order."""
    old_names, new_names = given.column_names(), drawn.column_names()
    if len(new_names) < len(old_names):
        return np.ones(len(given), bool)
    changed = np.zeros(len(given), bool)
    for name, in_its_place in zip(old_names, new_names[len(new_names) - len(old_names) :], strict=True):
        is_kept = name in new_names and (not is_dbf or name == cut(name, DBF_NAME_BYTES))
        pairs = zip(given.values(name), drawn.values(name if is_kept else in_its_place), strict=True)
        changed |= [not _is_held(old, new, is_dbf) for old, new in pairs]
    return changed


def _changed_placemarks(given: Layer, drawn: Layer) -> np.ndarray:
    """GDAL adds KML's own fields and renames columns that clash with them, so any column may hold one."""
    changed, columns = np.zeros(len(given), bool), list(map(drawn.values, drawn.column_names()))
    for old in map(given.values, given.column_names()):
        misses = ([not _is_in_kml(*pair) for pair in zip(old, new, strict=True)] for new in columns)
        changed |= min(misses, key=sum, default=True)
    return changed


def _is_in_kml(old: Any, new: Any) -> bool:
    is_blank = old is None or old == ""
    return new in (None, "") if is_blank else _is_held(old, new, False) or as_text(old).strip() == new


def _is_held(old: Any, new: Any, is_dbf: bool) -> bool:
    if old == new or _is_same(old, new):
        return True
    if is_dbf and isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=DBF_ROUNDING, abs_tol=DBF_ROUNDING)
    if old is None or not is_dbf:
        return old is not None and as_text(old) == new
    return cut(as_text(old), DBF_TEXT_BYTES).strip() == (new or "")
