"""Compare the density methods with each other and with Tobler's automaton, as two Markdown tables.

    python benchmarks/methods.py MAPS TRUTH [--update docs/method/density.md]

MAPS holds croatia_covid.geojson and us_states.geojson, each with a column `value`. TRUTH holds
GeoPackages of fine units with the columns `parent` and `value`: they are dissolved, interpolated,
and summed back over the fine units. Every raster is scored here, with exactextract.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from rasterio.features import rasterize
from scipy import sparse

from pycnocli.cli import cli

MAPS = ("croatia_covid", "us_states")
METHODS = ("plateau", "flow", "tobler", "hybrid")
CELLS = 192  # on the long side: the automaton's time grows with the fourth power of this
RELAXATION = 0.2  # the share of its old value that a cell keeps, as in `pycno`
SETTLED = 1e-5  # the automaton stops when a sweep moves less than this share of the count
MOST_SWEEPS = 10_000


@dataclass(frozen=True)
class Result:
    density: np.ndarray  # per km², NaN outside
    transform: rasterio.Affine
    seconds: float
    iterations: int
    crs: object = None  # where it is not that of the units

    def sums(self, shapes: gpd.GeoSeries) -> np.ndarray:
        rows, columns = self.density.shape
        bounds = rasterio.transform.array_bounds(rows, columns, self.transform)
        mass = np.nan_to_num(self.density) * self.transform.a**2 / 1e6
        features, source = shapes.to_frame(), NumPyRasterSource(mass, *bounds, srs_wkt=shapes.crs.to_wkt())
        return exact_extract(source, features, "sum", output="pandas")["sum"].to_numpy()

    def roughness(self) -> float:
        """∬(∇²ρ)², in km, with no gradient across the coast."""
        padded = np.pad(self.density, 1, constant_values=np.nan)
        neighbours = (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])
        laplacian = np.nansum([each - self.density for each in neighbours], axis=0)
        return float(np.square(laplacian).sum() / (self.transform.a / 1000) ** 2)


Method = Callable[[gpd.GeoDataFrame], Result]


def cell_size(units: gpd.GeoDataFrame) -> float:
    return float(np.ptp(units.total_bounds.reshape(2, 2), axis=0).max() / CELLS)


def ours(units: gpd.GeoDataFrame, method: str) -> Result:
    """A whole `pycnocli run` in this process, from reading the map to writing the raster."""
    with tempfile.TemporaryDirectory() as folder:
        source, raster, report = (f"{folder}/{name}" for name in ("map.gpkg", "density.tif", "report.json"))
        units.to_file(source)
        words = ["run", source, "-c", "value", "--density", raster, "--report", report, "-q"]
        started = time.perf_counter()
        cli([*words, "--method", method, "--res", str(cell_size(units))], standalone_mode=False)
        seconds = time.perf_counter() - started
        iterations = json.loads(Path(report).read_text())["columns"]["value"]["density_iterations"]
        with rasterio.open(raster) as written:
            density = written.read(1, masked=True).astype(float).filled(np.nan)
            return Result(density, written.transform, seconds, iterations)


def pysal(units: gpd.GeoDataFrame) -> Result:
    """With its defaults. It prints a line for each iteration, which is how they are counted."""
    from tobler.pycno.pycno import pycno

    size, started = cell_size(units), time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        counts, transform, _ = pycno(units.astype({"value": float}), "value", size)
    seconds = time.perf_counter() - started
    return Result(counts / size**2 * 1e6, transform, seconds, printed.getvalue().count("\n"))


def sweep(mass: np.ndarray, unit: np.ndarray, counts: np.ndarray, mean: sparse.csr_array) -> np.ndarray:
    """Tobler's automaton: average the neighbours, shift each unit to its count, clip at 0, rescale."""
    size = np.maximum(np.bincount(unit, minlength=len(counts)), 1)
    mass = RELAXATION * mass + (1 - RELAXATION) * (mean @ mass)
    mass = np.maximum(mass + ((counts - np.bincount(unit, mass, len(counts))) / size)[unit], 0)
    held = np.bincount(unit, mass, len(counts))
    return mass * np.divide(counts, held, out=np.zeros(len(counts)), where=held > 0)[unit]


def neighbour_mean(inside: np.ndarray) -> sparse.csr_array:
    """The mean of four neighbours, in which a cell stands in for those that are outside."""
    own = np.arange(inside.sum())
    number = np.full(inside.shape, -1)
    number[inside] = own
    padded = np.pad(number, 1, constant_values=-1)
    sides = (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])
    others = np.concatenate([np.where(side[inside] < 0, own, side[inside]) for side in sides])
    return sparse.csr_array((np.full(len(others), 0.25), (np.tile(own, 4), others)))


def automaton(units: gpd.GeoDataFrame, start: Result) -> Result:
    """From `start`, whose time it includes. A cell belongs to the unit at its centre."""
    started = time.perf_counter()
    labelled = zip(units.geometry, range(len(units)), strict=True)
    owner = rasterize(labelled, start.density.shape, fill=-1, transform=start.transform, dtype="int32")
    inside, km2 = owner >= 0, start.transform.a**2 / 1e6
    unit, counts, mean = owner[inside].astype(int), units["value"].to_numpy(float), neighbour_mean(inside)
    mass, moved, sweeps = np.nan_to_num(start.density[inside]) * km2, np.inf, 0
    while moved > SETTLED * counts.sum() and sweeps < MOST_SWEEPS:
        before, mass = mass, sweep(mass, unit, counts, mean)
        moved, sweeps = np.abs(mass - before).sum() / 2, sweeps + 1
    density = np.full(owner.shape, np.nan)
    density[inside] = mass / km2
    return Result(density, start.transform, start.seconds + time.perf_counter() - started, sweeps)


def on_plane(path: Path) -> gpd.GeoDataFrame:
    """A map on an equal-area plane in metres, so that every method gets the same polygons."""
    units = gpd.read_file(path)
    lon, lat = units.to_crs(4326).total_bounds.reshape(2, 2).mean(axis=0)
    units = units.to_crs(f"+proj=laea +lon_0={lon:.2f} +lat_0={lat:.2f} +datum=WGS84")
    return units.set_geometry(
        shapely.make_valid(units.geometry.values, method="structure", keep_collapsed=False)
    )


def misplaced(method: Method, truths: list[tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]]) -> float:
    """The mean, over the sets, of the share of the count that is put in the wrong fine unit."""
    shares = [
        np.abs(method(coarse).sums(fine.geometry) - fine["value"].values).sum() / 2 / fine["value"].sum()
        for fine, coarse in truths
    ]
    return float(np.mean(shares))


def row(name: str, label: str, units: gpd.GeoDataFrame, result: Result) -> str:
    counts = units["value"].to_numpy(float)
    error = np.abs(result.sums(units.geometry) / counts - 1)[counts > 0].max()
    cells = (name, label, f"{result.seconds:.2f}", f"{result.iterations:,}", f"{result.roughness():.3g}")
    return f"| {' | '.join(cells)} | {error:.0e} |"


def installed_methods() -> dict[str, Method]:
    methods: dict[str, Method] = {f"`{name}`": partial(ours, method=name) for name in METHODS}
    if find_spec("tobler") and find_spec("astropy"):
        methods["PySAL `pycno`"] = pysal
    else:
        print("PySAL's tobler, or the astropy that it needs, is not installed: skipped", file=sys.stderr)
    return methods


def accuracy_table(methods: dict[str, Method], truth: Path) -> Iterator[str]:
    fines = [on_plane(path) for path in sorted(truth.glob("*.gpkg"))]
    truths = [(fine, fine.dissolve("parent", aggfunc={"value": "sum"}).reset_index()) for fine in fines]
    yield "| method | misplaced share |"
    yield "|---|--:|"
    if truths:
        for label, method in methods.items():
            yield f"| {label} | {misplaced(method, truths):.1%} |"


def methods_table(methods: dict[str, Method], maps: Path) -> Iterator[str]:
    yield "| map | method | seconds | iterations | roughness | worst mass error |"
    yield "|---|---|--:|--:|--:|--:|"
    for name in MAPS:
        units = on_plane(maps / f"{name}.geojson")[["value", "geometry"]]
        results = {label: method(units) for label, method in methods.items()}
        for start in ("`plateau`", "`flow`"):
            results[f"automaton from {start}"] = automaton(units, results[start])
        for label, result in results.items():
            yield row(name, label, units, result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("maps", type=Path)
    parser.add_argument("truth", type=Path)
    parser.add_argument(
        "--update", type=Path, metavar="PAGE", help="also put the tables between their markers"
    )
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    methods = installed_methods()
    # Accuracy comes first, so that the kernels are loaded before anything is timed.
    tables = {"accuracy": accuracy_table(methods, given.truth), "methods": methods_table(methods, given.maps)}
    for name, rows in tables.items():
        text = "\n".join(rows)
        print(text, end="\n\n")
        if given.update:
            begin, end = f"<!-- {name}: begin -->", f"<!-- {name}: end -->"
            before, rest = given.update.read_text(encoding="utf-8").split(begin)
            given.update.write_text(f"{before}{begin}\n{text}\n{rest[rest.index(end) :]}", encoding="utf-8")


if __name__ == "__main__":
    main()
