"""The transform file: a zip of one JSON document and the arrays that it names.

See docs/reference/transform-file.md.
"""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.lib import format as npy

from pycnocli.borders.grid import Bounds, Grid
from pycnocli.borders.steps import Step
from pycnocli.cartogram.elastic.mesh import Mesh, MeshMap
from pycnocli.cartogram.elastic.quadtree import MOST_ROOTS, Quadtree
from pycnocli.cartogram.elastic.step import Elastic
from pycnocli.cartogram.finish.dilation import Dilation, Fields
from pycnocli.cartogram.flow.spline import Flow
from pycnocli.errors import InputError, Notices
from pycnocli.files.crs import resolve_crs
from pycnocli.files.sources import check_unpacked_size, read_bytes, reading, source_name
from pycnocli.kernels import Floats, in_parallel
from pycnocli.plane.cylindrical import EqualEarth
from pycnocli.plane.plane import Plane, metres_per_unit
from pycnocli.text import excerpt
from pycnocli.transform.projection import GroupProjection, Inset, Transform
from pycnocli.transform.straightening import QUANTUM, Straightening

FORMAT, VERSION = "pycnocli-transform", 2
DOCUMENT = "transform.json"
# Shifts are rounded to this share of the domain, a fraction of a millimetre for a country. The digits
# below it are most of a float, and cannot be compressed.
FLOW_QUANTUM = 2.0**-33
# The axes along which each array is differenced, which leaves small integers of anything smooth.
SHIFTS, CHORDS, HEIGHTS = (1, 1, 2, 2), (0,), (1, 1)
LARGEST = 1e30  # no number in a transform comes near this, and products of a few stay finite

Json = dict[str, Any]
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, shapely.errors.ShapelyError),
    *(ValueError, TypeError, LookupError, OverflowError, AttributeError, SyntaxError, TokenError),
)


def write_transform(transform: Transform, path: Path) -> None:
    """The same transform always gives the same bytes."""
    members: dict[str, bytes] = {}

    def stored(value: np.ndarray | shapely.Geometry) -> str:
        if isinstance(value, shapely.Geometry):
            name, content = f"{len(members)}.wkb", shapely.to_wkb(value, byte_order=1)
        else:
            npy.write_array(buffer := io.BytesIO(), np.ascontiguousarray(value), (1, 0), allow_pickle=False)
            name, content = f"{len(members)}.npy", buffer.getvalue()
        members[name] = content
        return name

    # A file with no step of a later version is of the first, which every release reads.
    steps = [step for piece in transform.pieces for step in piece.steps]
    document = {
        "format": FORMAT,
        "version": VERSION if any(isinstance(step, Elastic) for step in steps) else 1,
        "source_crs": transform.source_crs.to_wkt(),
        "crs": transform.crs.to_wkt(),
        "pieces": [_piece_fields(piece) for piece in transform.pieces],
    }
    text = json.dumps(document, indent=1, default=stored)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in {DOCUMENT: text.encode(), **members}.items():
            entry = zipfile.ZipInfo(name)  # dated 1980
            entry.create_system, entry.external_attr = 3, 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED, compresslevel=3)


def _piece_fields(piece: GroupProjection) -> Json:
    return {
        "plane": piece.plane.fields(),
        "domain": piece.domain,
        "steps": in_parallel(lambda step: _step_fields(step, piece.domain), piece.steps),
        "scale": piece.scale,
        "shift": piece.shift,
        "inset": piece.inset and asdict(piece.inset),
    }


def _step_fields(step: Step | Straightening, domain: Bounds) -> Json:
    if isinstance(step, Straightening):
        quantum = QUANTUM * max(domain[2] - domain[0], domain[3] - domain[1])
        ends = _packed(step.chords.reshape(-1, 2) / quantum, CHORDS)
        heights = _packed(step.heights / quantum, HEIGHTS)
        return {"kind": "snap", "quantum": quantum, "ends": ends, "heights": heights, "margin": step.margin}
    if isinstance(step, Flow):
        quantum = FLOW_QUANTUM * max(step.grid.shape)
        shifts = _packed(step.shifts.transpose(2, 0, 1) / quantum, SHIFTS)
        return {"kind": "flow", "quantum": quantum, "shifts": shifts}
    if isinstance(step, Elastic):
        mesh, roots = step.mesh_map.mesh, step.mesh_map.mesh.tree.roots
        return {
            "kind": "mesh",
            "equal_earth": step.view is not None,
            "roots": [roots.x, roots.y, roots.dx, roots.dy, roots.rows, roots.columns],
            "split": mesh.tree.split.astype(np.uint8),
            "nodes": np.column_stack([step.mesh_map.images, mesh.radii]),
        }
    assert isinstance(step, Dilation)
    fields = step.fields
    sizes = np.bincount(fields.field, minlength=len(step.strength))
    table = np.column_stack([sizes, fields.reach, fields.softness, step.strength])
    return {"kind": "swell", "segments": fields.segments, "fields": table}


def _packed(values: Floats, axes: tuple[int, ...]) -> np.ndarray:
    """Rounded, differenced, with the sign in the lowest bit, and sorted by byte along a new first axis."""
    numbers = np.rint(values).astype(np.int64)
    for axis in axes:
        numbers = np.diff(numbers, axis=axis, prepend=0)
    folded = np.ascontiguousarray((numbers << 1) ^ (numbers >> 63), "<i8")
    return np.moveaxis(folded[..., None].view(np.uint8), -1, 0)


def _unpacked(planes: np.ndarray, axes: tuple[int, ...]) -> Floats:
    folded = np.ascontiguousarray(np.moveaxis(planes, 0, -1)).view("<i8")[..., 0]
    numbers = (folded >> 1) ^ -(folded & 1)
    for axis in axes:
        numbers = np.cumsum(numbers, axis=axis)
    return numbers.astype(float)


def read_transform(path: str | Path) -> Transform:
    """Nothing in the file is trusted: the kernels that will use its arrays check no index."""
    name, remedy = source_name(path), "make one with pycnocli run --save-transform"
    with reading(path):
        content = read_bytes(path)
    # The document comes first, so even a truncated file shows what it was.
    is_ours = content.startswith(b"PK") and content[30:].startswith(DOCUMENT.encode())
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_unpacked_size(sum(entry.file_size for entry in archive.infolist()), name)
            document = json.loads(archive.read(DOCUMENT))
            is_ours = document["format"] == FORMAT
            _require(is_ours and document["version"] >= 1, "version")
            if document["version"] > VERSION:
                raise InputError(
                    f"{name} is a transform of version {excerpt(document['version'])}, and this pycnocli "
                    f"reads up to version {VERSION}; upgrade pycnocli"
                )
            return _Reader(archive, name).transform(document)
    except _DAMAGE as error:
        if not is_ours:
            raise InputError(f"{name} is not a transform; {remedy}") from None
        cause = "it is cut short" if "not a zip" in str(error) else excerpt(error)
        raise InputError(f"{name} is a damaged transform ({cause}); {remedy}") from None


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"bad {what}")


def _numbers(values: Any, size: int, what: str) -> Any:
    numbers = tuple(map(float, values))
    _require(len(numbers) == size and all(abs(number) < LARGEST for number in numbers), what)
    return numbers


def _positive(value: Any, what: str) -> float:
    _require(1 / LARGEST < value < LARGEST, what)
    return float(value)


def _box(values: Any, what: str) -> Bounds:
    west, south, east, north = _numbers(values, 4, what)
    _positive(min(east - west, north - south), what)
    return west, south, east, north


def _segments(rows: Floats) -> Floats:
    _require((rows[:, :2] != rows[:, 2:]).any(axis=1).all(), "segments")
    return rows


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, name: str) -> None:
        self.archive, self.name, self.unread = archive, name, set(archive.namelist())

    def transform(self, document: Json) -> Transform:
        pieces = [self._piece(fields) for fields in document["pieces"]]
        _require(pieces and all((piece.inset is None) == (len(pieces) == 1) for piece in pieces), "pieces")
        return Transform(self._crs(document["source_crs"]), self._crs(document["crs"]), pieces)

    def _crs(self, text: str) -> pyproj.CRS:
        _require(pyproj.crs.is_wkt(text), "CRS")
        return resolve_crs(np.empty(0, object), text, source=self.name, notices=Notices())

    def _piece(self, fields: Json) -> GroupProjection:
        plane, inset, domain = fields["plane"], fields["inset"], _box(fields["domain"], "domain")
        walls, region = (_box(plane[key], key) if plane[key] else None for key in ("walls", "region"))
        crs, metres = self._crs(plane["crs"]), _positive(plane["metres"], "unit")
        _require(abs(metres_per_unit(crs) / metres - 1) < 1e-6, "unit")
        return GroupProjection(
            Plane(crs, metres, bool(plane["native"]), bool(plane["area_true"]), walls, region),
            domain,
            [self._step(step, domain) for step in fields["steps"]],
            _positive(fields["scale"], "scale"),
            _numbers(fields["shift"], 2, "shift"),
            None if inset is None else self._inset(inset),
        )

    def _inset(self, fields: Json) -> Inset:
        shapes = [shapely.from_wkb(self._member(fields[key])) for key in ("land", "foreign", "frame")]
        _require(shapely.is_valid(shapes).all(), "inset")
        return Inset(str(fields["name"]), *shapes)

    def _step(self, fields: Json, domain: Bounds) -> Step | Straightening:
        if fields["kind"] == "flow":
            planes = self._array(fields["shifts"], "u1", (8, 2, None, None))
            rows, columns = planes.shape[2] - 1, planes.shape[3] - 1
            shifts = _unpacked(planes, SHIFTS).transpose(1, 2, 0).copy() * _positive(
                fields["quantum"], "quantum"
            )
            _require(min(rows, columns) > 0 and np.abs(shifts).max() <= max(rows, columns), "flow")
            west, south, east, north = domain
            grid = Grid(west, south, (east - west) / columns, (north - south) / rows, rows, columns)
            return Flow(grid, shifts)
        if fields["kind"] == "swell":
            segments = _segments(self._array(fields["segments"], "<f8", (None, 4)))
            sizes, reach, softness, strength = self._array(fields["fields"], "<f8", (None, 4)).T.copy()
            _require((sizes >= 0).all() and not (sizes % 1).any() and sizes.sum() == len(segments), "swell")
            _require((reach > 0).all() and (softness > 0).all(), "swell")
            field = np.repeat(np.arange(len(sizes)), sizes.astype(int))
            return Dilation(Fields(segments, field, reach, softness, domain), strength)
        if fields["kind"] == "mesh":
            return self._elastic(fields, domain)
        _require(fields["kind"] == "snap", "step")
        quantum, margin = (_positive(fields[key], key) for key in ("quantum", "margin"))
        ends = _unpacked(self._array(fields["ends"], "u1", (8, None, 2)), CHORDS)
        chords = _segments(quantum * ends.reshape(-1, 4))
        heights = quantum * _unpacked(self._array(fields["heights"], "u1", (8, len(chords), None)), HEIGHTS)
        _require(np.abs(heights).max() <= np.hypot(*np.subtract(domain[2:], domain[:2])), "snap")
        return Straightening(chords, heights, margin)

    def _elastic(self, fields: Json, domain: Bounds) -> Elastic:
        x, y, dx, dy, rows, columns = _numbers(fields["roots"], 6, "mesh")
        _require(all(size in range(1, MOST_ROOTS + 1) for size in (rows, columns)), "mesh")
        roots = Grid(x, y, _positive(dx, "mesh"), _positive(dy, "mesh"), int(rows), int(columns))
        tree = Quadtree(roots, self._array(fields["split"], "u1", (None,)) > 0)
        _require(tree.is_whole(), "mesh")
        nodes = self._array(fields["nodes"], "<f8", (len(tree.nodes), 3))
        radii = nodes[:, 2].copy()
        _require(
            radii.min() >= 0 and (radii[tree.triangles] <= tree.sides[tree.triangles[:, :1]]).all(), "mesh"
        )
        mesh_map = MeshMap(Mesh(tree, radii), nodes[:, :2].copy())
        _require(not mesh_map.flips(), "mesh")
        view = EqualEarth(domain) if fields["equal_earth"] else None
        _require(view is None or min(domain[2:]) > 0, "mesh")
        return Elastic(mesh_map, view)

    def _array(self, name: str, dtype: str, wanted: tuple[int | None, ...]) -> np.ndarray:
        """Its size is that of the bytes that are there, whatever its header claims."""
        stream = io.BytesIO(self._member(name))
        _require(npy.read_magic(stream) == (1, 0), name)
        shape, by_column, found = npy.read_array_header_1_0(stream)
        _require(found == dtype and not by_column and len(shape) == len(wanted), name)
        _require(
            all(size > 0 and want in (None, size) for size, want in zip(shape, wanted, strict=True)), name
        )
        array = np.frombuffer(stream.read(), dtype).reshape(shape).copy()
        _require(dtype == "u1" or (np.abs(array) < LARGEST).all(), name)
        return array

    def _member(self, name: str) -> bytes:
        """Each is read once, so the limit on the file's size holds for what is made of it too."""
        self.unread.remove(name)
        return self.archive.read(name)
