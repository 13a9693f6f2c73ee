import numpy as np
import shapely

from pycnocli.borders.arcs import weld
from pycnocli.cartogram.domain import Domain
from pycnocli.cartogram.finish.dilation import Dilation
from pycnocli.cartogram.finish.fields import fields_of
from pycnocli.cartogram.finish.pinches import prised_open

CLEARANCE = 1e-9


def test_a_pinched_gap_is_widened_and_nothing_else_moves():
    shapes = np.array([shapely.box(0, -1, 1, 0), shapely.box(0.2, 2 * CLEARANCE, 0.8, 1)])
    borders = weld(shapes)
    (edge,) = np.flatnonzero((borders.xy[:-1, 1] == 0) & (borders.xy[1:, 1] == 0) & borders.is_edge[:-1])
    still = Dilation(fields_of(borders, np.arange(2), Domain.around(borders)), np.zeros(2))
    moved = shapely.transform(shapes, prised_open(still, borders, np.array([edge]), CLEARANCE).forward)
    assert shapely.distance(*moved) > 2 * shapely.distance(*shapes)
    assert shapely.hausdorff_distance(shapes, moved).max() < 1000 * CLEARANCE
