"""Round numbers, and how a legend writes them."""

from __future__ import annotations

import math

import numpy as np

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_NAMED_POWERS = {12: "trillion", 9: "billion", 6: "million"}


def round_down(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is not above `value`."""
    return max(number for number in _round_numbers(value) if number <= value * (1 + 1e-9))


def round_up(value: float) -> float:
    return min(number for number in _round_numbers(value) if number >= value * (1 - 1e-9))


def _round_numbers(value: float) -> list[float]:
    power = math.floor(math.log10(value))
    return [float(f"{digit}e{power}") for digit in (1, 2, 5, 10)]


def written(value: float, digits: int = 6) -> str:
    """'0.002', '12,500', '2.5 million', '5×10⁻⁷'."""
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    value, power = float(f"{mantissa}e{exponent}"), int(exponent)
    if not -4 <= power < 15:
        return f"{float(mantissa):g}×10{str(power).translate(_SUPERSCRIPTS)}".removeprefix("1×")
    for least, name in _NAMED_POWERS.items():
        if power >= least:
            return f"{value / 10**least:g} {name}"
    return f"{value:,.0f}" if value.is_integer() else np.format_float_positional(value)


def percent(share: float) -> str:
    """A difference with its sign: '+20%', '0', '−0.5%'."""
    return f"{'+' if share > 0 else '−'}{written(100 * abs(share), 2)}%" if share else "0"
