"""Find the map files behind a path: the file itself, or those in a folder, a zip or a pipe."""

from __future__ import annotations

import gzip
import io
import lzma
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath

from pycnocli import limits
from pycnocli.errors import InputError
from pycnocli.files.scratch import temporary_folder
from pycnocli.text import excerpt, printable

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx", ".qpj", ".shp.xml")
_PARTS = {
    ".shp": SHAPEFILE_PARTS,
    ".gml": (".xsd", ".gfs"),
    ".xml": (".xsd", ".gfs"),
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".csv": (".csvt", ".prj"),
    ".gpkg": (".gpkg-wal",),
}
_MAP_SUFFIXES = (".shp", ".gpkg", ".geojson", ".topojson", ".fgb", ".gml", ".kml", ".tab", ".mif", ".gdb",
                 ".sqlite", ".geojsonl", ".geojsons", ".geoparquet")  # fmt: skip
# As often metadata or tables as maps, so each group counts only where there is nothing before it.
_DOUBTFUL_SUFFIXES = ((".json", ".xml"), (".parquet",), (".csv",))
_DAMAGED = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeError)
_HEAD_BYTES = 8192


@dataclass(frozen=True)
class MapFile:
    """One data set. `source` names it in messages, and `name` among the others of its zip or folder."""

    source: str
    name: str
    path: Path
    piped: bytes | None = None  # what came through a pipe, in which case there is nothing at `path`

    def content(self) -> bytes:
        return self.path.read_bytes() if self.piped is None else self.piped

    def head(self) -> bytes:
        if self.piped is not None:
            return self.piped[:_HEAD_BYTES]
        if self.path.is_dir():
            return b""
        with self.path.open("rb") as stream:
            return stream.read(_HEAD_BYTES)

    def stream(self) -> io.BufferedIOBase:
        return self.path.open("rb") if self.piped is None else io.BytesIO(self.piped)


def source_name(path: str | Path) -> str:
    return "standard input" if str(path) == "-" else printable(path)


@contextmanager
def reading(path: str | Path) -> Iterator[None]:
    """Turn the system's refusals into messages about the input at `path`."""
    try:
        yield
    except FileNotFoundError:
        if "://" in str(path) or str(path).startswith("/vsi"):
            raise InputError(f"{source_name(path)} is not a local file; download it first") from None
        raise InputError(f"{source_name(path)} does not exist") from None
    except OSError as error:
        raise InputError(f"cannot read {source_name(path)}: {error.strerror or error}") from None


def read_bytes(path: str | Path) -> bytes:
    """All of a file, or of standard input for '-'."""
    if str(path) != "-":
        return Path(path).read_bytes()
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input; pipe a file in, or give its path")
    return sys.stdin.buffer.read()


def parts_of(path: Path) -> dict[str, Path]:
    """The files that belong with `path`, by their suffix in lower case."""
    suffixes = _PARTS.get(path.suffix.lower(), ())
    if not suffixes or not path.parent.is_dir():
        return {}
    wanted = {(path.stem + suffix).lower(): suffix for suffix in suffixes}
    siblings = [sibling for sibling in sorted(path.parent.iterdir()) if sibling.name.lower() in wanted]
    # Roads.dbf belongs to roads.shp, unless there is a Roads.shp as well.
    rivals = {other.stem for other in siblings if other.suffix.lower() == path.suffix.lower()} - {path.stem}
    siblings.sort(key=lambda sibling: sibling.stem == path.stem)
    return {wanted[sibling.name.lower()]: sibling for sibling in siblings if sibling.stem not in rivals}


def _main_file(path: Path) -> Path:
    """The .shp, if `path` is another part of a Shapefile."""
    if path.suffix.lower() in SHAPEFILE_PARTS[1:] and path.exists():
        return parts_of(path.with_suffix(".shp")).get(".shp", path)
    return path


def input_paths(path: str | Path) -> list[Path]:
    """Every file that reading `path` depends on, none of which an output may replace."""
    if str(path) == "-":
        return []
    with reading(path):
        given = Path(path)
        if not given.is_dir():
            mains = [_main_file(given)]
        else:
            mains = sorted(given.iterdir()) if given.suffix.lower() == ".gdb" else _maps_in_folder(given)
        found = [given, *mains, *(part for main in mains for part in parts_of(main).values())]
    return list(dict.fromkeys(found))


@contextmanager
def map_files(path: str | Path) -> Iterator[list[MapFile]]:
    """The data sets at `path`, unpacked for the length of the block if need be."""
    source, given = source_name(path), Path(path)
    with reading(path):
        if str(path) != "-" and given.is_dir() and given.suffix.lower() != ".gdb":
            yield _collect(_maps_in_folder(given), given, source)
            return
        if str(path) != "-" and (given.is_file() or given.is_dir()):
            file = MapFile(source, given.stem, _main_file(given))
        else:
            file = MapFile(source, given.stem, given, read_bytes(path))
        head = file.head()
        if not head and not given.is_dir():
            raise InputError(f"{source} is empty")
        if not head.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
            yield [file]
            return
        with temporary_folder() as scratch:
            try:
                unpacked = (_unzip if head.startswith(b"PK") else _gunzip)(file, scratch)
            except _DAMAGED:
                raise InputError(f"{source} is a damaged or incomplete archive; fetch it again") from None
            except (RuntimeError, NotImplementedError):
                raise InputError(f"{source} is encrypted or oddly compressed; unpack it first") from None
            yield unpacked


def _maps_in_folder(folder: Path) -> list[Path]:
    return [folder / name for name in _maps_among(PurePath(entry.name) for entry in folder.iterdir())]


def _maps_among(names: Iterable[PurePath]) -> list[PurePath]:
    visible = sorted(name for name in set(names) if not _is_litter(name))
    for suffixes in (_MAP_SUFFIXES, *_DOUBTFUL_SUFFIXES):
        if maps := [name for name in visible if name.suffix.lower() in suffixes]:
            return maps
    return []


def _is_litter(name: PurePath) -> bool:
    return "__MACOSX" in name.parts or name.name.startswith(".")


def _collect(paths: list[Path], root: Path, source: str) -> list[MapFile]:
    if not paths:
        raise InputError(f"{source} holds no Shapefile, GeoPackage, GeoJSON or other map file")
    stems = [path.stem for path in paths]
    inner = [path.relative_to(root).as_posix() for path in paths]
    return [
        MapFile(f"{source} ({excerpt(name)})", path.stem if stems.count(path.stem) == 1 else name, path)
        for path, name in zip(paths, inner, strict=True)
    ]


def check_unpacked_size(size: int, source: str) -> None:
    if size > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source} unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES / 2**30:g} GiB; "
            "unpack the part that you need yourself"
        )


def _unzip(file: MapFile, folder: Path) -> list[MapFile]:
    with file.stream() as stream, zipfile.ZipFile(stream) as archive:
        members = {_inside(info.filename): info for info in archive.infolist() if not info.is_dir()}
        # A file geodatabase is a folder.
        owners = {name: name.parent if name.parent.suffix.lower() == ".gdb" else name for name in members}
        maps = _maps_among(owners.values())
        stems = tuple(f"{name.with_suffix('')}.".lower() for name in maps)
        needed = {name: info for name, info in members.items() if str(name).lower().startswith(stems)}
        # zipfile yields no more of a member than the size that is declared for it.
        check_unpacked_size(sum(info.file_size for info in needed.values()), file.source)
        for name, info in needed.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with archive.open(info) as packed, (folder / name).open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
    return _collect([folder / name for name in maps], folder, file.source)


def _inside(member: str) -> PurePath:
    """A member's path, less whatever would lead out of the folder that it is unpacked in."""
    steps = member.replace("\\", "/").replace(":", "_").split("/")
    return PurePosixPath(*(step for step in steps if step.strip(".")))


def _gunzip(file: MapFile, folder: Path) -> list[MapFile]:
    target = folder / f"map{Path(file.path.stem).suffix}"
    with file.stream() as stream, gzip.GzipFile(fileobj=stream) as packed, target.open("wb") as unpacked:
        while chunk := packed.read(2**24):
            check_unpacked_size(unpacked.tell() + len(chunk), file.source)
            unpacked.write(chunk)
    return [MapFile(file.source, Path(file.name).stem, target)]
