"""The short cuts for large maps, against GEOS's own long way."""

import numpy as np
import pytest
import shapely

from pycnocli.repair import validity
from pycnocli.repair.validity import invalid_or_overlapping, valid


@pytest.mark.parametrize("seed", range(8))
def test_an_archipelago_is_repaired_as_geos_would_repair_it_whole(seed):
    """On a lattice, islands often cross themselves, overlap, share an edge or touch at a point."""
    random = np.random.default_rng(seed)
    rings = random.integers(0, 16, (60, 1, 2)) + random.integers(0, 3, (60, 4, 2))
    unit = shapely.multipolygons(shapely.polygons(rings))
    (found,) = valid(np.array([unit]))
    expected = shapely.make_valid(unit, method="structure", keep_collapsed=False)
    assert found.is_valid
    assert found.symmetric_difference(expected).area < 1e-9
    assert found.length == pytest.approx(expected.length)


@pytest.mark.parametrize("strip", [5, 23, 10**6])
@pytest.mark.parametrize("seed", range(4))
def test_strips_find_every_overlap(monkeypatch, strip, seed):
    monkeypatch.setattr(validity, "STRIP", strip)
    random = np.random.default_rng(seed)
    corners = random.integers(0, 40, (60, 2))
    boxes = shapely.box(*corners.T, *(corners + random.geometric(0.4, (60, 2))).T)
    units = shapely.union(boxes[::2], boxes[1::2])
    shared = shapely.area(shapely.intersection(*np.meshgrid(units, units))) * (1 - np.eye(len(units)))
    expected = np.flatnonzero(shared.any(axis=1))
    assert 0 < len(expected) < len(units)
    np.testing.assert_array_equal(invalid_or_overlapping(units), expected)
