"""How much each kind of weight holds, estimated from the units' counts, and how well that explains them.

A unit's expected count is the sum, over the kinds, of a coefficient times its amount of that kind.
The coefficients are the most probable ones under a quasi-likelihood and a wide log-normal prior.
The prior counts for as much as the data scatter, so an exact relation is found exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pycnocli.kernels import Floats

# The variance of a count is its mean to this power: between Poisson's 1, which would let the
# cities decide everything, and the gamma's 2, which would let the deserts.
POWER = 1.5
PRIOR_WIDTH = 2.0  # of a coefficient's logarithm: a factor of fifty either way is no great surprise
MOST_STEPS, SETTLED = 300, 1e-8
DAMPING = 0.7  # full steps of Fisher's scoring can swing about the optimum
NEGLIGIBLE = 1e-7  # of the total: a kind that is fitted less holds nothing
SPARE_UNITS = 4  # with fewer than this beyond the coefficients, a good or a bad fit may be chance
LEVEL = 1e-3  # a misplaced share so small that there is nothing to explain


@dataclass(frozen=True)
class Fit:
    coefficients: Floats  # the count for one of each kind
    shares: Floats  # of the total, that each kind is expected to hold
    misplaced: float  # the share of the count that the weights alone would put in the wrong unit
    misplaced_by_area: float  # the same for one density everywhere
    explained: float | None  # the share of that error which the weights remove; None if it cannot be told


def fit(counts: Floats, amounts: Floats, prior: Floats, areas: Floats) -> Fit:
    """`amounts` has a row for each unit and a column for each kind. `prior` is the shares to expect."""
    known = ~np.isnan(counts)
    total, amounts, areas = counts[known].sum(), amounts[known], areas[known]
    wanted, sums = counts[known] / total, amounts.sum(axis=0)
    present, shares = sums > 0, np.zeros(len(sums))
    parts = amounts[:, present] / sums[present]
    reached = parts.any(axis=1)
    shares[present] = prior[present] / prior[present].sum()
    if present.sum() > 1 and wanted[reached].any():
        shares[present] = _most_probable(wanted[reached], parts[reached], shares[present])

    misplaced, by_area = (
        float(np.abs(guess - wanted).sum() / 2) for guess in (parts @ shares[present], areas / areas.sum())
    )
    spare, explained = len(wanted) - max(int(present.sum()), 1), None
    if spare >= SPARE_UNITS and max(misplaced, by_area) > LEVEL:
        chance = np.sqrt((len(wanted) - 1) / spare)  # every further coefficient gains something
        explained = float(1 - chance * misplaced / max(by_area, LEVEL))
    coefficients = np.divide(total * shares, sums, out=np.zeros(len(sums)), where=present)
    return Fit(coefficients, shares, misplaced, by_area, explained)


def _most_probable(counts: Floats, parts: Floats, prior: Floats) -> Floats:
    """The share of the count that each column of `parts` holds, by Fisher's scoring on its logarithm."""
    units, kinds = parts.shape
    counts, parts = counts * (units / counts.sum()), parts * units
    logarithms = np.log(prior)
    for _ in range(MOST_STEPS):
        held = parts * np.exp(logarithms)
        expected = np.maximum(held.sum(axis=1), 1e-100)
        scatter = _deviance(counts, expected) / max(units - kinds, 1)
        pull = max(scatter, NEGLIGIBLE**2) / PRIOR_WIDTH**2
        weighted = held * expected[:, None] ** -POWER
        curvature = np.einsum("uk,ul->kl", weighted, held) + pull * np.eye(kinds)
        slope = np.einsum("uk,u->k", weighted, counts - expected) - pull * (logarithms - np.log(prior))
        step = np.linalg.lstsq(curvature, slope, rcond=1e-18)[0]
        step *= DAMPING / max(np.abs(step).max() / PRIOR_WIDTH, 1)
        logarithms += step
        if np.abs(step * np.exp(logarithms)).max() < SETTLED:
            break
    shares = np.exp(logarithms)
    shares[shares < NEGLIGIBLE * shares.sum()] = 0
    return shares / shares.sum()


def _deviance(counts: Floats, expected: Floats) -> float:
    """Tweedie's, as it is for the power 1.5."""
    return float((4 * (np.sqrt(counts) - np.sqrt(expected)) ** 2 / np.sqrt(expected)).sum())
