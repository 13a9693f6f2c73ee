"""What GDAL passes over in a Shapefile: parts that are missing or cut short, and its encoding."""

from __future__ import annotations

import codecs
import re
import struct
from collections.abc import Callable, Iterable
from pathlib import Path

import pyproj

from pycnocli.errors import InputError, Notices
from pycnocli.files.encoding import check_encoding, decodes, guess_code_page, is_encoding, warn_of_guess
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
    "cp437": (0x01, 0x09, 0x0B, 0x0D, 0x0F, 0x11, 0x15, 0x18, 0x19, 0x1B),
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
    "mac_greek": (0x98,),
    "mac_latin2": (0x97,),
    "mac_roman": (0x04,),
    "kamenicky": (0x68,),
    "mazovia": (0x69,),
}
_CODE_PAGES = {language: page for page, languages in _LANGUAGES.items() for language in languages}
# Python has no codec for these Czech and Polish variants of cp437, which differ from it in these letters.
_VARIANTS = {
    "kamenicky": str.maketrans("ÇâàåçêëèïîìÅæÆòûùÿ¢£¥₧ƒñÑªº¿⌐¬½", "ČďĎŤčěĚĹÍľĺÁžŽÓůÚýŠĽÝŘťňŇŮÔšřŕŔ"),
    "mazovia": str.maketrans("åìÅÉæÆòÿ£₧áíúñÑªº", "ąćĄĘęłĆŚŁśŹŻÓńŃźż"),
}
# What a .cpg may say that is not Python's name, or that in practice means a larger set of characters.
_CPG_NAMES = {
    "cp895": "kamenicky", "cp620": "mazovia", "cp10000": "mac_roman", "cp10006": "mac_greek",
    "cp10007": "mac_cyrillic", "cp10029": "mac_latin2", "cp20866": "koi8_r", "cp21866": "koi8_u",
    "cp20932": "euc_jp", "cp51932": "euc_jp", "cp51949": "cp949", "cp54936": "gb18030", "cp708": "iso8859-6",
    "gb2312": "gb18030", "euc_kr": "cp949", "shift_jis": "cp932", "big5": "cp950", "tis-620": "cp874",
}  # fmt: skip
_ANSI_BIAS = 4.0  # GDAL writes that language byte with Latin-1, so another code page needs more evidence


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
    shp: Path | None, texts: Iterable[str], source: str, encoding: str | None, notices: Notices
) -> Callable[[str], str]:
    """A function from text that was read as RAW_BYTES to what its author wrote, in any format."""
    raw = [text.encode(RAW_BYTES) for text in dict.fromkeys(texts) if not text.isascii()]
    if not raw:
        return str
    if encoding:
        chosen = check_encoding(encoding)
        if not _fits(raw, chosen):
            raise InputError(
                f"{source} has text that is not valid {quoted(encoding)}; "
                f"try another {notices.options.encoding}"
            )
    else:
        chosen, is_guess = _detect(raw, shp)
        if is_guess:
            warn_of_guess(source, chosen, _decode(raw[0], chosen), notices)
    return lambda text: text if text.isascii() else _decode(text.encode(RAW_BYTES), chosen)


def _detect(raw: list[bytes], shp: Path | None) -> tuple[str, bool]:
    """The encoding, and whether it is a guess."""
    language = _header(shp.with_suffix(".dbf"))[_LANGUAGE_BYTE] if shp else 0
    declared = (shp and _cpg_encoding(shp)) or _CODE_PAGES.get(language)
    # Text in any other encoding is next to never valid UTF-8, so this outweighs a declaration.
    if _fits(raw, "utf-8") and any(decodes(text, "utf-8") for text in raw):
        return "utf-8", declared not in (None, "utf-8")
    if (
        declared
        and _fits(raw, declared)
        and (declared in _VARIANTS or any(decodes(text, declared) for text in raw))
    ):
        return declared, False
    text = b" ".join(raw)
    guess = guess_code_page(text, _ANSI_BIAS * (language == _ANSI))
    only_western_letters = guess == "cp1252" and not re.search(rb"[\x80-\xbf]", text)
    return guess, not (language == _ANSI and declared is None and only_western_letters)


def _cpg_encoding(shp: Path) -> str | None:
    cpg = shp.with_suffix(".cpg")
    if not cpg.exists():
        return None
    name = _header(cpg).replace(b"\0", b"").decode("ascii", errors="ignore").strip().lower()
    if language := re.fullmatch(r"ldid/(\d+)", name):
        return _CODE_PAGES.get(int(language[1]))
    name = re.sub(r"^(?:iso)?[ _-]?8859[ _-]?", "iso8859-", name)
    name = re.sub(r"^(?:ansi|oem|cp|ibm|ms|win|windows|dos|codepage)?[ _-]*(\d+)$", r"cp\1", name)
    if part := re.fullmatch(r"cp(2859\d|2860\d)", name):  # Windows' numbers for the parts of ISO 8859
        name = f"iso8859-{int(part[1]) - 28590}"
    name = codecs.lookup(name).name if is_encoding(name) else name
    return _CPG_NAMES.get(name) or (name if is_encoding(name) or name in _VARIANTS else None)


def _decode(text: bytes, encoding: str) -> str:
    """Decode all but the half character that a field's fixed width may leave at the end."""
    if encoding in _VARIANTS:
        return text.decode("cp437").translate(_VARIANTS[encoding])
    return codecs.getincrementaldecoder(encoding)().decode(text, final=False)


def _fits(raw: list[bytes], encoding: str) -> bool:
    try:
        for text in raw:
            _decode(text, encoding)
    except UnicodeError:
        return False
    return True
