"""Make a map in a text format ready for GDAL: its encoding, a CSV's geometry, and a KML's fields."""

from __future__ import annotations

import html
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.encoding import decode, decodes, evident_encoding, is_encoding, warn_of_guess
from pycnocli.files.sheets.delimited import text_pages
from pycnocli.text import quoted

_XML_ENCODING = re.compile(r"""(\A\s*<\?xml[^>]*?encoding\s*=\s*["'])([\w.-]+)""")
_MAPINFO_CHARSET = re.compile(rb'(?i)(charset\s+"?)\w+')
# WKT, a GeoJSON geometry, or polygons in PostGIS's hexadecimal WKB.
_GEOMETRY = re.compile(
    r"\s*((SRID=\d+;)?((MULTI)?(POLYGON|POINT|LINESTRING|SURFACE|CURVE)|CURVEPOLYGON|GEOMETRYCOLLECTION)"
    r'\s*[ZM]{0,2}\s*\(|\{\s*"(type|coordinates)"\s*:.*\[|010[36]0000[0-9A-F]{40})',
    re.IGNORECASE | re.DOTALL,
)
_USUAL_TITLES = ("wkt", "geometry", "geom", "the_geom")
_KML_FIELD = re.compile(r"""<(?:\w+:)?(Data|Simple(?:Array)?(?:Data|Field))\s[^>]*?\bname=(["'])(.*?)\2""")
_KML_SIMPLE_DATA = re.compile(r"<SimpleData(\s[^>]*?)(?:/>|>(.*?)</SimpleData>)", re.DOTALL)
_KML_SCHEMAS = re.compile(r"</?SchemaData\b[^>]*>|<Schema\s[^>]*?(?:/>|>.*?</Schema>)", re.DOTALL)


def recode(path: Path, source: str, encoding: str | None, notices: Notices) -> None:
    """Put a copy in UTF-8 in place of our link to a text file, unless it is that already."""
    data = path.read_bytes()
    declared = _XML_ENCODING.match(data[:200].decode("latin-1"))
    stated = declared[2] if declared and is_encoding(declared[2]) else "utf-8"
    # An --encoding that is there for the table must not garble a map in UTF-8.
    is_utf8 = not evident_encoding(data) and decodes(data, "utf-8")
    if is_utf8 and stated.lower() == "utf-8":
        return
    known = None if is_utf8 else encoding or (stated if decodes(data, stated) else None)
    text, guess = decode(data, source, known, notices.options.encoding)
    if guess:
        warn_of_guess(source, guess, text, notices)
    _replace(path, _XML_ENCODING.sub(r"\1UTF-8", text).encode(errors="replace"))


def forget_charset(path: Path) -> None:
    """Make GDAL hand over a MapInfo file's text as it is stored."""
    _replace(path, _MAPINFO_CHARSET.sub(rb"\1Neutral", path.read_bytes(), count=2))


def _replace(link: Path, content: bytes) -> None:
    link.unlink()
    link.write_bytes(content)


def geometry_title(path: Path, source: str) -> str | None:
    """The title of the column that holds a CSV's geometry, whatever it is; of polygons if there are any."""
    found: dict[str, bool] = {}
    for page in text_pages(path.read_bytes(), source, "", "utf-8"):
        titles, *rows = page.head or [[]]
        for row in (row for row in rows if len(row) <= len(titles)):
            for title, cell in zip(titles, row, strict=False):
                if _GEOMETRY.match(cell):
                    found[title] = found.get(title, False) or "point" not in cell[:40].casefold()
    return max(found, key=lambda title: (found[title], title.casefold() in _USUAL_TITLES), default=None)


def recover_kml_fields(
    path: Path, read_fields: Callable[[], Iterable[str]], source: str, notices: Notices
) -> None:
    """GDAL passes over data that fits no schema, and clips integers. Without schemas it reads all as text."""
    text = path.read_text(encoding="utf-8")
    fields = [(kind, html.unescape(name)) for kind, _, name in dict.fromkeys(_KML_FIELD.findall(text))]
    if re.search(r"<SimpleData[^>]*>\s*-?\d{10,}\s*<", text):
        text = re.sub(r"""(<SimpleField\s[^>]*?type=["'])(xsd:)?u?(int|short)\b""", r"\1double", text)
        _replace(path, text.encode())

    def lost() -> list[tuple[str, str]]:
        known = set(map(_letters, read_fields())) if fields else set()
        return [(kind, name) for kind, name in fields if _letters(name) not in known]

    missed = lost()
    if stray := list(dict.fromkeys(name for kind, name in missed if kind in ("Data", "SimpleData"))):
        plain = _KML_SIMPLE_DATA.sub(r"<Data\1><value>\2</value></Data>", _KML_SCHEMAS.sub("", text))
        _replace(path, plain.encode())
        missed = lost()
        if recovered := [name for name in stray if name not in {name for _, name in missed}]:
            notices.warn(
                f"{source} has fields that fit none of its schemas: {listing(map(quoted, recovered), 12)}; "
                "read every field as text"
            )
    if missed:
        names = listing(map(quoted, dict.fromkeys(name for _, name in missed)), 12)
        notices.warn(f"{source} declares fields that cannot be read, and are left out: {names}")


def _letters(name: str) -> str:
    """GDAL replaces the other characters of some names."""
    return re.sub("[^a-z0-9]", "", name.lower())


def check_xml_ends(path: Path, source: str) -> None:
    with path.open("rb") as stream:
        root = re.search(rb"<([\w:.-]+)[\s>]", re.sub(rb"(?s)<!--.*?-->", b"", stream.read(8192)))
        stream.seek(max(0, path.stat().st_size - 8192))
        if root and not re.search(rb"</%s\s*>" % re.escape(root[1]), stream.read()):
            raise InputError(f"{source} is cut short: its XML ends midway; fetch or save it again")
