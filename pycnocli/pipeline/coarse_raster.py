"""The warning that remote units have made the default raster coarse."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from pycnocli.cartogram.insets.lands import part_units, with_lands
from pycnocli.cartogram.insets.remote import remote_groups
from pycnocli.density.grids.alignment import default_res
from pycnocli.errors import Notices, listing
from pycnocli.pipeline.source import Source

FULL = 0.1  # of its box: a map with more land has no room for a wide sea, and is not searched for one
COARSE = 2.0  # the cell size over the one that the main land would have by itself


def warn_of_coarse_cells(source: Source, res: float, notices: Notices) -> None:
    """`res` is the default cell size of the whole map, in metres."""
    borders, plane = source.borders, source.plane
    if borders.areas.sum() > FULL * borders.extent**2:
        return
    group = remote_groups(borders, plane)
    main = with_lands(borders, group == 0)
    main = replace(main, unit_start=np.unique(main.unit_start))  # less the units that are left empty
    finer = default_res(main, plane.metres) if group.any() else res
    if res < COARSE * finer:
        return
    outline = shapely.get_coordinates(shapely.multipoints(main.xy).convex_hull)
    x, y = plane.unproject(outline, source.layer.crs).T
    window = f" --bounds {x.min():.7g} {y.min():.7g} {x.max():.7g} {y.max():.7g}"
    if source.layer.crs.is_geographic and np.ptp(x) > 180:  # it lies across ±180°
        window = ""
    remote = part_units(borders)[np.unique(group, return_index=True)[1][1:]]
    names = listing(map(source.label, dict.fromkeys(remote.tolist())), 3)
    notices.warn(
        f"the raster's cells are {res:,.0f} m wide because of remote land in {names}; "
        f"for the main land's own {finer:,.0f} m give --res {finer:g}{window}, "
        "or leave the remote units out with --where"
    )
