from fractions import Fraction

from pycnocli.kernels import fused, fused_helper, helper

NEAR_ONE = 1 + 2.0**-30


@helper
def rounded_twice(x):
    return x * x - 1


@fused_helper
def perhaps_once(x):
    return x * x - 1


@fused
def both(x, y):
    return rounded_twice(x), perhaps_once(y)


def test_only_what_asks_for_it_is_fused():
    twice, once = both(NEAR_ONE, NEAR_ONE)
    assert twice == NEAR_ONE * NEAR_ONE - 1
    assert once in (twice, Fraction(NEAR_ONE) ** 2 - 1)  # not every processor can
