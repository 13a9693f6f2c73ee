"""Another layer moved onto a cartogram, or back from it."""

from __future__ import annotations

from pathlib import Path

import shapely

from pycnocli.errors import InputError, Notices, UsageError, counted
from pycnocli.files.atomic import Outputs
from pycnocli.files.vector.geometries import named
from pycnocli.files.vector.write import Style, write_layer
from pycnocli.files.vector.write.required_crs import dst_crs_for
from pycnocli.job import STANDARD
from pycnocli.kernels import threads
from pycnocli.options import Options
from pycnocli.pipeline.source import read
from pycnocli.plane.equal_earth import bounds_on, plane_to_show
from pycnocli.plane.unproject import output_crs
from pycnocli.transform.archive import read_transform
from pycnocli.transform.warping import warp


def warp_file(
    transform_path: str, source: str, output: str, options: Options, notices: Notices, *, inverse: bool
) -> int:
    """Write the warped layer, and return the number of its features."""
    if transform_path == source == STANDARD:
        raise UsageError("only one of TRANSFORM and LAYER can be standard input; give the other a path")
    with Outputs() as outputs, threads(options.threads):
        outputs.check_writable([output], [transform_path, source])
        transform = read_transform(transform_path)
        target = transform.source_crs if inverse else transform.crs
        if (dst_crs := dst_crs_for(output, transform.plane, options.cartogram.dst_crs)) is not None:
            target = output_crs(transform.plane, dst_crs)
        sheet = None
        if Path(output).suffix.lower() == ".svg" and options.cartogram.dst_crs is None:
            shown = plane_to_show(transform.plane, len(transform.pieces) > 1)
            target, sheet = shown.crs, bounds_on(transform.pieces[0].domain, transform.plane, shown)
        layer = read(source, options.input, notices, polygons=False)
        shapes, lost = warp(layer.shapes, layer.crs, transform, target, inverse=inverse)
        if lost.any() and shapely.is_missing(shapes).all():
            raise InputError(f"nothing in {layer.source} is within reach of the transform; check --src-crs")
        if lost.any():
            where = "too far from the map" + (" or under an inset" if len(transform.pieces) > 1 else "")
            notices.warn_or_refuse(
                f"some or all of {counted(lost.sum(), 'feature')} lies {where}: "
                f"{named(layer.labels(), lost.nonzero()[0])}",
                "left that part of the geometry out",
                "clip the layer",
            )
        write_layer(
            layer.with_shapes(shapes, target), outputs.stage(output), output, notices, Style(sheet=sheet)
        )
    return len(layer)
