"""Pair the keys of a map with those of a table, across the ways in which programs respell them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_WHOLE_NUMBER = re.compile(r"(\d+)(?:[.,]0+)?")
# Two ways to keep Excel from taking 01 for a number.
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'(\d+)""")


def key_text(value: Any) -> str | None:
    """A cell or a property as a key; None if it is blank."""
    if isinstance(value, float):
        value = None if value != value else int(value) if value.is_integer() else value
    return None if value is None or not str(value).strip() else str(value)


def _tidied(key: str) -> str:
    key = " ".join(unicodedata.normalize("NFC", key.translate(_INVISIBLE)).split())
    match = _KEPT_AS_TEXT.fullmatch(key)
    return key if match is None else match[1] or match[2] or ""


def _without_fraction(key: str) -> str:
    key = _tidied(key)
    match = _WHOLE_NUMBER.fullmatch(key)
    # 1.000 may be a thousand.
    return match[1] if match and len(key) - len(match[1]) != len(".000") else key


def _unpadded(key: str) -> str:
    key = _without_fraction(key)
    return key.lstrip("0") or "0" if key.isdigit() else key


def _loosest(key: str) -> str:
    key = unicodedata.normalize("NFKC", _unpadded(unicodedata.normalize("NFKC", key)).casefold())
    # Turkish has its own capital of i and small form of I; word processors curl apostrophes.
    return key.replace("i\u0307", "i").replace("ı", "i").replace("’", "'")


def match_keys(ours: Collection[str], theirs: Collection[str]) -> dict[str, str]:
    """The partner of each of `ours` that has one. Neither side may have repeats.

    Spellings are relaxed a step at a time, and a step pairs only keys that it leaves unique on both sides.
    """
    pairs = {key: key for key in set(ours) & set(theirs)}
    for relax in (_tidied, _without_fraction, _unpadded, _loosest):
        if len(pairs) == min(len(ours), len(theirs)):
            break
        taken = set(pairs.values())
        candidates = _unique(theirs, relax)
        for form, key in _unique(ours, relax).items():
            if key not in pairs and form in candidates and candidates[form] not in taken:
                pairs[key] = candidates[form]
    return pairs


def _unique(keys: Collection[str], relax: Callable[[str], str]) -> dict[str, str]:
    forms = list(map(relax, keys))
    tally = Counter(forms)
    return {form: key for form, key in zip(forms, keys, strict=True) if tally[form] == 1}
