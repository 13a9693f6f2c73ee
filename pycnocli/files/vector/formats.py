"""The formats that GDAL may read for us, and the private folder in which it reads them.

Left to itself, GDAL picks among drivers that fetch URLs or open other files, and leaves files
beside its input. So the format is recognised here first, and GDAL sees only links to the map's own
parts, under a name that pyogrio cannot mistake for a URL or an archive.
"""

from __future__ import annotations

import mmap
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from pycnocli.errors import InputError
from pycnocli.files.encoding import decode, evident_encoding
from pycnocli.files.scratch import temporary_folder
from pycnocli.files.sources import MapFile, parts_of


@dataclass(frozen=True)
class Format:
    name: str
    suffix: str
    options: Mapping[str, str] = field(default_factory=dict)
    has_ids: bool = False  # its feature ids are data, and not just row numbers
    names_layers: bool = False  # GDAL names a layer of the others after the file
    prefix: str = ""  # before the path, to rule out GDAL's other drivers
    is_text: bool = False  # so that it can be recoded as a whole


SHAPEFILE = Format("Shapefile", ".shp")
GEOPACKAGE = Format("GeoPackage", ".gpkg", has_ids=True, names_layers=True)
SPATIALITE = Format("SpatiaLite", ".sqlite", has_ids=True, names_layers=True)
GML = Format("GML", ".gml", {"DOWNLOAD_SCHEMA": "NO", "WRITE_GFS": "NO"}, names_layers=True, is_text=True)
ESRI_JSON = Format("Esri JSON", ".json", prefix="ESRIJSON:", is_text=True)
FLATGEOBUF = Format("FlatGeobuf", ".fgb", names_layers=True)
KML = Format("KML", ".kml", is_text=True)
CSV = Format("CSV", ".csv", {"KEEP_GEOM_COLUMNS": "NO"}, is_text=True)
GEOPARQUET = Format("GeoParquet", ".parquet")  # read without GDAL
_BY_MAGIC = {
    b"\x00\x00\x27\x0a": SHAPEFILE,
    b"fgb\x03": FLATGEOBUF,
    b"PAR1": GEOPARQUET,
}
_BY_SUFFIX = {
    ".gdb": Format("file geodatabase", ".gdb", has_ids=True, names_layers=True),
    ".tab": Format("MapInfo", ".tab"),
    ".mif": Format("MapInfo", ".mif"),
    ".gmt": Format("GMT", ".gmt", is_text=True),
    ".jml": Format("OpenJUMP", ".jml", is_text=True),
    ".csv": CSV,
    ".tsv": CSV,
}
_NOT_MAPS = {
    "a raster or a picture": rb"II[*+]\x00|MM\x00[*+]|\x89PNG|\xff\xd8\xff|\x89HDF|CDF[\x01\x02]",
    "an archive that must be unpacked first": rb"7z\xbc\xaf|Rar!|\xfd7zXZ|BZh\d|\x28\xb5\x2f\xfd|.{257}ustar",
    "an Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a PDF": rb"%PDF-",
    "a web page, perhaps saved in place of the download": rb"(?i)\W*<(!doctype html|html)",
}
_KNOWN_BY_CONTENT = (".shp", ".gpkg", ".fgb", ".parquet", ".geojson", ".json", ".topojson", ".kml", ".gml")
# What GDAL knows its referring formats by, whatever the file is called.
_REFERRING = re.compile(
    rb"<OGRVRTDataSource|<VRTDataset|<OGRWFSDataSource|WFS_Capabilities|gdal_streamed_alg|PDS_VERSION_ID"
    rb"|ODL_VERSION_ID|pds\.nasa\.gov|LBLSIZE|\\IsSeamless|create\s+view\s+\S+\s+as|^\s*open\s+table\s"
    rb"|\A\W*(loadGeoJSON|jsonp)\(",
    re.IGNORECASE | re.MULTILINE,
)
_HARMLESS_VIRTUAL_TABLE = re.compile(
    r"using\s+(rtree|fts\d|virtual(spatialindex|elementary|knn))", re.IGNORECASE
)
_OPENING_FUNCTION = re.compile(r"ogr_geocode|ogr_datasource_load_layers|gdal_get_pixel_value", re.IGNORECASE)


def is_json(head: bytes) -> bool:
    text = head.decode(evident_encoding(head) or "latin-1", errors="ignore")
    return bool(head) and text.lstrip("\ufeff\x1e \t\r\n")[:1] in ("{", "[", "")


def recognise(file: MapFile) -> Format:
    """The format of a file that is not JSON."""
    head, suffix = file.head(), file.path.suffix.lower()
    if head.startswith(b"SQLite format 3\0"):
        return GEOPACKAGE if head[68:70] == b"GP" or suffix == ".gpkg" else SPATIALITE
    check_self_contained(file)
    if head[:4] in _BY_MAGIC:
        return _BY_MAGIC[head[:4]]
    head = head.replace(b"\0", b"") if evident_encoding(head) else head
    if b"<kml" in head:
        return KML
    if b"opengis.net/gml" in head:
        return GML
    if suffix in _BY_SUFFIX and (suffix == ".gdb") == file.path.is_dir():
        return _BY_SUFFIX[suffix]
    kinds = [kind for kind, opening in _NOT_MAPS.items() if re.match(opening, file.head(), re.DOTALL)]
    doubt = f", but {kinds[0]}" if kinds else ", or is damaged" if suffix in _KNOWN_BY_CONTENT else ""
    raise InputError(
        f"{file.source} is not a map in a known format{doubt}; give GeoJSON, TopoJSON, a Shapefile, "
        "GeoPackage, GeoParquet, FlatGeobuf, GML or KML, or convert it with ogr2ogr "
        "(a table of counts goes with --table)"
    )


def check_self_contained(file: MapFile) -> None:
    if any(map(_REFERRING.search, (file.head(), file.head().replace(b"\0", b"")))):
        raise _refers_elsewhere(file)


def _refers_elsewhere(file: MapFile) -> InputError:
    return InputError(
        f"{file.source} refers to other files or servers, which are not opened; "
        "give the data itself, or convert it with ogr2ogr"
    )


@contextmanager
def isolated(file: MapFile, form: Format) -> Iterator[Path]:
    """The data set as map.SUFFIX, alone with its parts in a temporary folder."""
    with temporary_folder(for_gdal=True) as scratch:
        path = scratch / f"map{form.suffix}"
        parts = parts_of(file.path) if file.piped is None else {}
        if file.piped is not None:
            path.write_bytes(file.piped)
        elif form in (GEOPACKAGE, SPATIALITE) and file.head()[18:19] == b"\x02":
            # In write-ahead mode SQLite makes files beside the real database, even to read it.
            shutil.copyfile(file.path, path)
        else:
            _link(file.path, path)
        for suffix, part in parts.items():
            if suffix == ".gpkg-wal":
                shutil.copyfile(part, path.with_suffix(suffix))
            elif suffix == ".prj":  # pyogrio fails on one that is not UTF-8
                path.with_suffix(suffix).write_bytes(decode(part.read_bytes(), file.source, None)[0].encode())
            elif suffix != form.suffix and not (suffix == ".xsd" and _contains(part, rb"<(\w+:)?include\b")):
                _link(part, path.with_suffix(suffix))
        if form in (GEOPACKAGE, SPATIALITE):
            tables = _query(path, "SELECT sql FROM sqlite_master WHERE type = 'table' AND rootpage = 0")
            views = _query(path, "SELECT sql FROM sqlite_master WHERE type = 'view'")
            if not all(map(_HARMLESS_VIRTUAL_TABLE.search, tables)) or any(
                map(_OPENING_FUNCTION.search, views)
            ):
                raise _refers_elsewhere(file)
        yield path


def has_no_features(path: Path, form: Format) -> bool:
    """Whether a database holds only tiles or tables, over which GDAL fails as if it were damaged."""
    if form is GEOPACKAGE:
        kinds = _query(path, "SELECT data_type FROM gpkg_contents")
        return bool(kinds) and "features" not in kinds
    return form is SPATIALITE and "tiles" in _query(path, "SELECT name FROM sqlite_master")


def has_curves(path: Path, form: Format, layer: str) -> bool:
    """Whether the layer is declared to hold arcs, which pyogrio straightens without a word."""
    if form is GML:
        return _contains(path, rb"<(\w+:)?(Arc|ArcString|Circle|ArcByCenterPoint|CircleByCenterPoint)[ >]")
    if form is GEOPACKAGE:
        extensions = _query(path, "SELECT extension_name FROM gpkg_extensions WHERE table_name = ?", layer)
        return any(re.search("CURVE|CIRCULAR|SURFACE", name) for name in extensions)
    return False


def _link(original: Path, link: Path) -> None:
    try:
        link.symlink_to(original.resolve(), target_is_directory=original.is_dir())
    except OSError:  # Windows reserves links for administrators
        if original.is_dir():
            shutil.copytree(original, link)
        else:
            shutil.copy2(original, link)


def _contains(path: Path, pattern: bytes) -> bool:
    if not path.stat().st_size:
        return False
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return re.search(pattern, content) is not None


def _query(path: Path, sql: str, *parameters: str) -> list[str]:
    """The first column of a query. A damaged database gives nothing here, and GDAL's message later."""
    import sqlite3

    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
            return [str(row[0]) for row in database.execute(sql, parameters)]
    except (sqlite3.Error, UnicodeError):
        return []
