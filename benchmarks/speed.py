"""Time pycnocli beside its peers, and print the table of docs/method/performance.md.

    python benchmarks/speed.py --maps FOLDER --cpp PATH/TO/cartogram --release PATH/TO/pycnocli

FOLDER holds NAME.geojson, with the column `value`, and NAME.csv, the same for cartogram-cpp.
GeoPackages are looked for there, and in the folders `large` and `truth` beside it. The release is
the program `pycnocli` of an installed first release, or its Python. A row whose map or peer is absent
is skipped. Every time is that of a whole process, and the best of several if they are short.
"""

import argparse
import contextlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

TOOL = (sys.executable, "-m", "pycnocli")
BUDGET, MOST_RUNS = 15.0, 5  # a command is repeated for this many seconds, or this often
YEARS = 30  # columns of the series
ORDERS = 7  # of magnitude, between the unequal values
ORDINARY = ("croatia_covid", "belgium", "germany", "us_states", "japan", "australia")
FLOW = ("--shapes", "flow")
DETAILED = ("gb_constituencies", "us_county_deaths", "denver_blocks_in_tracts", "fr_communes")
# An installed package has its bytecode, and a checkout must be let to write its own.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
# A process inherits its parent's peak memory, so each is started from a small one.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


class AbsentError(Exception):
    """A map or a peer that a row needs."""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def once(*command, **environment):
    words = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, env=ENVIRONMENT | environment, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(words[4:])} failed:\n{done.stderr[-2000:]}")
    seconds, peak = map(float, done.stdout.split())
    return Cost(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


@cache
def best(*command):
    runs = [once(*command)]
    while len(runs) < MOST_RUNS and sum(run.seconds for run in runs) < BUDGET:
        runs.append(once(*command))
    return min(runs, key=lambda run: run.seconds)


def synthetic(units, vertices_per_side):
    """Squares with wavy borders and log-normal counts, in an equal-area CRS."""
    path, side = Path(f"synthetic_{units}_{vertices_per_side}.gpkg"), round(units**0.5)
    x, y = np.indices((side, side)).reshape(2, -1) * vertices_per_side
    squares = shapely.segmentize(shapely.box(x, y, x + vertices_per_side, y + vertices_per_side), 1.0001)

    def wavy(xy):
        xy = np.round(xy) / vertices_per_side
        return (xy + 0.1 * np.sin(5 * xy[:, ::-1])) * 500_000 / side + (4e6, 3e6)

    values = np.random.default_rng(0).lognormal(8, 1, len(squares))
    gpd.GeoDataFrame({"value": values}, geometry=shapely.transform(squares, wavy), crs=3035).to_file(path)
    return path


def series(path):
    """The map with a column for each year, in which every count drifts by a few per cent."""
    frame = gpd.read_file(path)
    drift = np.random.default_rng(0).normal(0, 0.03, (YEARS, len(frame))).cumsum(axis=0)
    columns = {f"year{year}": frame["value"] * np.exp(drift[year]) for year in range(YEARS)}
    frame.assign(**columns).to_file("series.geojson")
    return "series.geojson", list(columns)


def unequal(path):
    """The map with log-uniform values."""
    frame = gpd.read_file(path)
    frame.assign(value=10 ** np.random.default_rng(0).uniform(0, ORDERS, len(frame))).to_file(path.name)
    return path.name


@dataclass(frozen=True)
class Bench:
    """Each row gives (work, what was measured)."""

    maps: Path | None
    cpp: Path | None
    release: Path | None

    def map(self, name):
        folders = (self.maps, self.maps.parent / "large", self.maps.parent / "truth") if self.maps else ()
        for path in filter(Path.exists, (folder / name for folder in folders)):
            return path
        raise AbsentError(name)

    def peer(self, name):
        if not self.cpp:
            raise AbsentError("cartogram-cpp")
        return best(
            self.cpp, self.map(f"{name}.geojson"), self.map(f"{name}.csv"), *["--world"] * (name == "world")
        )

    def released(self):
        """The words that start the first release. Its Python must not find this checkout instead."""
        if not self.release:
            raise AbsentError("release")
        module = ("-m", "pycnocli") if self.release.name.startswith("python") else ()
        return ("env", "-u", "PYTHONPATH", self.release, *module)

    def cartogram(self, name, *options):
        path = self.map(f"{name}.geojson")
        return both(TOOL, path, "--cartogram", "c.geojson", "--tolerance", 0.01, *options)

    def counties(self):
        peer, work = self.peer("us_counties"), "cartogram of `us_counties` at 0.01, against cartogram-cpp"
        yield work, as_fast(self.cartogram("us_counties"), peer, memory=True)
        yield (
            "the same with `--shapes flow`",
            as_fast(self.cartogram("us_counties", *FLOW), peer, memory=True),
        )

    def smaller_maps(self):
        for name in ("eu_regions", "world", "singapore", "croatia_covid"):
            peer, work = self.peer(name), f"cartogram of `{name}` at 0.01, against cartogram-cpp"
            yield work, as_fast(self.cartogram(name), peer)

    def batch(self):
        paths = sorted(self.map("us_counties.geojson").parent.glob("*.geojson"))
        peer = Cost(sum(self.peer(path.stem).seconds for path in paths), np.nan)
        options = ("-c", "value", "--out-dir", "batch", "-j", 1, "--only", "cartogram", "--tolerance", 0.01)
        work = f"all {len(paths)} maps in one `batch -j 1`, against cartogram-cpp"
        yield work, as_fast(best(*TOOL, "batch", *paths, *options), peer)
        yield "the same with `--shapes flow`", as_fast(best(*TOOL, "batch", *paths, *options, *FLOW), peer)

    def detailed_maps(self):
        release = self.released()
        for name in DETAILED:
            work = f"both outputs for `{name}`, against the first release"
            try:
                path = self.map(f"{name}.gpkg")
            except AbsentError as absent:
                yield work, f"skipped: no {absent}"
            else:
                yield work, as_fast(both(TOOL, path), both(release, path), memory=True)

    def start_up(self):
        path, release = self.map("croatia_covid.geojson"), self.released()
        work = "both outputs for `croatia_covid`, against the first release"
        yield work, as_long(both(TOOL, path), both(release, path))

    def unequal_values(self):
        world, skewed = self.map("world.geojson"), self.map("world_skewed.gpkg")
        ours = best(*TOOL, "run", skewed, "-c", "catch")
        yield "both outputs for `world_skewed`, against `world`", as_long(ours, both(TOOL, world))
        paths = {name: self.map(f"{name}.geojson") for name in ORDINARY}
        costs = {name: (both(TOOL, unequal(path)), both(TOOL, path)) for name, path in paths.items()}
        worst = max(costs, key=lambda name: costs[name][0].seconds / costs[name][1].seconds)
        work = f"values over {ORDERS} orders against the true ones: `{worst}`, the worst of {len(costs)} maps"
        yield work, as_long(*costs[worst])

    def transform(self):
        path = self.map("us_counties.geojson")
        plain, saving = (
            both(TOOL, path, "--cartogram", "c.geojson", *more)
            for more in ((), ("--save-transform", "t.zip"))
        )
        yield "cartogram of `us_counties` with `--save-transform`, against without", as_long(saving, plain)

    def columns(self):
        path, names = series(self.map("us_states.geojson"))
        one, all_ = (
            best(*TOOL, "run", path, *(word for name in chosen for word in ("-c", name)))
            for chosen in (names[:1], names)
        )
        yield f"both outputs for {YEARS} columns of `us_states`, against one", as_long(all_, one)

    def scaling(self):
        base = synthetic(1_000, 20)
        pairs = {
            "units (1,000 to 10,000)": ((base, 500), (synthetic(10_000, 20), 500)),
            "vertices (80,000 to 800,000)": ((base, 500), (synthetic(1_000, 200), 500)),
            "cells (1 to 10 million)": ((base, 500), (base, 500 / 10**0.5)),
        }
        for name, sizes in pairs.items():
            small, large = (both(TOOL, path, "--res", res) for path, res in sizes)
            memory = large.megabytes / small.megabytes
            yield f"ten times the {name}", f"{as_long(large, small)}; {memory:.1f}× the memory"

    def first_run(self):
        command = (*TOOL, "run", self.map("us_states.geojson"), "-c", "value")
        cold, warm = (
            once(*command, NUMBA_CACHE_DIR=str(Path("empty_cache").absolute())).seconds for _ in range(2)
        )
        yield "the first run, which compiles, against a warm one", f"{cold - warm:.1f} s more"


ROWS = (
    "counties",
    "smaller_maps",
    "batch",
    "detailed_maps",
    "start_up",
    "unequal_values",
    "transform",
    "columns",
    "scaling",
    "first_run",
)


def both(tool, path, *options):
    """A run on the column `value`, which writes both outputs unless the options name one."""
    return best(*tool, "run", path, "-c", "value", *options)


def as_fast(ours, other, memory=False):
    found = (
        f"{other.seconds / ours.seconds:.3g}× as fast ({ours.seconds:.3g} s against {other.seconds:.3g} s)"
    )
    return f"{found}; {ours.megabytes:,.0f} MB against {other.megabytes:,.0f} MB" if memory else found


def as_long(ours, other):
    return (
        f"{ours.seconds / other.seconds:.3g}× the time ({ours.seconds:.3g} s against {other.seconds:.3g} s)"
    )


def program(name):
    """Its absolute path, with links kept, since they tell a Python which environment is its own."""
    if not (path := shutil.which(name)):
        raise argparse.ArgumentTypeError(f"{name} is not a program")
    return Path(path).absolute()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--maps", type=lambda path: Path(path).absolute())
    parser.add_argument("--cpp", type=program)
    parser.add_argument("--release", type=program)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    given = parser.parse_args()
    bench = Bench(given.maps, given.cpp, given.release)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| work | measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        # A long command is run only once, so both tools must have their kernels cached beforehand.
        warming = ("run", synthetic(100, 2), "-c", "value", "--tolerance", 1e-6)
        once(*TOOL, *warming, "--save-transform", "t.zip")
        once(*TOOL, *warming, *FLOW)
        if bench.release:
            once(*bench.released(), *warming)
        for name in given.rows:
            try:
                for work, found in getattr(bench, name)():
                    print(f"| {work} | {found} |", flush=True)
            except AbsentError as absent:
                print(f"| {name.replace('_', ' ')} | skipped: no {absent} |", flush=True)


if __name__ == "__main__":
    main()
