"""Multigrid for the linear equations of one Newton step towards Tobler's surface.

With K the Laplacian of a level, M its areas and A its shares, the unknowns are the surface s, its
bending u and a multiplier λ for each constraint:

    K s − M u         = f
    K u + D s − Aᵀ λ  = g
    A s + E λ         = h

D is the stiffness with which the bound holds each node. E, the give, is 0 on the raster; on a
coarser level it stands for the mass that finer levels can move and this one cannot. Two equations
of second order replace one of fourth, because a coarse grid follows a ragged coast well enough for
K but not for K². A vector holds the pairs (s, u) or (f, g), node by node, and then λ or h.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pycnocli.density.tobler.pyramid import Level, merged
from pycnocli.kernels import Floats, Ints, helper, in_slices, kernel

# Gauss-Seidel sweeps before and after each coarse correction.
SWEEPS = 2
# Two sweeps move a node 2 to 8 times as far as its diagonal says, the more so the wider the force.
# Too little give overshoots the multipliers; too much only slows them.
GIVE = 6.0
# Added to the diagonal, relative to it, so that repeated constraints factorise without pivoting.
RIDGE = 1e-10
# GMRES weighs u against s as they compare in a hill about ten cells wide.
BENDING_WEIGHT = 1e4
# A Newton step gains about one digit, so solving its equations any better is wasted.
REDUCTION = 0.1
# GMRES needs two or three vectors as a rule, and dozens where many units are smaller than a cell.
MIN_VECTORS, MAX_VECTORS = 8, 40
# Between those limits, its vectors may take this much memory.
BASIS_BYTES = 2**31
# A thread is worth waking for this many nodes.
SLICE_NODES = 2**15


def split(vector: Floats, level: Level) -> tuple[Floats, Floats]:
    """Views of a vector's pairs, as (nodes, 2), and of its entries for the constraints."""
    size = 2 * len(level.area)
    return vector[:size].reshape(-1, 2), vector[size:]


def coarsened(level: Level, stiffness: Floats, give: sparse.csr_array) -> tuple[Floats, sparse.csr_array]:
    """D and E for the next coarser level."""
    shares = level.shares
    softness = np.zeros(len(stiffness))
    _soften(level.degree, level.area, stiffness, bool(level.area.max() == 1), softness)
    moved = shares.data * softness[shares.indices]
    lost = sparse.csr_array((moved, shares.indices, shares.indptr), shares.shape) @ level.shares_by_node
    return merged(level.parent, stiffness), give + lost


class Equations:
    """The equations on the first of `levels`, with their coarse copies on the others."""

    def __init__(self, levels: list[Level], stiffness: Floats, give: sparse.csr_array) -> None:
        self.level = level = levels[0]
        self.stiffness, self.give = stiffness, give
        self.nodes = (*_arrays(level.links), level.degree, level.area, stiffness)
        self.coarser = None
        if len(levels) == 1:
            self._factorise()
        else:
            self.inverse = np.zeros((len(level.area), 3))
            _invert(level.degree, level.inertia, stiffness, self.inverse)
            self.coarser = Equations(levels[1:], *coarsened(level, stiffness, give))

    def improve(self, x: Floats, right: Floats, least: float) -> tuple[int, float]:
        """Reduce the error of x by left-preconditioned GMRES. Returns the cycles and the error found.

        `least` is the least error that earlier Newton steps found. The goal is never above a tenth
        of it, or one bad step would leave enough error to spoil the next.
        """
        size, most = len(self.level.area), min(max(BASIS_BYTES // x.nbytes, MIN_VECTORS), MAX_VECTORS)
        vector = self._cycle(self._residual(x, right.copy()))
        error = _dot(vector, vector, size) ** 0.5
        if not 0 < error < np.inf:
            return 1, error
        goal = REDUCTION * min(least / error, 1)
        vector /= error
        basis = [vector]
        hessenberg = np.zeros((most + 1, most))
        for k in range(most):
            vector = self._cycle(self._residual(basis[k], np.zeros(len(x))))
            for j, earlier in enumerate(basis):
                hessenberg[j, k] = _dot(vector, earlier, size)
                _add(vector, earlier, -hessenberg[j, k])
            hessenberg[k + 1, k] = _dot(vector, vector, size) ** 0.5
            matrix, target = hessenberg[: k + 2, : k + 1], np.eye(k + 2)[0]
            mix = np.linalg.lstsq(matrix, target)[0]
            if np.linalg.norm(target - matrix @ mix) <= goal or hessenberg[k + 1, k] == 0:
                break
            vector /= hessenberg[k + 1, k]
            basis.append(vector)
        for vector, amount in zip(basis, mix, strict=False):
            _add(x, vector, -error * amount)
        return len(mix) + 1, error

    def _residual(self, x: Floats, right: Floats) -> Floats:
        """Subtract the left side from `right`, in place."""
        level = self.level
        in_slices(_subtract, len(level.area), *self.nodes, x, right, least=SLICE_NODES)
        multipliers, masses = split(x, level)[1], split(right, level)[1]
        _push(*_arrays(level.shares), multipliers, right)
        _weigh(*_arrays(level.shares), x, masses)
        masses -= self.give @ multipliers
        return right

    def _cycle(self, right: Floats) -> Floats:
        """An approximate solution by one W-cycle, which uses up `right`."""
        level, coarser = self.level, self.coarser
        if coarser is None:
            return self._solve(right)
        x = np.zeros(len(right))
        self._smooth(x, right)
        coarse = np.zeros(len(right) - 2 * (len(level.area) - len(coarser.level.area)))
        _restrict(*self.nodes, x, right, level.parent, coarse)
        masses = split(coarse, coarser.level)[1]
        masses += split(right, level)[1]
        _weigh(*_arrays(level.shares), x, masses)

        step = coarser._cycle(coarse.copy())
        if coarser.coarser is not None:
            step += coarser._cycle(coarser._residual(step, coarse))

        _prolong(level.parent, step, x)
        multipliers = split(x, level)[1]
        multipliers += split(step, coarser.level)[1]
        _push(*_arrays(level.shares), multipliers, right)
        self._smooth(x, right)
        return x

    def _smooth(self, x: Floats, right: Floats) -> None:
        """Red-black sweeps. Nodes of one colour are not linked, so their order changes nothing."""
        whites, size = self.level.whites, len(self.level.area)
        for offset, number in [(0, whites), (whites, size - whites)] * SWEEPS:
            in_slices(_relax, number, offset, *self.nodes, self.inverse, x, right, least=SLICE_NODES)

    def _factorise(self) -> None:
        """Eliminate u, which leaves a symmetric quasi-definite matrix for s and −λ."""
        level = self.level
        laplacian = sparse.diags_array(level.degree) - level.links
        plate = laplacian @ sparse.diags_array(1 / level.area) @ laplacian
        diagonal = plate.diagonal() + 1 / level.area
        compliance = level.shares.power(2) @ (1 / (diagonal + self.stiffness)) + self.give.diagonal()
        blocks = [
            [plate + sparse.diags_array(self.stiffness + RIDGE * diagonal), level.shares_by_node],
            [level.shares, -self.give - sparse.diags_array(RIDGE * compliance)],
        ]
        matrix = sparse.block_array(blocks, format="csr").tocsc()
        self.factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def _solve(self, right: Floats) -> Floats:
        level = self.level
        loads, masses = split(right, level)
        force = loads[:, 1] + level.laplacian(loads[:, 0] / level.area)
        solved = self.factors.solve(np.concatenate([force, masses]))
        surface = solved[: len(force)]
        loads[:, 1] = (level.laplacian(surface) - loads[:, 0]) / level.area
        loads[:, 0], masses[:] = surface, -solved[len(force) :]
        return right


def _arrays(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """A matrix for a kernel, whose unsigned indices spare it the test for negative ones."""
    first, index = (a.astype(np.int32, copy=False).view(np.uint32) for a in (matrix.indptr, matrix.indices))
    return first, index, matrix.data


@helper
def _unmet(
    i: int, first: Ints, other: Ints, link: Floats, degree: Floats, area: Floats, stiffness: Floats,
    x: Floats, right: Floats,
) -> tuple[float, float]:  # fmt: skip
    """The residual of one node's two equations, without the multipliers."""
    s, u = x[2 * i], x[2 * i + 1]
    f = right[2 * i] - degree[i] * s + area[i] * u
    g = right[2 * i + 1] - degree[i] * u - stiffness[i] * s
    for k in range(first[i], first[i + 1]):
        f += link[k] * x[2 * other[k]]
        g += link[k] * x[2 * other[k] + 1]
    return f, g


@kernel
def _relax(
    start: int, stop: int, offset: int, first: Ints, other: Ints, link: Floats, degree: Floats,
    area: Floats, stiffness: Floats, inverse: Floats, x: Floats, right: Floats,
) -> None:  # fmt: skip
    for i in range(max(offset + start, 0), offset + stop):
        f, g = _unmet(i, first, other, link, degree, area, stiffness, x, right)
        x[2 * i] += inverse[i, 0] * f + inverse[i, 1] * g
        x[2 * i + 1] += inverse[i, 0] * g - inverse[i, 2] * f


@kernel
def _subtract(
    start: int, stop: int, first: Ints, other: Ints, link: Floats, degree: Floats, area: Floats,
    stiffness: Floats, x: Floats, right: Floats,
) -> None:  # fmt: skip
    for i in range(max(start, 0), stop):
        right[2 * i], right[2 * i + 1] = _unmet(i, first, other, link, degree, area, stiffness, x, right)


@kernel
def _restrict(
    first: Ints, other: Ints, link: Floats, degree: Floats, area: Floats, stiffness: Floats,
    x: Floats, right: Floats, parent: Ints, coarse: Floats,
) -> None:  # fmt: skip
    for i in range(len(parent)):
        f, g = _unmet(i, first, other, link, degree, area, stiffness, x, right)
        coarse[2 * parent[i]] += f
        coarse[2 * parent[i] + 1] += g


@kernel
def _prolong(parent: Ints, coarse: Floats, x: Floats) -> None:
    for i in range(len(parent)):
        x[2 * i] += coarse[2 * parent[i]]
        x[2 * i + 1] += coarse[2 * parent[i] + 1]


@kernel
def _push(first: Ints, node: Ints, share: Floats, multipliers: Floats, right: Floats) -> None:
    """g += Aᵀ λ."""
    for j in range(len(multipliers)):
        for k in range(first[j], first[j + 1]):
            right[2 * node[k] + 1] += share[k] * multipliers[j]


@kernel
def _weigh(first: Ints, node: Ints, share: Floats, x: Floats, masses: Floats) -> None:
    """h −= A s."""
    for j in range(len(masses)):
        mass = 0.0
        for k in range(first[j], first[j + 1]):
            mass += share[k] * x[2 * node[k]]
        masses[j] -= mass


@kernel
def _invert(degree: Floats, inertia: Floats, stiffness: Floats, inverse: Floats) -> None:
    """Invert each node's 2 × 2 block. An island of one node is left to the coarsest level."""
    for i in range(len(degree)):
        if degree[i] > 0:
            scale = 1 / (degree[i] * degree[i] + inertia[i] * stiffness[i])
            inverse[i, 0] = degree[i] * scale
            inverse[i, 1] = inertia[i] * scale
            inverse[i, 2] = stiffness[i] * scale


@kernel
def _soften(degree: Floats, area: Floats, stiffness: Floats, finest: bool, softness: Floats) -> None:
    """How far the sweeps move each node under a force of 1."""
    for i in range(len(degree)):
        if degree[i] > 0:
            plate = degree[i] * degree[i] / (GIVE * area[i])
            softness[i] = 1 / (plate + stiffness[i])
            if not finest:  # The bound's springs are the same on every level, and count only once.
                softness[i] *= plate * softness[i]


@kernel
def _dot(a: Floats, b: Floats, size: int) -> float:
    s = u = 0.0
    for i in range(size):
        s += a[2 * i] * b[2 * i]
        u += a[2 * i + 1] * b[2 * i + 1]
    return s + BENDING_WEIGHT * u


@kernel
def _add(a: Floats, b: Floats, factor: float) -> None:
    for i in range(len(a)):
        a[i] += factor * b[i]
