"""Colour scales: the range that they span, their ticks, and the colour of a value."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps

from pycnocli.kernels import Flags, Floats
from pycnocli.plots.numbers import percent, round_down, round_up, written

SHADES = 255  # odd, so that a diverging scale has a middle
# Brewer's schemes darken steadily, so they survive grey print and colour blindness.
SEQUENTIAL = colormaps["YlGnBu"](np.linspace(0, 0.97, SHADES))
DIVERGING = colormaps["RdBu"](np.linspace(0.95, 0.05, SHADES))
WARM = colormaps["YlOrRd"](np.linspace(0.02, 0.97, SHADES))  # for --color-by, beside the density's own
# Neither is near any shade of the sequential scale.
ZERO, NULL = (0.98, 0.80, 0.76, 1.0), (0.88, 0.88, 0.88, 1.0)
LUMA, DARK = (0.299, 0.587, 0.114), 0.49  # on a darker fill, white has the better contrast

OUTLIERS = 0.01  # of the area at the low end, and of the count at the high end, may lie off the scale
# So may land that holds next to none of the count, such as Antarctica, if it is this far below the top.
EMPTY_SHARE, EMPTY_RATIO = 1e-4, 1e-3
LOG_FROM = 12.0  # a wider ratio would leave most of a linear map in its palest shades
VALUE_OUTLIERS = 0.02  # of the units, at each end of a scale for --color-by
VALUE_LOG_FROM = 30.0  # a rate reads better on a linear scale than a density does
YEARS = (1500, 2200)  # whole numbers in this range are written with no comma
LEAST_SPREAD = 0.02  # of the highest value; a narrower scale would paint rounding errors
LEAST_RESIDUAL = 1e-4  # likewise
RESIDUAL_OUTLIERS = 0.05  # of the area; a scale that held the extremes would leave the blur too pale to see
# The ticks of a residual scale that is too wide to be linear, as ratios to the mean. No pass goes beyond 10.
RESIDUAL_FACTORS = ((1.5, 2), (2, 4), (3, 10))


@dataclass(frozen=True)
class Scale:
    shades: Floats  # (SHADES, 4)
    low: float
    high: float
    log: bool
    ticks: dict[float, str]
    open_ends: tuple[bool, bool]  # whether any value lies below, and above
    marks_zero: bool = True

    def position(self, values: Floats) -> Floats:
        """From 0 at the low end to 1 at the high end."""
        values = np.clip(values, self.low, self.high)
        if self.log:
            return np.log(values / self.low) / np.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def colours(self, values: Floats) -> Floats:
        """RGBA. NaN has a colour of its own, and so may 0."""
        colours = self.shades[np.rint(np.nan_to_num(self.position(values)) * (SHADES - 1)).astype(int)]
        colours[(values == 0) & self.marks_zero] = ZERO
        colours[np.isnan(values)] = NULL
        return colours


def is_dark(colours: Floats) -> Flags:
    return colours[:, :3] @ LUMA < DARK


def density_scale(plateau: Floats, areas: Floats, surface: Floats) -> Scale:
    """One scale for the units' densities and for even samples of the smooth surface."""
    plateau, areas, surface = plateau[plateau > 0], areas[plateau > 0], surface[surface > 0]
    low = _quantile(plateau, OUTLIERS, areas)
    empty, high = (_quantile(plateau, share, plateau * areas) for share in (EMPTY_SHARE, 1 - OUTLIERS))
    low = min(max(low, min(empty, EMPTY_RATIO * high)), high)
    log = bool(high / low >= LOG_FROM)
    if len(surface):
        # Near a sparse unit's border a surface may dive by many decades, which says little.
        least, most = np.quantile(surface, [OUTLIERS, 1 - OUTLIERS]).tolist()
        low, high = min(low, max(least, low / 2)), max(high, most)
    if log:
        high = round_up(high)
        low = round_down(low)
        ticks = _log_ticks(low, high)
    else:
        ticks = _linear_ticks(low, high)
        low, high = ticks[0], ticks[-1]
    ends = _open_ends(np.concatenate([plateau, surface]), low, high)
    return Scale(SEQUENTIAL, low, high, log, {tick: written(tick) for tick in ticks}, ends)


def value_scale(values: Floats) -> Scale:
    """A scale for any numbers. If they have both signs it diverges, and is palest at 0."""
    low = float(np.quantile(values, VALUE_OUTLIERS, method="lower"))
    high = float(np.quantile(values, 1 - VALUE_OUTLIERS, method="higher"))
    if low == high:
        low, high = float(values.min()), float(values.max())
    diverges = values.min() < 0 < values.max()
    # Logarithmic only if most values would otherwise crowd into the palest fifth.
    if log := bool(not diverges and 0 < VALUE_LOG_FROM * low <= high and np.median(values) < high / 5):
        low, high = round_down(low), round_up(high)
        ticks = _log_ticks(low, high)
    else:
        reach = max(abs(low), abs(high))
        ticks = _even_ticks(-reach, reach) if diverges else _even_ticks(low, high)
        low, high = ticks[0], ticks[-1]
    are_years = YEARS[0] <= low and high <= YEARS[1] and not (values % 1).any()
    labels = {tick: f"{tick:g}" if are_years else written(tick, 9).replace("-", "−") for tick in ticks}
    if diverges:
        labels = {tick: "+" * (tick > 0) + label for tick, label in labels.items()}
    shades = DIVERGING[::-1] if diverges else WARM if high > 0 else WARM[::-1]
    return Scale(shades, low, high, log, labels, _open_ends(values, low, high), marks_zero=False)


def residual_scale(ratios: Floats, areas: Floats) -> Scale:
    """A scale for densities over their mean, white at 1, and labelled with their difference from it."""
    reach = _quantile(np.abs(np.log(ratios)), 1 - RESIDUAL_OUTLIERS, areas)
    spread = round_up(max(math.expm1(reach), LEAST_RESIDUAL))
    if log := spread > 0.5:
        wide_enough = (pair for pair in RESIDUAL_FACTORS if math.log(pair[1]) >= reach)
        half, whole = next(wide_enough, RESIDUAL_FACTORS[-1])
        ticks = [1 / whole, 1 / half, 1, half, whole]
    else:
        ticks = [1 + spread * step / 2 for step in range(-2, 3)]
    labels = {tick: percent(tick - 1) for tick in ticks}
    return Scale(DIVERGING, ticks[0], ticks[-1], log, labels, _open_ends(ratios, ticks[0], ticks[-1]))


def _quantile(values: Floats, share: float, weights: Floats) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def _open_ends(values: Floats, low: float, high: float) -> tuple[bool, bool]:
    return bool(values.min() < low - 1e-6 * abs(low)), bool(values.max() > high + 1e-6 * abs(high))


def _log_ticks(low: float, high: float) -> list[float]:
    digits = (1, 2, 5) if high / low <= 2500 and low >= 1e-3 and high < 1e6 else (1,)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks = [float(f"{digit}e{power}") for power in powers for digit in digits]
    ticks = [tick for tick in ticks if low <= tick <= high]
    return ticks if len(ticks) > 2 else sorted({low, *ticks, high})


def _linear_ticks(low: float, high: float) -> list[float]:
    pad = max(LEAST_SPREAD * high - (high - low), 0) / 2
    return _even_ticks(low - pad, high + pad)


def _even_ticks(low: float, high: float) -> list[float]:
    step = round_up((high - low or abs(high) or 1) / 6)
    first = math.floor(low / step)
    return [step * k for k in range(first, max(math.ceil(high / step), first + 1) + 1)]
