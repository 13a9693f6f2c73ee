import threading
import weakref
from fractions import Fraction

import pytest

from pycnocli.kernels import ahead, fused, fused_helper, helper, in_parallel, threads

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


@pytest.mark.parametrize("number", [1, 2, 5])
def test_shared_work_keeps_its_order_and_may_share_out_more(number):
    with threads(number):
        assert in_parallel(lambda n: sum(in_parallel(abs, range(n))), range(50)) == [
            n * (n - 1) // 2 for n in range(50)
        ]


@pytest.mark.parametrize("fails_here", [False, True])
def test_an_error_on_either_thread_reaches_the_caller(fails_here):
    both_at_work, caller = threading.Barrier(2), threading.current_thread()

    def work(_):
        both_at_work.wait()
        return 1 // ((threading.current_thread() is caller) != fails_here)

    with threads(2), pytest.raises(ZeroDivisionError):
        in_parallel(work, range(2))


@pytest.mark.parametrize("number", [1, 2])
def test_work_done_ahead_gives_results_and_errors_in_turn(number):
    with threads(number), ahead(lambda x: 6 // x, [1, 2, 0, 3]) as results:
        assert (next(results), next(results)) == (6, 3)
        with pytest.raises(ZeroDivisionError):
            next(results)


def test_shared_work_is_let_go_of_while_the_other_thread_is_busy():
    done = threading.Event()
    with threads(2), ahead(lambda _: done.wait(), [1]):
        arguments = {1, 2}
        results = in_parallel(arguments.union, [[3], [4]])
        watched = [weakref.ref(arguments), *map(weakref.ref, results)]
        del arguments, results
        alive = [each() for each in watched]
        done.set()
    assert alive == [None] * 3


def test_work_done_ahead_ends_when_nobody_waits_for_it():
    begun, taken = threading.Event(), []

    def endless(item):
        taken.append(item)
        begun.set()
        while True:
            in_parallel(abs, [item])

    with threads(2), ahead(endless, [1, 2]):
        begun.wait()
        assert in_parallel(abs, [-1, -2]) == [1, 2]
    assert taken == [1]
