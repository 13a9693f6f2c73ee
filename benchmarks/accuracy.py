"""Measure finished cartograms with GEOS and PROJ, and print the table of docs/method/cartogram.md.

    python benchmarks/accuracy.py FOLDER

FOLDER holds lon/lat GeoJSON maps with the column `value`.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

TOLERANCES = (1e-2, 1e-3, 1e-6)
MOST_SHAPES = 400  # of a map with more units, evenly spaced ones are compared


def cartogram(path, tolerance):
    """The cartogram as written, projected to the plane that it was solved on."""
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "c.geojson")
        options = ["--tolerance", str(tolerance), "--cartogram", target, "--report", "-", "-q"]
        report = subprocess.check_output(
            [sys.executable, "-m", "pycnocli", "run", path, "-c", "value", *options]
        )
        return gpd.read_file(target).to_crs(json.loads(report)["crs"])


def area_error(frame):
    counted = frame[frame["value"] > 0]
    factors = counted.area / counted["value"]
    return (factors * counted["value"].sum() / counted.area.sum() - 1).abs().max()


def silhouettes(frame):
    """Each unit's largest part, with area 1 and its centroid at the origin."""
    counted = frame.geometry[frame["value"] > 0]
    parts = counted.iloc[:: max(len(counted) // MOST_SHAPES, 1)].make_valid().explode(index_parts=False)
    largest = parts.iloc[np.argsort(-parts.area.to_numpy())]
    largest = np.array(largest[~largest.index.duplicated()].sort_index().values)
    xy, part = shapely.get_coordinates(largest, return_index=True)
    centres, sizes = shapely.get_coordinates(shapely.centroid(largest)), np.sqrt(shapely.area(largest))
    return shapely.make_valid(shapely.set_coordinates(largest, (xy - centres[part]) / sizes[part, None]))


def main(folder):
    errors = " | ".join(f"error at {tolerance:g}" for tolerance in TOLERANCES)
    print(f"| map | units | {errors} | vertices, out over in | shape change |\n|---|{'---:|' * 6}")
    for path in sorted(Path(folder).glob("*.geojson")):
        source, drawn = gpd.read_file(path), [cartogram(path, tolerance) for tolerance in TOLERANCES]
        before = source.set_geometry(shapely.segmentize(source.geometry.values, 0.02)).to_crs(drawn[0].crs)
        change = 1 - shapely.area(shapely.intersection(silhouettes(before), silhouettes(drawn[0]))).mean()
        growth = drawn[-1].count_coordinates().sum() / source.count_coordinates().sum()
        errors = " | ".join(f"{area_error(frame):.1e}" for frame in drawn)
        print(f"| {path.stem} | {len(source):,} | {errors} | {growth:.2f} | {change:.3f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
