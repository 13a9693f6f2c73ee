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

TOLERANCES = (1e-3, 1e-8)
MOST_PAIRED = 1000  # of a map with more units, the bearings between evenly spaced ones are compared
WORLD_DEGREES = 300  # of longitude, beyond which shapes are compared in Equal Earth


def cartogram(path, *options):
    """The cartogram as written, projected to the plane that it was solved on."""
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "c.geojson")
        options = [*map(str, options), "--cartogram", target, "--report", "-", "-q"]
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
    parts = frame.make_valid().explode(index_parts=False)
    largest = parts.iloc[np.argsort(-parts.area.to_numpy())]
    largest = np.array(largest[~largest.index.duplicated()].sort_index().values)
    xy, part = shapely.get_coordinates(largest, return_index=True)
    centres, sizes = shapely.get_coordinates(shapely.centroid(largest)), np.sqrt(shapely.area(largest))
    return shapely.make_valid(shapely.set_coordinates(largest, (xy - centres[part]) / sizes[part, None]))


def directions(frame):
    """From each unit to each later one, as complex numbers."""
    centres = frame.centroid.iloc[:: len(frame) // MOST_PAIRED + 1]
    places = (centres.x + 1j * centres.y).to_numpy()
    return np.subtract.outer(places, places)[np.triu_indices(len(places), 1)]


def distortion(source, drawn):
    """The mean change of shape, the same weighted by the counts, and the mean change of bearing."""
    degrees = np.unique(np.floor(shapely.get_coordinates(source.geometry)[:, 0]))
    crs, counted = 8857 if len(degrees) > WORLD_DEGREES else drawn.crs, source["value"] > 0
    before, after = source.set_geometry(shapely.segmentize(source.geometry.values, 0.02)), drawn
    before, after = before[counted].to_crs(crs), after[counted].to_crs(crs)
    change = 1 - shapely.area(shapely.intersection(silhouettes(before), silhouettes(after)))
    turn = np.abs(np.angle(directions(after) / directions(before), deg=True)).mean()
    return f"{change.mean():.3f}, {np.average(change, weights=before['value']):.3f}, {turn:.1f}°"


def main(folder):
    errors = " | ".join(f"error at {tolerance:g}" for tolerance in TOLERANCES)
    print(f"| map | units | {errors} | vertices, out over in | distortion | with `--shapes flow` |")
    print(f"|---|{'---:|' * (len(TOLERANCES) + 4)}")
    for path in sorted(Path(folder).glob("*.geojson")):
        source, drawn = gpd.read_file(path), [cartogram(path, "--tolerance", each) for each in TOLERANCES]
        growth = drawn[-1].count_coordinates().sum() / source.count_coordinates().sum()
        errors = " | ".join(f"{area_error(frame):.1e}" for frame in drawn)
        shapes = " | ".join(
            distortion(source, each) for each in (drawn[0], cartogram(path, "--shapes", "flow"))
        )
        print(f"| {path.stem} | {len(source):,} | {errors} | {growth:.2f} | {shapes} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
