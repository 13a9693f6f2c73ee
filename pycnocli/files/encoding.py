"""Turn bytes into text: by what the file declares, else by a guess that the caller warns of."""

from __future__ import annotations

import codecs
import re

from pycnocli.errors import InputError, Notices, UsageError
from pycnocli.files.code_pages import latin_code_page
from pycnocli.text import quoted

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What Windows saves for Cyrillic, Greek, Hebrew, Arabic, Thai, Japanese, Chinese and Korean.
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
_SAMPLE_BYTES = 2**20
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def is_encoding(name: str) -> bool:
    try:
        "a".encode(name)  # `codecs.lookup` would pass codecs that are not for text, such as hex
    except (LookupError, ValueError):
        return False
    return True


def check_encoding(name: str) -> str:
    """Python's name for the encoding given with --encoding."""
    if not is_encoding(name):
        raise UsageError(f"--encoding {quoted(name)} is unknown; try utf-8, cp1252 or shift_jis")
    return codecs.lookup(name).name


def evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 that has none."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[0:1024:2], data[1:1024:2]
    if odd.count(0) > len(odd) / 4 > even.count(0) * 4:
        return "utf-16-le"
    if even.count(0) > len(even) / 4 > odd.count(0) * 4:
        return "utf-16-be"
    return None


def decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def guess_code_page(data: bytes, western_bias: float = 0.0) -> str:
    """The likeliest legacy encoding of text that is not UTF-8. The bias is the log of the odds."""
    words = b" ".join(word for word in re.findall(rb"[@-Z_a-z\x80-\xff]+", data) if not word.isascii())
    words = words[:_SAMPLE_BYTES].rpartition(b" ")[0] if len(words) > _SAMPLE_BYTES else words
    # In Latin scripts, accented letters stand among plain ones. In the others they come in runs.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", words)))
    if in_runs > len(words) / 3:
        from charset_normalizer import from_bytes

        best = from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best()
        if best is not None and decodes(data, best.encoding):
            return best.encoding
    guess = latin_code_page(words.split(), western_bias)
    return guess if decodes(data, guess) else "latin-1"


def decode(
    data: bytes, source: str, encoding: str | None, option: str = "--encoding"
) -> tuple[str, str | None]:
    """The text of a file, and the name of its encoding if that was a guess."""
    known = evident_encoding(data) or (encoding and check_encoding(encoding))
    try:
        return data.decode(known or "utf-8").removeprefix("\ufeff"), None
    except UnicodeDecodeError as error:
        if known:
            raise InputError(
                f"{source} is not valid {known.removesuffix('-sig')} at byte {error.start:,}; "
                f"check that it is complete, or give {option}"
            ) from None
    # One byte that was pasted in from elsewhere must not garble all the rest.
    text = data.decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    if len(re.findall(r"[^\x00-\x7f]", text)) >= 3 * strays:
        return _STRAY_BYTE.sub(lambda stray: chr(ord(stray[0]) & 0xFF), text), "UTF-8 with some Latin-1"
    guess = guess_code_page(data)
    return data.decode(guess), guess


def warn_of_guess(source: str, guess: str, text: str, notices: Notices) -> None:
    """Show the user a word of `text` that depends on the guessed encoding, if there is one."""
    if letter := re.search(r"[^\x00-\x7f]", text):
        before = re.findall(r"\w*$", text[max(0, letter.start() - 20) : letter.start()])[0]
        after = re.findall(r"^\w*", text[letter.end() : letter.end() + 20])[0]
        word, option = quoted(before + letter[0] + after), notices.options.encoding
        notices.warn_or_refuse(
            f"{source} does not state its true encoding",
            f"read it as {guess}, which gives {word} ({option} changes that)",
            f"give {option}",
        )
