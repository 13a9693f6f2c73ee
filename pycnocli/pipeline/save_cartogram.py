"""A cartogram as the layer that --cartogram writes."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from pycnocli.errors import Notices
from pycnocli.files.vector.write import Style, write_layer
from pycnocli.options import Options
from pycnocli.pipeline.cartogram import Cartogram
from pycnocli.pipeline.source import Source
from pycnocli.plane.equal_earth import bounds_on, plane_to_show, redrawn
from pycnocli.text import printable


def write_cartogram(
    source: Source,
    cartogram: Cartogram,
    fills: list[str] | None,
    options: Options,
    path: Path,
    final_name: str,
    notices: Notices,
) -> None:
    """`fills` are the units' colours, for the formats that have any."""
    shapes, crs, sheet = cartogram.shapes, cartogram.crs, None
    tolerance, plane = options.cartogram.tolerance, cartogram.plane
    if Path(final_name).suffix.lower() == ".svg" and options.cartogram.dst_crs is None:
        shown = plane_to_show(plane, source.work_crs is not None or len(cartogram.groups) > 1)
        slack = max(tolerance - cartogram.max_area_error, tolerance / 100) / 2
        if shown is not plane and (found := redrawn(cartogram.drawn, plane, shown, slack)) is not None:
            shapes, crs = found, shown.crs
        elif shown is not plane:
            notices.warn(
                f"Equal Earth cannot hold this cartogram, so {printable(final_name)} is in {crs.name!r}"
            )
            shown = plane
        sheet = bounds_on(cartogram.groups[0].domain.bounds, plane, shown)
    by_feature = None if fills is None else source.by_feature(np.array(fills, object), fills[0]).tolist()
    layer = source.layer.with_shapes(source.by_feature(shapes, None), crs)
    write_layer(layer, path, final_name, notices, Style(options.plot.title, by_feature, sheet), tolerance)
