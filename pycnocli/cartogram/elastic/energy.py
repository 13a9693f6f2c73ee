"""The distortion of a triangle, and its Gauss–Newton model.

In complex numbers a linear map is z ↦ a z + b z̄: a similarity a and a shear b, with det = |a|² − |b|².
With x = log(det / the growth that is wanted there), the energy has a term each for shear, turning and
uneven growth:

    ((1 + 4 |b|² / det)ᵖ − 1) / p  +  8 TURNING (1 − cos arg a)  +  φ(x)

φ is x² below 0 and steeper above, where a corner would swell into a balloon. A power p below 1 lets what
must be a sliver go, rather than spoil its neighbours. The energy is infinite for a triangle that has flipped.

A step is modelled on the triangle as it now is, where the step's gradient is a similarity α and a shear β.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.kernels import Floats, Ints, in_slices, kernel

TURNING = 0.3  # against shear; a unit that is only tilted is still recognised
SWELL = 0.5  # φ gains this times x³ above 0
UPPER = np.array(np.triu_indices(6))  # the entries of a triangle's Hessian


@dataclass(frozen=True)
class Material:
    triangles: Ints
    frames: Floats  # see `Quadtree.frames`
    stiffness: Floats  # a row for each triangle: against shear and turning, against uneven growth, and p
    growth: Floats  # the logarithm of what is wanted

    def energy(self, nodes: Floats) -> float:
        return self._evaluate(nodes, np.empty(0))[0]

    def model(self, nodes: Floats, damping: Floats) -> tuple[float, Floats, Floats]:
        """The energy; and for each triangle its gradient by (x, y, x, y, x, y) and its `UPPER` Hessian.

        `damping` stiffens each triangle against any change, in multiples of its stiffness against shear.
        """
        return self._evaluate(nodes, damping)

    def _evaluate(self, nodes: Floats, damping: Floats) -> tuple[float, Floats, Floats]:
        size = len(self.triangles)
        energies, gradients, hessians = (
            np.empty(size),
            np.empty((len(damping), 6)),
            np.empty((len(damping), 21)),
        )
        tables = (self.triangles, self.frames, self.stiffness, self.growth, damping)

        def work(start: int, stop: int) -> None:
            _distortion(start, stop, *tables, nodes, np.empty((5, 6)), energies, gradients, hessians)

        in_slices(work, size, least=4096)
        return float(energies.sum()), gradients, hessians


def flip_rates(triangles: Ints, nodes: Floats, step: Floats) -> Floats:
    """For each triangle, 1 over the share of the step at which it flips, or nearly does."""
    result = np.empty(len(triangles))
    _flip_rates(triangles, nodes, step, result)
    return result


@kernel
def _flip_rates(triangles: Ints, nodes: Floats, step: Floats, result: Floats) -> None:
    for k in range(len(triangles)):
        i, j, m = triangles[k, 0], triangles[k, 1], triangles[k, 2]
        one = complex(nodes[j, 0] - nodes[i, 0], nodes[j, 1] - nodes[i, 1])
        other = complex(nodes[m, 0] - nodes[i, 0], nodes[m, 1] - nodes[i, 1])
        u = complex(step[j, 0] - step[i, 0], step[j, 1] - step[i, 1])
        v = complex(step[m, 0] - step[i, 0], step[m, 1] - step[i, 1])
        twice = (one.conjugate() * other).imag
        # With G the gradient of the step, det(I + t G) is 0 where 1 / t is minus an eigenvalue of G.
        trace = ((u.conjugate() * other).imag + (one.conjugate() * v).imag) / twice
        det = (u.conjugate() * v).imag / twice
        root = trace * trace - 4 * det
        result[k] = max((np.sqrt(root) - trace) / 2, 0.0) if root > 0 else max(-trace / 2, 0.0)


@kernel
def _distortion(
    start: int, stop: int, triangles: Ints, frames: Floats, stiffness: Floats, growth: Floats,
    damping: Floats, nodes: Floats, rates: Floats, energies: Floats, gradients: Floats, hessians: Floats,
) -> None:  # fmt: skip
    for k in range(start, stop):
        i, j, m = triangles[k, 0], triangles[k, 1], triangles[k, 2]
        one = complex(nodes[j, 0] - nodes[i, 0], nodes[j, 1] - nodes[i, 1])
        other = complex(nodes[m, 0] - nodes[i, 0], nodes[m, 1] - nodes[i, 1])
        g, h = complex(frames[k, 2], frames[k, 3]), complex(frames[k, 4], frames[k, 5])
        twice = (one.conjugate() * other).imag
        det = twice * (g.conjugate() * h).imag
        if not det > 0:
            energies[k] = np.inf
            continue
        a, b = (one * g.conjugate() + other * h.conjugate()) * 0.5, (one * g + other * h) * 0.5
        a2, shear = a.real * a.real + a.imag * a.imag, 4 * (b.real * b.real + b.imag * b.imag) / det
        w, v, power = stiffness[k, 0], stiffness[k, 1], stiffness[k, 2]
        x, yielding, length = np.log(det) - growth[k], (1 + shear) ** power, np.sqrt(a2)
        over = max(x, 0.0)
        phi, slope, curve = (
            x * x + over * over * over * SWELL,
            2 * x + 3 * SWELL * over * over,
            2 + 6 * SWELL * over,
        )
        energies[k] = w * ((yielding - 1) / power + 8 * TURNING * (1 - a.real / length)) + v * phi
        if not len(gradients):
            continue
        w_shear, w_turn, mean = w * yielding / (1 + shear), 8 * TURNING * w, 1 + shear / 2
        strain, twist = a * b * (2 / det), (a * b).conjugate() * (1 / a2)
        for n in range(6):
            normal = (other - one, -other, one)[n >> 1] * complex(0, 0.5 / twice)
            axis = complex(1 - (n & 1), n & 1)
            alpha, beta = axis * normal.conjugate(), axis * normal
            turn = alpha.imag + (beta * twist).imag
            shearing = 4 * w_shear * (beta * strain.conjugate()).real
            gradients[k, n] = shearing + w_turn * a.imag / length * turn + 2 * v * slope * alpha.real
            beta -= strain * alpha.conjugate() * (0.5 / mean)  # completes the square of the second derivative
            rates[0, n], rates[1, n], rates[2, n] = beta.real, beta.imag, turn
            rates[3, n], rates[4, n] = alpha.real, alpha.imag
        extra = 8 * w_shear * mean * damping[k]
        c0, c3, n = 8 * w_shear * mean + extra, 4 * v * curve + extra, 0
        for p in range(6):
            for q in range(p, 6):
                shearing = c0 * (rates[0, p] * rates[0, q] + rates[1, p] * rates[1, q])
                turning = w_turn * rates[2, p] * rates[2, q] + extra * rates[4, p] * rates[4, q]
                hessians[k, n] = shearing + turning + c3 * rates[3, p] * rates[3, q]
                n += 1
