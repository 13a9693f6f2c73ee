"""Tobler's surface, against known answers and against a dense solver of the same programme."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytest
from scipy import linalg, ndimage, optimize

from pycnocli import kernels
from pycnocli.borders.coverage import Coverage
from pycnocli.density import roughness as roughness_module
from pycnocli.density.roughness import roughness
from pycnocli.density.tobler import barrier, multigrid, pyramid
from pycnocli.density.tobler.solve import smoothest
from pycnocli.errors import PromiseError
from pycnocli.kernels import Flags, Floats, Ints


@dataclass(frozen=True)
class Problem:
    shares: Floats  # (units, rows, columns)
    totals: Floats
    free: Flags
    aspect: float = 1.0
    weight: Floats | None = None

    @property
    def inside(self) -> Flags:
        return np.asarray(self.shares.any(axis=0))

    @property
    def weighted(self) -> Floats:
        return self.shares if self.weight is None else self.shares * self.weight

    def solve(self, start: Floats | None = None) -> tuple[Floats, int]:
        whole = self.shares == 1
        owner = np.where(whole.any(axis=0), whole.argmax(axis=0), -1).astype(np.int32)
        partial = np.where(whole, 0, self.shares).reshape(len(whole), -1)
        unit, cell = np.nonzero(partial)
        coverage = Coverage(len(whole), owner, unit, cell, partial[unit, cell])
        start = np.ones(owner.shape) if start is None else start
        return smoothest(coverage, self.totals, self.free, start, self.aspect, self.weight)

    def masses(self, surface: Floats) -> Floats:
        return np.asarray((self.weighted * surface).sum(axis=(1, 2)))


def drawn(labels: Ints, densities: Any, zoom: int = 1) -> Problem:
    """Units drawn on a grid `zoom` times finer than the raster, with -1 for the sea."""
    rows, columns = labels.shape[0] // zoom, labels.shape[1] // zoom
    masks = labels == np.arange(len(densities))[:, None, None]
    shares = masks.reshape(-1, rows, zoom, columns, zoom).mean(axis=(2, 4))
    totals = shares.sum(axis=(1, 2)) * densities
    return Problem(shares, totals, ~shares[totals == 0].any(axis=0))


def country(size: int, seed: int, units: int = 7, zoom: int = 3) -> Problem:
    """Voronoi units of very unequal density, inside a wavy coast."""
    random = np.random.default_rng(seed)
    y, x = np.mgrid[-1 : 1 : size * zoom * 1j, -1 : 1 : size * zoom * 1j]
    towns = random.uniform(-0.6, 0.6, (2, units, 1, 1))
    labels = np.hypot(x - towns[0], y - towns[1]).argmin(axis=0)
    labels[np.hypot(x, y) > 0.85 + 0.15 * np.sin(5 * np.arctan2(y, x))] = -1
    return drawn(labels, np.geomspace(1, 300, units), zoom)


def dense_laplacian(inside: Flags, width: float, height: float) -> Floats:
    places = np.argwhere(inside)
    down, across = np.abs(places[:, None] - places).transpose(2, 0, 1)
    links = (down + across == 1) * (across / width**2 + down / height**2)
    return np.asarray(links - np.diag(links.sum(axis=1)))


def reference(problem: Problem, *rows: tuple[Floats, float]) -> Floats:
    """The programme by Lawson and Hanson's active-set method, with heavily weighted equalities."""
    inside, free = problem.inside, problem.free & problem.inside
    equalities = np.array([*problem.weighted, *(row for row, _ in rows)])[:, free] * 1e5
    wanted = np.array([*problem.totals, *(mass for _, mass in rows)]) * 1e5
    laplacian = dense_laplacian(inside, 1, problem.aspect)[:, free[inside]]
    surface = np.zeros(inside.shape)
    right = np.concatenate([wanted, np.zeros(len(laplacian))])
    surface[free] = optimize.nnls(np.vstack([equalities, laplacian]), right, maxiter=100_000)[0]
    return surface


def check(problem: Problem, expected: Floats, start: Floats | None = None) -> None:
    surface, _ = problem.solve(start)
    assert surface.min() >= 0
    assert not surface[~(problem.free & problem.inside)].any()
    np.testing.assert_allclose(problem.masses(surface), problem.totals, rtol=1e-6)
    reached, least = (roughness(s, problem.inside, 1, problem.aspect) for s in (surface, expected))
    assert reached == pytest.approx(least, rel=2e-3)
    assert np.abs(surface - expected).sum() < 0.01 * expected.sum()


@pytest.fixture(params=["direct", "multigrid"])
def either_solver(request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> None:
    if request.param == "multigrid":
        monkeypatch.setattr(pyramid, "COARSEST_NODES", 20)


@pytest.mark.usefixtures("either_solver")
class TestAgainstDenseSolver:
    @pytest.mark.parametrize("seed", range(3))
    def test_active_bound_and_partial_cells(self, seed: int) -> None:
        problem = country(22, seed)
        expected = reference(problem)
        assert np.count_nonzero(expected[problem.inside] == 0) > 20
        check(problem, expected)

    def test_any_start(self) -> None:
        problem = country(20, 3)
        expected = reference(problem)
        noise = np.random.default_rng(0).lognormal(0, 3, expected.shape)
        for start in (expected, noise, 0 * noise, np.where(problem.inside, noise, np.nan)):
            check(problem, expected, start)

    @pytest.mark.parametrize("aspect", [0.3, 1.3, 5.0])
    def test_oblong_cells(self, aspect: float) -> None:
        problem = replace(country(20, 4), aspect=aspect)
        check(problem, reference(problem))

    def test_weights_with_zeros(self) -> None:
        weight = np.random.default_rng(1).uniform(-500, 1000, (20, 20)).clip(0)
        problem = country(20, 5)
        problem = replace(problem, weight=weight, totals=problem.totals * 300)
        check(problem, reference(problem))

    def test_unit_with_no_count(self) -> None:
        problem = country(22, 6)
        totals = problem.totals * (np.arange(7) != 3)
        problem = replace(problem, totals=totals, free=problem.shares[3] == 0)
        check(problem, reference(problem))

    def test_two_tiny_units_in_one_cell(self) -> None:
        labels = np.repeat([0, 1], 24 * 48).reshape(48, 48)
        labels[15, 15], labels[16, 15:17] = 2, 3
        problem = drawn(labels, [1.0, 4.0, 30.0, 30.0], zoom=3)
        check(problem, reference(problem))

    def test_totals_that_force_a_cell_to_zero(self) -> None:
        labels = np.zeros((32, 32), int)
        labels[14, 14], labels[14, 15:17] = 1, 2
        problem = drawn(labels, [1.0, 10.0, 5.0], zoom=2)
        expected = reference(problem)
        assert expected[7, 7:9] == pytest.approx([10, 0], abs=1e-5)
        check(problem, expected)

    def test_islands_keep_their_share(self) -> None:
        labels = np.repeat([0, 1, 2], 6 * 24).reshape(18, 24)
        labels[:, 14] = labels[:, 20:] = labels[10:, 14:] = -1
        labels[0, 22], labels[14:17, 17:21] = 0, 2
        densities = np.array([50.0, 2.0, 9.0])
        problem = drawn(labels, densities)
        island, islands = ndimage.label(labels >= 0)
        assert islands == 4
        masses = [(1.0 * (island == k), densities[labels[island == k]].sum()) for k in range(1, 5)]
        check(problem, reference(problem, *masses))
        surface, _ = problem.solve()
        assert surface[0, 22] == pytest.approx(50)
        assert surface[14:17, 17:21] == pytest.approx(9)


def test_two_halves_give_the_quartic() -> None:
    """On [-1, 1], s'''' is constant on each half, and s' = s''' = 0 at both ends."""
    labels = np.tile(np.repeat([0, 1], 200), (60, 1))
    surface, cycles = drawn(labels, [2.0, 4.0]).solve()
    x = (np.arange(400) - 199.5) / 200
    expected = 3 + np.sign(x) * ((1 - abs(x)) ** 4 - 6 * (1 - abs(x)) ** 2 + 5) / 3.2
    np.testing.assert_allclose(surface, np.tile(expected, (60, 1)), atol=1e-3)
    assert 0 < cycles < 30


def test_optimality_conditions_on_a_larger_grid() -> None:
    """Off the bound, ∇⁴s is one constant in each unit, so the roughness is the sum of these × totals."""
    problem = country(200, 7, units=12, zoom=1)
    surface, cycles = problem.solve()
    bent = surface
    for _ in range(2):
        bent = ndimage.convolve(bent, CROSS, mode="constant") - bent * neighbours(problem.inside)
        bent *= problem.inside
    high = [(shares > 0) & (surface > 0.3 * (shares * surface).max()) for shares in problem.shares]
    multipliers = np.array([np.median(bent[cells]) for cells in high])
    assert multipliers @ problem.totals == pytest.approx(roughness(surface, problem.inside, 1, 1), rel=0.01)
    assert cycles < 40


CROSS = np.array([[0.0, 1, 0], [1, 0, 1], [0, 1, 0]])


def neighbours(inside: Flags) -> Floats:
    return np.asarray(ndimage.convolve(1.0 * inside, CROSS, mode="constant"))


@pytest.mark.parametrize("densities", [[7.0], [7.0, 7.0], [0.0, 0.0]])
@pytest.mark.parametrize("shape", [(1, 2), (90, 90)])
def test_an_even_density_stays_even(densities: list[float], shape: tuple[int, int]) -> None:
    labels = np.indices(shape)[1] * len(densities) // shape[1]
    np.testing.assert_allclose(drawn(labels, densities).solve()[0], densities[0], rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_size_of_the_counts_does_not_matter(scale: float) -> None:
    problem = country(16, 8)
    check(replace(problem, totals=problem.totals * scale), reference(problem) * scale)


def test_same_bits_on_any_number_of_threads(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(multigrid, "SLICE_NODES", 1000)
    problem = country(100, 9)
    with kernels.threads(3):
        threaded, _ = problem.solve()
    assert np.array_equal(threaded, problem.solve()[0])


def test_failure_to_converge_is_an_error(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(barrier, "MAX_STEPS", 2)
    with pytest.raises(PromiseError, match=r"did not converge.*--res"):
        country(16, 0).solve()


def test_impossible_totals_are_an_error() -> None:
    with pytest.raises(PromiseError, match="--res"):
        drawn(np.array([[0, 1], [0, 1]]), [1.0, 2.0], zoom=2).solve()


def test_roughness_of_a_cosine() -> None:
    """ρ = cos(πx/4) cos(πy/3) on [0, 4] × [0, 3] has no normal gradient, and ∇²ρ = −k²ρ."""
    x, y = (np.arange(200) + 0.5) / 50, (np.arange(600) + 0.5) / 200
    density = np.outer(np.cos(np.pi * y / 3), np.cos(np.pi * x / 4))
    expected = (np.pi**2 / 16 + np.pi**2 / 9) ** 2 * 12 / 4
    assert roughness(density, np.ones(density.shape, bool), 1 / 50, 1 / 200) == pytest.approx(expected, 1e-4)


def test_roughness_ignores_what_is_outside(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(roughness_module, "STRIP_CELLS", 1)
    random = np.random.default_rng(2)
    inside = random.random((25, 11)) < 0.7
    density = np.where(inside, random.random(inside.shape), np.nan)
    expected = 6 * linalg.norm(dense_laplacian(inside, 2, 3) @ density[inside]) ** 2
    assert roughness(density, inside, 2, 3) == pytest.approx(expected)
