"""The raster of --weights on the density's grid: amounts by averaging, and classes by sampling."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
import pyproj
from rasterio import Affine, warp
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader
from rasterio.windows import Window

from pycnocli.borders.grid import Grid
from pycnocli.density.weights.kinds import MOST_CLASSES, Weights
from pycnocli.errors import InputError, Notices, listing
from pycnocli.files.rasters.read import open_raster, raster_crs
from pycnocli.files.sources import source_name
from pycnocli.kernels import Floats
from pycnocli.options.density import class_code
from pycnocli.plane.offline import gridless_operation
from pycnocli.plane.plane import is_lonlat, reproject

MOST_PIXELS = 2**25  # held at once; more are averaged in square blocks as they are read
MOST_SAMPLES = 2**26  # of classes, which take a byte each
STRIP_PIXELS = 2**22
PROBES = 256  # along each side of a grid, to find the part of a raster that lies under it
LEGEND = 64  # land covers have no more classes than this; Corine has 44
GLANCE = 2**18  # pixels, by which to judge whether a raster holds classes


def read_amounts(
    path: str, grid: Grid, crs: pyproj.CRS, classes: Mapping[str, float] | None, notices: Notices
) -> Weights:  # fmt: skip
    """The mean weight in each cell of a grid. Nodata, and all beyond the raster, weighs 0."""
    weights = np.zeros(grid.shape)
    with _part_under(path, grid, crs, notices) as part:
        if part:
            block = math.ceil(math.sqrt(part.width * part.height / MOST_PIXELS))
            strips, glances = [], []
            for codes in part.strips(block):
                if classes is None:
                    glances.append(codes[:: max(part.width * part.height // GLANCE, 1)].copy())
                values = _amounts(codes, part.raster, path) if classes is None else _looked_up(codes, classes)
                for axis in (0, 1) if block > 1 else ():
                    values = np.add.reduceat(values / block, np.arange(0, values.shape[axis], block), axis)
                strips.append(values)
            part.warp(np.concatenate(strips), block, weights, grid, crs, warp.Resampling.average)
            if glances and (legend := _legend(np.concatenate(glances), part.raster)):
                notices.warn(
                    f"--weights {source_name(path)} looks like classes ({listing(legend)}), but was read as "
                    "amounts; if they are classes, give --weights-classes fit, or CODE=WEIGHT for each"
                )
    return Weights.as_given(weights)


def read_classes(path: str, grid: Grid, crs: pyproj.CRS, notices: Notices) -> Weights:
    """The share of each class in each cell, from as many points in it as it has pixels, within reason."""
    with _part_under(path, grid, crs, notices) as part:
        if not part:
            return Weights.as_given(np.zeros(grid.shape))
        stride = math.ceil(math.sqrt(part.width * part.height / MOST_SAMPLES))
        found: list[float] = []
        strips = []
        for strip in part.strips(stride):
            codes = strip[::stride, ::stride]
            strips.append(np.zeros(codes.shape, np.uint8))
            for code in np.unique(codes[~np.isnan(codes)]).tolist():
                found += [code] * (code not in found)
                if len(found) > MOST_CLASSES:
                    raise InputError(
                        f"--weights {source_name(path)} has more than {MOST_CLASSES} values, which are "
                        "amounts and not classes; leave out --weights-classes"
                    )
                strips[-1][codes == code] = found.index(code) + 1
        ranks = np.argsort(np.argsort([-np.inf, *found])).astype(np.uint8)
        pixels = ranks[np.concatenate(strips)]
        cells = grid.rows * grid.columns
        across = max(min(math.ceil(2 * math.sqrt(pixels.size / cells)), math.isqrt(MOST_SAMPLES // cells)), 1)
        fine = Grid(
            grid.x, grid.y, grid.dx / across, grid.dy / across, grid.rows * across, grid.columns * across
        )
        samples = np.zeros(fine.shape, np.uint8)
        part.warp(pixels, stride, samples, fine, crs, warp.Resampling.nearest)
    if not found:
        return Weights.as_given(np.zeros(grid.shape))
    return Weights.of_classes([class_code(code) for code in sorted(found)], samples, across)


@dataclass(frozen=True)
class _Part:
    """The pixels under a grid. In lon/lat their columns may run on round the globe, so they have no seam."""

    raster: DatasetReader
    crs: pyproj.CRS
    left: int
    top: int
    width: int
    height: int
    turn: int  # the columns in 360°; 0 for a projected raster

    def strips(self, block: int) -> Iterator[Floats]:
        """The first band as it is stored, with NaN for nodata, in strips of whole blocks."""
        height = block * max(STRIP_PIXELS // (self.width * block), 1)
        for top in range(self.top, self.top + self.height, height):
            strip = np.full((min(height, self.top + self.height - top), self.width), np.nan)
            for left in (self.left + self.turn, self.left - self.turn, self.left)[0 if self.turn else 2 :]:
                first, last = max(left, 0), min(left + self.width, self.raster.width)
                if first < last:
                    window = Window(first, top, last - first, len(strip))
                    masked = self.raster.read(1, window=window, masked=True, out_dtype="float64")
                    strip[:, first - left : last - left] = masked.filled(np.nan)
            yield strip

    def warp(
        self, blocks: np.ndarray, block: int, cells: np.ndarray, grid: Grid, crs: pyproj.CRS,
        resampling: warp.Resampling,
    ) -> None:  # fmt: skip
        place = np.reshape(self.raster.transform, (3, 3)) @ [
            [block, 0, self.left],
            [0, block, self.top],
            [0, 0, 1],
        ]
        warp.reproject(
            blocks,
            cells,
            src_transform=Affine(*place[:2].flat),
            src_crs=self.crs.to_wkt(),
            dst_transform=Affine(grid.dx, 0, grid.x, 0, grid.dy, grid.y),
            dst_crs=crs.to_wkt(),
            resampling=resampling,
            COORDINATE_OPERATION=gridless_operation(self.crs, crs, grid.bounds),
        )


@contextmanager
def _part_under(path: str, grid: Grid, crs: pyproj.CRS, notices: Notices) -> Iterator[_Part | None]:
    with open_raster(path, "--weights") as raster:
        own = raster_crs(raster, path, "--weights")
        if raster.count > 1:
            defect = f"--weights {source_name(path)} has {raster.count} bands"
            notices.warn_or_refuse(defect, "used the first", "extract one with gdal_translate -b")
        yield _under(raster, own, grid, crs)


def _under(raster: DatasetReader, own: pyproj.CRS, grid: Grid, crs: pyproj.CRS) -> _Part | None:
    columns, rows = np.meshgrid(*(np.linspace(0, size, PROBES) for size in grid.shape[::-1]))
    xy = grid.from_cells(columns.ravel(), rows.ravel())
    xy = xy if own == crs else reproject(xy, crs, own)
    if not len(xy := xy[np.isfinite(xy).all(axis=1)]):
        return None
    place, turn = raster.transform, 0
    if is_lonlat(own):
        middle = xy[len(xy) // 2 + PROBES // 2 if len(xy) == PROBES**2 else len(xy) // 2, 0]
        middle -= 360 * np.round((middle - (raster.bounds.left + raster.bounds.right) / 2) / 360)
        xy[:, 0] -= 360 * np.round((xy[:, 0] - middle) / 360)
        goes_round = not place.b and not place.d and raster.width * abs(place.a) > 180
        turn = round(360 / abs(place.a)) * goes_round
    pixels = np.reshape(~place, (3, 3))[:2] @ [*xy.T, np.ones(len(xy))]
    low, high = pixels.min(axis=1), pixels.max(axis=1)
    margin = 1 + 2 * (high - low) / PROBES
    ends = (-turn, 0), (raster.width + turn, raster.height)
    (left, top), (right, bottom) = (
        np.clip([np.floor(low - margin), np.ceil(high + margin)], *ends).astype(int).tolist()
    )
    if turn and right - left > turn:
        left = (left + right - turn + 1) // 2
        right = left + turn
    return (
        _Part(raster, own, left, top, right - left, bottom - top, turn)
        if left < right and top < bottom
        else None
    )


def _amounts(stored: Floats, raster: DatasetReader, path: str) -> Floats:
    values = stored * raster.scales[0] + raster.offsets[0]
    values[np.isnan(values)] = 0
    if (bad := values[(values < 0) | np.isinf(values)]).size:
        raise InputError(
            f"--weights {source_name(path)} holds {bad[0]:g}, and a weight cannot be negative or "
            "infinite; if that stands for no data, declare it as the raster's nodata value"
        )
    return values


def _looked_up(codes: Floats, classes: Mapping[str, float]) -> Floats:
    values = np.zeros(codes.shape)
    for code, weight in classes.items():
        with suppress(ValueError):  # no pixel has a name
            values[codes == float(code)] = weight
    return values


def _legend(rows: Floats, raster: DatasetReader) -> list[int]:
    """The codes, if these rows hold a few whole numbers that have colours, leave gaps or lie in patches."""
    codes = np.unique(rows[rows > 0])
    if not 2 <= len(codes) <= LEGEND or (codes % 1).any() or (raster.scales[0], raster.offsets[0]) != (1, 0):
        return []
    pairs = (rows[:, 1:] > 0) & (rows[:, :-1] > 0)
    is_patchy = np.count_nonzero(rows[:, 1:] == rows[:, :-1]) > 0.6 * pairs.sum() + np.count_nonzero(
        (rows[:, 1:] == 0) & (rows[:, :-1] == 0)
    )
    has_gaps = codes[0] > 1 and codes[-1] - codes[0] > 3 * len(codes)
    has_colours = raster.colorinterp[0] == ColorInterp.palette
    return codes.astype(int).tolist() if has_colours or has_gaps or is_patchy else []
