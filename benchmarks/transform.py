"""How well a saved transform keeps its promises: python benchmarks/transform.py COLUMN MAP..."""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import shapely

from pycnocli.errors import Notices
from pycnocli.options import Options
from pycnocli.pipeline.cartogram import make_cartogram
from pycnocli.pipeline.progress import Progress
from pycnocli.pipeline.save_transform import make_transform
from pycnocli.pipeline.source import prepare, read
from pycnocli.transform.archive import read_transform, write_transform

THROWS = 100_000  # at the map's bounding box; those that hit a unit are kept


def measure(path: str, column: str, file: Path) -> str:
    options, notices = Options(), Notices()
    source = prepare(read(path, options.input, notices), [column], options.input, notices)
    cartogram = make_cartogram(
        source, column, options.flow, options.cartogram, notices, Progress(), keep_stages=True
    )
    started = time.process_time()
    write_transform(make_transform(source, cartogram), file)
    seconds = time.process_time() - started

    (piece,), borders, drawn = read_transform(file).pieces, source.borders, cartogram.drawn.shapes()
    xy = np.random.default_rng(0).uniform(borders.bounds[:2], borders.bounds[2:], (THROWS, 2))
    unit, hit = shapely.STRtree(shapely.points(xy)).query(borders.shapes(), "contains")
    moved = piece.forward(xy[hit])
    shapely.prepare(drawn)
    stayed = shapely.contains_xy(drawn[unit], moved).mean()
    returned = np.hypot(*(piece.inverse(moved) - xy[hit]).T) < 1e-6 * borders.extent
    vertices = shapely.STRtree(shapely.points(cartogram.drawn.xy))
    _, off = vertices.query_nearest(shapely.points(piece.forward(borders.xy)), return_distance=True)
    return (
        f"| {Path(path).stem} | {stayed:.3%} | {np.count_nonzero(~returned)} of {len(hit):,} "
        f"| {off.max() / borders.extent:.0e} | {file.stat().st_size / 1e6:.1f} | {seconds:.1f} |"
    )


if __name__ == "__main__":
    print("| map | in their unit | not back within 1e-6 | worst vertex, in widths | MB | CPU s to save |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for each in sys.argv[2:]:
            print(measure(each, sys.argv[1], Path(folder) / "transform.zip"), flush=True)
