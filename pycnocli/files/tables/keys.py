"""Pair the keys of a map with those of a table, across the ways in which programs respell them."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches
from functools import lru_cache
from itertools import islice
from typing import Any

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_WHOLE_NUMBER = re.compile(r"(\d+)(?:[.,]0+)?")
# Two ways to keep Excel from taking 01 for a number.
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'(\d+)""")
# The US Census Bureau puts the kind of area before its code: 0500000US01001.
_CENSUS_PREFIX = re.compile(r"^\d{3}[0-9A-Z]{4}US(?=\w)")
_ACCENTS = re.compile("[\u0300-\u036f]")
# Letters that Unicode does not take apart into a plain one and an accent.
_PLAIN_LETTERS = str.maketrans(
    {"æ": "ae", "đ": "d", "ð": "d", "ħ": "h", "ł": "l", "ø": "o", "œ": "oe", "þ": "th", "&": "and"}
    | dict.fromkeys("ʻʼʿʾ", "")
)
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})
# 1.11 is not 11.1, and -99 is not 99.
_MARK_IN_NUMBER = re.compile(r"(?<=\d)[\W_]+(?=\d)|^[-<>](?=\d)")
_LEAST_LIKENESS = 0.75  # of two names, by difflib: about one wrong letter in four
_SHORTEST_PART = 4  # letters; a shorter name is inside many others by chance
_PATTERN_SAMPLE = 5000  # keys, enough to tell whether a pattern fits


def key_text(value: Any) -> str | None:
    """A cell or a property as a key; None if it is blank."""
    if isinstance(value, float):
        value = None if value != value else int(value) if value.is_integer() else value
    return None if value is None or not str(value).strip() else str(value)


def keys_of(values: Iterable[Any], pattern: str | None = None) -> list[str | None]:
    """Cells as keys, less the spaces around them. Where `pattern` matches one, its first group is the key."""
    texts = list(map(key_text, values))
    keys = {text: unicodedata.normalize("NFC", text.strip()) for text in set(texts) if text}
    for text, key in keys.items() if pattern else ():
        if (match := re.search(str(pattern), key)) and key_text(match[1]):
            keys[text] = match[1].strip()
    return [text and keys[text] for text in texts]


def places(keys: Iterable[str | None]) -> dict[str, list[int]]:
    """Where each key occurs."""
    found = defaultdict(list)
    for index, key in enumerate(keys):
        if key is not None:
            found[key].append(index)
    return dict(found)


def _tidied(key: str) -> str:
    key = " ".join(unicodedata.normalize("NFC", key.translate(_INVISIBLE)).split())
    match = _KEPT_AS_TEXT.fullmatch(key)
    return key if match is None else match[1] or match[2] or ""


def _without_fraction(key: str) -> str:
    key = _tidied(key)
    match = _WHOLE_NUMBER.fullmatch(key)
    # 1.000 may be a thousand.
    return match[1] if match and len(key) - len(match[1]) != len(".000") else key


def _unprefixed(key: str) -> str:
    return _CENSUS_PREFIX.sub("", _without_fraction(key))


def _unpadded(key: str) -> str:
    key = _unprefixed(key)
    return key.lstrip("0") or "0" if key.isdigit() else key


def _caseless(key: str) -> str:
    key = unicodedata.normalize("NFKC", _unpadded(unicodedata.normalize("NFKC", key)).casefold())
    # Turkish has its own capital of i and small form of I; word processors curl apostrophes.
    return key.replace("i\u0307", "i").replace("ı", "i").replace("’", "'")


def _unaccented(key: str) -> str:
    letters = _ACCENTS.sub("", unicodedata.normalize("NFD", _caseless(key)))
    return unicodedata.normalize("NFC", letters).translate(_PLAIN_LETTERS)


def _unpunctuated(key: str) -> str:
    text = _MARK_IN_NUMBER.sub("\0", _unaccented(key))
    return "".join(c for c in text if c == "\0" or unicodedata.category(c)[0] in "LMN") or key


def _spelt_out(key: str) -> str:
    return _unpunctuated(_caseless(key).translate(_SPELT_OUT))


_STEPS = (
    _tidied,
    _without_fraction,
    _unprefixed,
    _unpadded,
    _caseless,
    _unaccented,
    _unpunctuated,
    _spelt_out,
)


def loosest(key: str) -> str:
    """The form in which nearly all spellings of a key agree."""
    return key.lstrip("0") or "0" if key.isascii() and key.isdigit() else _unpunctuated(key)


def match_keys(ours: Collection[str], theirs: Collection[str]) -> dict[str, str]:
    """The partner of each of `ours` that has one. Neither side may have repeats.

    Spellings are relaxed a step at a time, and a step pairs only keys that it leaves unique on both sides.
    """
    pairs = {key: key for key in set(ours) & set(theirs)}
    for relax in _STEPS:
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


def near_matches(keys: Iterable[str], others: Collection[str]) -> dict[str, str]:
    """For those of `keys` that are names, the one among `others` that each may be meant for."""
    forms = {loosest(other): other for other in others if _is_name(other)}
    found = {}
    for key in filter(_is_name, keys):
        form = loosest(key)
        close = get_close_matches(form, forms, 1, _LEAST_LIKENESS) or [
            other for other in forms if _begins(form, other) or _begins(other, form)
        ]
        if close:
            found[key] = forms[max(close, key=len)]
    return found


def _is_name(key: str) -> bool:
    """Codes that differ by one character are simply different."""
    return sum(map(str.isalpha, key)) > max(len(key) / 2, 3)


def _begins(whole: str, part: str) -> bool:
    return len(part) >= _SHORTEST_PART and whole.startswith(part)


def helpful_pattern(ours: Collection[str], theirs: Collection[str]) -> tuple[str, int] | None:
    """A --key-pattern that pairs most keys of the smaller side and merges none, with the number of pairs."""
    patterns = [r"^([^\s:]+)[\s:]", r"(\d+)", r"(\d+)\D*$", r"^[A-Z]{2}[-_.](\w+)", r"^([^,(]+)"]
    usual = [Counter(map(len, islice(keys, _PATTERN_SAMPLE))).most_common(1) for keys in (ours, theirs)]
    lengths = sorted(length for commonest in usual for length, _ in commonest)
    if len(lengths) == 2 and lengths[0] < lengths[1]:  # a check digit, or a region's digits in front
        patterns += [rf"^(\d{{{lengths[0]}}})", rf"(\d{{{lengths[0]}}})$"]
    best, most = None, min(len(ours), len(theirs)) // 2
    for pattern in patterns:
        cut = [_forms(side, pattern) for side in (tuple(ours), tuple(theirs))]
        pairs = sum(times == 1 == cut[1][key] for key, times in cut[0].items())
        if pairs > most:
            best, most = (pattern, pairs), pairs
    return best


@lru_cache(maxsize=128)  # `inspect` tries each column against several others
def _forms(keys: tuple[str, ...], pattern: str) -> Counter[str]:
    return Counter(loosest(key or "") for key in keys_of(keys, pattern))
