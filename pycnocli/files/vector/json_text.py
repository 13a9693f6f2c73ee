"""Parse JSON quickly, and without losing what orjson alone would: big integers and repeated keys."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import orjson

from pycnocli import limits
from pycnocli.errors import InputError, Notices
from pycnocli.files.column_names import distinct_names
from pycnocli.files.encoding import decode, decodes, evident_encoding, warn_of_guess
from pycnocli.files.vector.geometries import check_size

Parsed = tuple[list[Any], dict[str, str]]

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
# Turns every digit to 0, and to a space whatever can stand before an integer.
_NUMBER_OUTLINE = bytes(48 if byte in b"0123456789" else 46 if byte in b'."' else 32 for byte in range(256))
_BEYOND_64_BITS = b" " + b"0" * 19
_BETWEEN_DOCUMENTS = " \t\r\n\x1e\x1a\x00"


def parse_json(data: bytes, source: str, encoding: str | None, notices: Notices) -> Parsed:
    """The documents in a file, which has one or one to a line, and the new names of repeated keys."""
    if encoding or evident_encoding(data) or not (data.isascii() or decodes(data, "utf-8")):
        # JSON is UTF-8 by rule, so an --encoding that is there for the table must not garble it.
        is_utf8 = not evident_encoding(data) and decodes(data, "utf-8")
        text, guess = decode(data, source, None if is_utf8 else encoding, notices.options.encoding)
        if guess:
            warn_of_guess(source, guess, text, notices)
        data = text.encode()
    check_structure(data, source)
    if _BEYOND_64_BITS not in data.translate(_NUMBER_OUTLINE):
        try:
            document = orjson.loads(data)
            # A repeated key is the only way to lose a colon.
            if orjson.dumps(document).count(b":") == data.count(b":"):
                return [document], {}
        except (orjson.JSONDecodeError, orjson.JSONEncodeError):
            pass
    return _parse_carefully(data.decode(), source)


def check_structure(data: bytes, source: str) -> None:
    """Measure nesting and size from the brackets alone, before anything is built."""
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in data else data
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    is_quote = marks == ord('"')
    brackets = marks[~(is_quote | np.logical_xor.accumulate(is_quote))]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    innermost_arrays = (brackets[:-1] == ord("[")) & (brackets[1:] == ord("]"))
    check_size(source, vertices=int(np.count_nonzero(innermost_arrays)))
    if np.cumsum(opens.view(np.int8) * 2 - 1, dtype=np.int32).max(initial=0) > limits.MAX_JSON_DEPTH:
        raise InputError(f"{source} is nested deeper than the limit of {limits.MAX_JSON_DEPTH} levels")


def _parse_carefully(text: str, source: str) -> Parsed:
    renamed: dict[str, str] = {}

    def keep_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) == len(pairs):
            return members
        keys, values = zip(*pairs, strict=True)
        names = distinct_names(keys)
        renamed.update((new, old) for new, old in zip(names, keys, strict=True) if new != old)
        return dict(zip(names, values, strict=True))

    decoder = json.JSONDecoder(object_pairs_hook=keep_repeats, strict=False)
    documents, position, end = [], 0, len(text.rstrip(_BETWEEN_DOCUMENTS))
    while position < end:
        if text[position] in _BETWEEN_DOCUMENTS:
            position += 1
            continue
        try:
            document, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            if error.pos >= end or (text.count("{") > text.count("}") and text[end - 1] != "}"):
                raise InputError(
                    f"{source} is cut short: its JSON ends midway; fetch or save it again"
                ) from None
            raise InputError(
                f"{source} is not valid JSON at line {error.lineno}, column {error.colno}: "
                f"{error.msg.removesuffix(' at')}"
            ) from None
        except ValueError:
            raise InputError(f"{source} has a number with thousands of digits") from None
        documents.append(document)
    if not documents:
        raise InputError(f"{source} is empty")
    return documents, renamed
