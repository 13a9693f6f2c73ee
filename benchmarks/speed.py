"""Time pycnocli beside its peers, and print the table of docs/method/performance.md.

    python benchmarks/speed.py --maps FOLDER --cpp PATH/TO/cartogram

FOLDER holds NAME.geojson, with the column `value`, and NAME.csv, the same for cartogram-cpp.
fr_communes.gpkg is looked for there, and in a folder `large` beside it. A row whose map or peer is
absent is skipped. Every time is the best of a few runs of a whole process.
"""

import argparse
import contextlib
import importlib.util
import io
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

import pycnocli

TOOL = (sys.executable, "-m", "pycnocli")
BUDGET, MOST_RUNS = 8.0, 5  # a command is repeated for this many seconds, or this often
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
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | environment, check=False)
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


def best_call(function, runs):
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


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


@dataclass(frozen=True)
class Bench:
    """Each row gives (work, what was measured)."""

    maps: Path | None
    cpp: Path | None

    def map(self, name):
        places = (self.maps / name, self.maps.parent / "large" / name) if self.maps else ()
        for path in filter(Path.exists, places):
            return path
        raise AbsentError(name)

    def peer(self, name):
        if not self.cpp:
            raise AbsentError("cartogram-cpp")
        return best(
            self.cpp, self.map(f"{name}.geojson"), self.map(f"{name}.csv"), *["--world"] * (name == "world")
        )

    def cartogram(self, name, tolerance=0.01):
        path = self.map(f"{name}.geojson")
        return best(*TOOL, "run", path, "-c", "value", "--cartogram", "c.geojson", "--tolerance", tolerance)

    def both(self, path, *options):
        return best(*TOOL, "run", path, "-c", "value", *options)

    def geopandas(self):
        return best(sys.executable, "-c", "import geopandas").seconds

    def counties(self):
        peer, ours = self.peer("us_counties"), self.cartogram("us_counties")
        found = (
            f"{as_fast(ours.seconds, peer.seconds)}; {ours.megabytes:.0f} MB against {peer.megabytes:.0f} MB"
        )
        yield "cartogram of `us_counties` at 0.01, against cartogram-cpp", found

    def hard_maps(self):
        for name in ("eu_regions", "world", "singapore"):
            peer, ours = self.peer(name).seconds, self.cartogram(name).seconds
            yield f"the same for `{name}`", as_fast(ours, peer)

    def small_map(self):
        peer, ours = self.peer("croatia_covid").seconds, self.cartogram("croatia_covid").seconds
        yield "the same for `croatia_covid`", as_fast(ours, peer)

    def batch(self):
        paths = sorted(self.map("us_counties.geojson").parent.glob("*.geojson"))
        peer = sum(self.peer(path.stem).seconds for path in paths)
        options = ("-c", "value", "--out-dir", "batch", "-j", 1, "--only", "cartogram", "--tolerance", 0.01)
        ours = best(*TOOL, "batch", *paths, *options).seconds
        yield f"all {len(paths)} maps in one `batch -j 1`, against cartogram-cpp", as_fast(ours, peer)

    def tight(self):
        tight, loose = (self.cartogram("us_counties", tolerance).seconds for tolerance in (1e-6, 0.01))
        yield "`us_counties` at 1e-6, against 0.01", as_long(tight, loose)

    def start_up(self):
        ours, floor = self.both(self.map("croatia_covid.geojson")).seconds, self.geopandas()
        dask = "with" if importlib.util.find_spec("dask") else "without"
        yield (
            f"both outputs for `croatia_covid`, {dask} Dask, against `import geopandas`",
            as_long(ours, floor),
        )

    def help(self):
        ours, floor = best(*TOOL, "--help").seconds, self.geopandas()
        yield "`--help`, against `import geopandas`", as_long(ours, floor)

    def api(self):
        if not importlib.util.find_spec("tobler"):
            raise AbsentError("tobler")
        from tobler.pycno.pycno import pycno

        frame = gpd.read_file(self.map("croatia_covid.geojson")).to_crs(3035)
        west, south, east, north = frame.total_bounds
        res = max(east - west, north - south) / 512
        ours = best_call(lambda: pycnocli.run(frame, "value", cartogram=False, res=res), MOST_RUNS)
        with contextlib.redirect_stdout(io.StringIO()):
            peer = best_call(lambda: pycno(frame, "value", res, verbose=False), 1)
        yield "Croatia's density at 512 cells, by the API, against `pycno`", as_fast(ours, peer)

    def large(self):
        peer = self.peer("us_counties").seconds
        ours = self.both(self.map("fr_communes.gpkg"))
        found = f"{as_long(ours.seconds, peer)}; {ours.megabytes:,.0f} MB"
        yield "both outputs for `fr_communes`, against cartogram-cpp's `us_counties`", found

    def scaling(self):
        base = synthetic(1_000, 20)
        pairs = {
            "units (1,000 to 10,000)": ((base, 500), (synthetic(10_000, 20), 500)),
            "vertices (80,000 to 800,000)": ((base, 500), (synthetic(1_000, 200), 500)),
            "cells (4 to 40 million)": ((base, 250), (base, 250 / 10**0.5)),
        }
        for name, sizes in pairs.items():
            small, large = (self.both(path, "--res", res) for path, res in sizes)
            memory = large.megabytes / small.megabytes
            found = f"{as_long(large.seconds, small.seconds)}; {memory:.1f}× the memory"
            yield f"ten times the {name}", found

    def first_run(self):
        command = (*TOOL, "run", self.map("us_states.geojson"), "-c", "value")
        cold, warm = (
            once(*command, NUMBA_CACHE_DIR=str(Path("empty_cache").absolute())).seconds for _ in range(2)
        )
        yield "the first run, which compiles, against a warm one", f"{cold - warm:.1f} s more"


ROWS = (
    "counties",
    "hard_maps",
    "small_map",
    "batch",
    "tight",
    "start_up",
    "help",
    "api",
    "large",
    "scaling",
    "first_run",
)


def as_fast(ours, other):
    return f"{other / ours:.3g}× as fast ({ours:.3g} s against {other:.3g} s)"


def as_long(ours, other):
    return f"{ours / other:.2g}× ({ours:.3g} s against {other:.3g} s)"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--maps", type=lambda path: Path(path).absolute())
    parser.add_argument("--cpp", type=shutil.which)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    given = parser.parse_args()
    bench = Bench(given.maps, given.cpp and Path(given.cpp).absolute())
    warnings.simplefilter("ignore")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| work | measured |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        once(*TOOL, "run", synthetic(100, 2), "-c", "value", "--tolerance", 1e-6)  # fills the kernel cache
        for name in given.rows:
            try:
                for work, found in getattr(bench, name)():
                    print(f"| {work} | {found} |", flush=True)
            except AbsentError as absent:
                print(f"| {name.replace('_', ' ')} | skipped: no {absent} |", flush=True)


if __name__ == "__main__":
    main()
