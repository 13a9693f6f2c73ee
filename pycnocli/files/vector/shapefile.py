"""What GDAL passes over in a Shapefile: parts that are missing or cut short, and its encoding."""

from __future__ import annotations

import codecs
import re
import struct
from collections.abc import Callable, Iterable
from pathlib import Path

import pyproj

from pycnocli.errors import InputError, Notices
from pycnocli.files.encoding import check_encoding, decodes, guess_code_page, warn_of_guess
from pycnocli.text import quoted

# Reading as Latin-1 hands over each byte unchanged, to be decoded here.
RAW_BYTES = "ISO-8859-1"

_HEADER_BYTES = 100
_DBF_HEADER_BYTES = 32
_INDEX_ENTRY_BYTES = 8
_LANGUAGE_BYTE = 29
# This language stands for whatever the writer's Windows used, which most often is cp1252.
_ANSI = 0x57
# The language bytes that stand for each code page. pyogrio does not tell which one GDAL found.
_LANGUAGES = {
    "cp437": (0x01, 0x0B, 0x0D, 0x0F, 0x11, 0x15, 0x18, 0x19, 0x1B),
    "cp737": (0x6A, 0x86),
    "cp850": (0x02, 0x0A, 0x0E, 0x10, 0x12, 0x14, 0x16, 0x1A, 0x1D, 0x25, 0x37),
    "cp852": (0x1F, 0x22, 0x23, 0x40, 0x64, 0x87),
    "cp857": (0x6B, 0x88),
    "cp860": (0x24,),
    "cp861": (0x67,),
    "cp863": (0x1C, 0x6C),
    "cp865": (0x08, 0x17, 0x66),
    "cp866": (0x26, 0x65),
    "cp874": (0x50, 0x7C),
    "cp932": (0x13, 0x7B),
    "cp936": (0x4D, 0x7A),
    "cp949": (0x4E, 0x79),
    "cp950": (0x4F, 0x78),
    "cp1250": (0xC8,),
    "cp1251": (0xC9,),
    "cp1252": (0x03, 0x58, 0x59),
    "cp1253": (0xCB,),
    "cp1254": (0xCA,),
    "cp1255": (0x7D,),
    "cp1256": (0x7E,),
    "cp1257": (0xCC,),
    "mac_cyrillic": (0x96,),
}
_CODE_PAGES = {language: page for page, languages in _LANGUAGES.items() for language in languages}


def check_parts(shp: Path, source: str, notices: Notices) -> None:
    """Refuse parts that are cut short or disagree, which GDAL would read as features with nulls."""
    shx, dbf = shp.with_suffix(".shx"), shp.with_suffix(".dbf")
    for part in filter(Path.exists, (shp, shx, dbf)):
        if is_cut_short(part):
            raise InputError(
                f"{source} is cut short: its {part.suffix} file ends midway; fetch or copy it again"
            )
    if not dbf.exists():
        notices.warn(f"{source} has no .dbf file beside it, and so no columns")
        return
    (rows,) = struct.unpack_from("<I", _header(dbf), 4)
    if shx.exists() and (shapes := (shx.stat().st_size - _HEADER_BYTES) // _INDEX_ENTRY_BYTES) != rows:
        raise InputError(
            f"{source} has {shapes:,} shapes but {rows:,} rows in its .dbf, so they cannot be paired; "
            "export it again"
        )


def discard_broken_prj(shp: Path, source: str, notices: Notices) -> None:
    """Remove our copy of a .prj over which GDAL would refuse the whole file, --src-crs or not."""
    prj = shp.with_suffix(".prj")
    if prj.exists() and "[" in (wkt := prj.read_text(encoding="utf-8")):
        try:
            pyproj.CRS.from_wkt(wkt.strip("\0 \t\r\n"))
        except pyproj.exceptions.CRSError:
            prj.unlink()
            notices.warn(f"{source} has a .prj file that cannot be understood; ignored it")


def _header(part: Path) -> bytes:
    with part.open("rb") as stream:
        return stream.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")


def is_cut_short(part: Path) -> bool:
    """Whether a part is smaller than its header says, or empty if it has none."""
    size = 1
    if part.suffix in (".shp", ".shx"):
        size = max(_HEADER_BYTES, 2 * struct.unpack_from(">I", _header(part), 24)[0])
    elif part.suffix == ".dbf":
        rows, header_size, row_size = struct.unpack_from("<IHH", _header(part), 4)
        size = max(_DBF_HEADER_BYTES, header_size + rows * row_size)
    return part.stat().st_size < size


def text_decoder(
    shp: Path, texts: Iterable[str], source: str, encoding: str | None, notices: Notices
) -> Callable[[str], str]:
    """A function from text that was read as RAW_BYTES to what its author wrote."""
    raw = [text.encode(RAW_BYTES) for text in dict.fromkeys(texts) if not text.isascii()]
    if not raw:
        return str
    if encoding:
        chosen = check_encoding(encoding)
        if not _fits(raw, chosen):
            raise InputError(
                f"{source} has text that is not valid {quoted(encoding)}; try another --encoding"
            )
    else:
        chosen, is_guess = _detect(raw, shp)
        if is_guess:
            warn_of_guess(source, chosen, _decode(raw[0], chosen), notices)
    return lambda text: text if text.isascii() else _decode(text.encode(RAW_BYTES), chosen)


def _detect(raw: list[bytes], shp: Path) -> tuple[str, bool]:
    """The encoding, and whether it is a guess."""
    language = _header(shp.with_suffix(".dbf"))[_LANGUAGE_BYTE]
    declared = _cpg_encoding(shp) or _CODE_PAGES.get(language)
    # Text in any other encoding is next to never valid UTF-8, so this outweighs a declaration.
    if _fits(raw, "utf-8") and any(decodes(text, "utf-8") for text in raw):
        return "utf-8", declared not in (None, "utf-8")
    if declared and _fits(raw, declared) and any(decodes(text, declared) for text in raw):
        return declared, False
    text = b" ".join(raw)
    guess = guess_code_page(text)
    only_western_letters = guess == "cp1252" and not re.search(rb"[\x80-\xbf]", text)
    return guess, not (language == _ANSI and declared is None and only_western_letters)


def _cpg_encoding(shp: Path) -> str | None:
    cpg = shp.with_suffix(".cpg")
    if cpg.exists():
        name = _header(cpg).decode("ascii", errors="ignore").strip("\0 \t\r\n")
        name = re.sub(r"^(?:ISO)?[ _-]?8859[ _-]?", "iso8859-", name, flags=re.IGNORECASE)
        name = re.sub(r"^(?:ANSI|OEM)?\s*(\d+)$", r"cp\1", name, flags=re.IGNORECASE)
        try:
            "a".encode(name)  # `lookup` alone would pass codecs that are not for text, such as hex
            return codecs.lookup(name).name
        except (LookupError, ValueError):
            pass
    return None


def _decode(text: bytes, encoding: str) -> str:
    """Decode all but the half character that a field's fixed width may leave at the end."""
    return codecs.getincrementaldecoder(encoding)().decode(text, final=False)


def _fits(raw: list[bytes], encoding: str) -> bool:
    try:
        for text in raw:
            _decode(text, encoding)
    except UnicodeError:
        return False
    return True
