"""Time the density with a million features or a large land cover as its weights, as a Markdown table.

    python benchmarks/weights.py [--features 1000000]

The map is the sample of New York's census tracts. The weights are made up: clusters of points, of
square buildings and of short streets, and a raster of patches in sixteen classes. Each row is a
whole process with a warm cache.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely

MAP = Path(__file__).parent.parent / "sample_data" / "NY8_bna_utm18.gpkg"
TOWNS, TOWN_METRES = 2000, 800
PIXEL_METRES, PATCH_PIXELS, CLASSES = 15, 40, 16


def write_weights(folder: Path, number: int) -> None:
    units, random = gpd.read_file(MAP), np.random.default_rng(0)
    west, south, east, north = units.total_bounds
    towns = random.uniform((west, south), (east, north), (TOWNS, 2))
    x, y = (towns[random.integers(TOWNS, size=number)] + random.normal(0, TOWN_METRES, (number, 2))).T

    def in_degrees(shapes: np.ndarray) -> gpd.GeoSeries:
        return gpd.GeoSeries(shapes, crs=units.crs).to_crs(4326)

    places = in_degrees(shapely.points(x, y)).get_coordinates().set_axis(["longitude", "latitude"], axis=1)
    places.to_csv(folder / "points.csv", index=False, float_format="%.6f")
    in_degrees(shapely.box(x, y, x + 12, y + 12)).to_file(folder / "buildings.gpkg", SPATIAL_INDEX="NO")
    streets = np.column_stack([x, y])[:, None] + random.normal(0, 40, (number, 4, 2)).cumsum(axis=1)
    in_degrees(shapely.linestrings(streets)).to_file(folder / "streets.gpkg", SPATIAL_INDEX="NO")

    patches = [int(side / PIXEL_METRES / PATCH_PIXELS) + 1 for side in (north - south, east - west)]
    codes = 10 + random.integers(CLASSES, size=patches, dtype="uint8")
    cover = codes.repeat(PATCH_PIXELS, 0).repeat(PATCH_PIXELS, 1)
    place = rasterio.Affine(PIXEL_METRES, 0, west, 0, -PIXEL_METRES, north)
    profile = {"crs": units.crs, "transform": place, "count": 1, "dtype": "uint8", "compress": "deflate"}
    with rasterio.open(folder / "cover.tif", "w", "GTiff", *cover.shape[::-1], **profile) as raster:
        raster.write(cover, 1)
    print(f"{number:,} features, and {cover.size:,} pixels\n")


def measured(folder: Path, *options: str) -> tuple[float, float]:
    """Seconds of processor time, and the most megabytes held."""
    command = [sys.executable, "-m", "pycnocli", "run", str(MAP), "-c", "POP8", "--density", "d.tif", "-q"]
    _, status, usage = os.wait4(subprocess.Popen([*command, *options], cwd=folder).pid, 0)
    if status:
        sys.exit(f"failed with {' '.join(options)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--features", type=int, default=1_000_000)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.write:
        return write_weights(given.write, given.features)
    with tempfile.TemporaryDirectory() as name:
        # In a process of its own, since a child's peak memory starts from its parent's.
        subprocess.run(
            [sys.executable, __file__, "--features", str(given.features), "--write", name], check=True
        )
        measured(Path(name))
        print("| `--weights` | CPU seconds | MB |\n|---|--:|--:|")
        for options in (
            "",
            "points.csv",
            "buildings.gpkg",
            "streets.gpkg",
            "cover.tif --weights-classes fit",
        ):
            seconds, megabytes = measured(Path(name), *f"--weights {options}".split() * bool(options))
            print(
                f"| {f'`{options}`' if options else 'none'} | {seconds:.1f} | {megabytes:,.0f} |", flush=True
            )


if __name__ == "__main__":
    main()
