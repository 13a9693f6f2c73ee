"""Compiling loops with numba, and spreading them over threads.

Kernels release the GIL and run on an ordinary thread pool. Unlike numba's own parallel loops that
is quick to compile and safe to fork, and each thread writes only its own slice of the result, so
no bit depends on the number of threads. A kernel calls only kernels of its own file, because the
cache does not notice a change in another. It cannot allocate an array, so its caller gives it any scratch.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from pycnocli.cores import usable_cores
from pycnocli.kernel_cache import keep_on_disk

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Index = int | np.uint64  # in a kernel, an unsigned one spares the test for counting from the end

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

# Several slices for each thread even out their unequal costs.
SLICES_PER_THREAD = 4

_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)
_unwanted: ContextVar[threading.Event | None] = ContextVar("unwanted", default=None)


def kernel(function: F, *, fuse: bool = False) -> F:
    """Compile on first use, and cache on disk wherever a cache folder can be written."""
    dispatcher = numba.njit(nogil=True, **_flags(fuse))(function)
    keep_on_disk(dispatcher)
    return cast(F, dispatcher)


def helper(function: F, *, fuse: bool = False) -> F:
    """A small function that only kernels call, and that is compiled into them."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "forceinline": True}
    return cast(F, numba.njit(**options, **_flags(fuse))(function))


def fused(function: F) -> F:
    """A kernel in which a * b + c may be one instruction, rounded once. Not for exact predicates."""
    return kernel(function, fuse=True)


def fused_helper(function: F) -> F:
    return helper(function, fuse=True)


def _flags(fuse: bool) -> dict[str, Any]:
    return {
        "error_model": "numpy",
        "fastmath": {"contract"} if fuse else False,  # unset, it is inherited from the first caller compiled
        "no_cfunc_wrapper": True,
        "no_rewrites": True,  # of expressions on whole arrays, of which there are none
        "_nrt": False,  # numba's runtime, which counts references to each array and takes time to start
    }


def sum_by(groups: Ints, values: Floats, size: int = 0) -> Floats:
    """The sum of the values in each group: `np.bincount`, but in floats even if there are none."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


@contextmanager
def threads(number: int | None) -> Iterator[None]:
    """Let `in_slices` use this many threads; None is every usable core."""
    number = number or usable_cores()
    with ThreadPoolExecutor(max(number - 1, 1), initializer=lambda: _pool.set(None)) as pool:
        token = _pool.set((pool, number) if number > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)
            pool.shutdown(cancel_futures=True)


def in_parallel(work: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Map over the threads, the caller's among them. Work that is already shared out stays where it is."""
    if (unwanted := _unwanted.get()) and unwanted.is_set():
        raise CancelledError
    pool, number = _pool.get() or (None, 1)
    if not pool or len(items) < 2:
        return list(map(work, items))
    # A helper stays queued while its thread is busy elsewhere, so both of these must end up empty.
    waiting = deque((place, partial(work, item)) for place, item in enumerate(items))
    results: dict[int, T] = {}

    def take_turns() -> None:
        token = _pool.set(None)
        try:
            while True:
                try:
                    place, task = waiting.popleft()
                except IndexError:
                    return
                results[place] = task()
        finally:
            waiting.clear()
            _pool.reset(token)

    helpers = [pool.submit(take_turns) for _ in range(min(number, len(items)) - 1)]
    try:
        take_turns()
    finally:
        begun = [each for each in helpers if not each.cancel()]
    for each in begun:
        each.result()
    return [results.pop(place) for place in range(len(items))]


def in_slices(work: Callable[..., T], size: int, *arguments: Any, least: int = 2048) -> list[T]:
    """Call `work(start, stop, *arguments)` on slices of range(size) of at least `least` items."""
    pool, number = _pool.get() or (None, 1)
    slices = max(min(size // least, number * SLICES_PER_THREAD), 1) if pool else 1
    cuts = [size * k // slices for k in range(slices + 1)]
    return in_parallel(lambda span: work(*span, *arguments), list(pairwise(cuts)))


@contextmanager
def ahead(work: Callable[[Any], T], items: Sequence[Any]) -> Iterator[Iterator[T]]:
    """`map`, worked out in turn on one of the threads while the caller does something else.

    An error is raised in the place of its result. Work that the block leaves unfinished ends at its next
    `in_parallel`.
    """
    pool, _ = _pool.get() or (None, 1)
    if not pool:
        yield map(work, items)
        return
    futures, unwanted = [Future[T]() for _ in items], threading.Event()

    def in_turn() -> None:
        token = _unwanted.set(unwanted)
        try:
            for item, future in zip(items, futures, strict=True):
                future.set_result(*in_parallel(work, [item]))
        except BaseException as error:
            future.set_exception(error)
        finally:
            _unwanted.reset(token)

    try:
        pool.submit(in_turn)
        yield (future.result() for future in futures)
    finally:
        unwanted.set()


@contextmanager
def on_compiling(callback: Callable[[], None]) -> Iterator[None]:
    """Call back whenever a kernel is not in the cache and must be compiled."""

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            callback()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
