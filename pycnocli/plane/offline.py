"""Keeping PROJ from fetching datum grids, as it does where PROJ_NETWORK=ON, which conda sets."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pyproj
from pyproj.exceptions import ProjError
from pyproj.transformer import AreaOfInterest, Transformer, TransformerGroup

from pycnocli.borders.grid import Bounds
from pycnocli.errors import InputError

_NAMES_A_FILE = re.compile(r"(grids|file|model)=")
# Degrees. For an area of no size, PROJ 9.4 finds no datum shift.
_AROUND = (-0.01, -0.01, 0.01, 0.01)


@contextmanager
def offline() -> Iterator[None]:
    """For pyproj in this thread, until the block ends. A transformer must be both made and used so."""
    was_enabled = pyproj.network.is_network_enabled()
    if was_enabled:
        pyproj.network.set_network_enabled(False)
    try:
        yield
    finally:
        if was_enabled:
            pyproj.network.set_network_enabled(True)


def gridless_operation(source: pyproj.CRS, target: pyproj.CRS, box: Bounds) -> str:
    """The best way between two CRSs that needs no grid, within a box of the target, as a PROJ pipeline.

    GDAL has a PROJ of its own, with no switch that Python can reach. Given this as its
    COORDINATE_OPERATION, it has nothing to fetch.
    """
    with offline(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Best transformation is not available")
        for way in _ways(source, target, box):
            if (pipeline := way.to_proj4()) and not _NAMES_A_FILE.search(pipeline):
                return pipeline
    raise InputError(f"there is no way from {source.name!r} to {target.name!r}; reproject with gdalwarp")


def _ways(source: pyproj.CRS, target: pyproj.CRS, box: Bounds) -> Iterator[Transformer]:
    """First the one that PROJ takes in the middle of the box, which may use a grid that is installed."""
    area = None
    with suppress(ProjError):
        to_degrees = Transformer.from_crs(target, "OGC:CRS84", always_xy=True)
        lon, lat = to_degrees.transform((box[0] + box[2]) / 2, (box[1] + box[3]) / 2, errcheck=True)
        area = AreaOfInterest(*np.clip(np.add((lon, lat) * 2, _AROUND), (-180, -90) * 2, (180, 90) * 2))
        usual = Transformer.from_crs(source, target, area_of_interest=area)
        usual.transform(*Transformer.from_crs("OGC:CRS84", source).transform(lon, lat), errcheck=True)
        yield usual if usual.to_proj4() else usual.get_last_used_operation()
    with suppress(ProjError):
        yield from TransformerGroup(source, target, area_of_interest=area).transformers
    # A CRS may be bound to a grid, and a map may lie outside the area of every operation.
    source, target = (crs.source_crs if crs.is_bound and crs.source_crs else crs for crs in (source, target))
    yield from TransformerGroup(source, target).transformers
