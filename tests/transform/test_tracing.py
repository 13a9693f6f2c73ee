import numpy as np
import pytest

from pycnocli.errors import InputError
from pycnocli.transform.tracing import trace


def test_a_map_that_bends_at_every_scale_is_refused():
    noise = np.random.default_rng(0)

    def crumpled(xy):
        return np.hstack([noise.random(xy.shape), np.zeros(xy.shape)])

    with pytest.raises(InputError, match="crumples"):
        trace(np.array([[0.0, 0.0], [1.0, 0.0]]), np.zeros(2, int), crumpled, 1e-6)
