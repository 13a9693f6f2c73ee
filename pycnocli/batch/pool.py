"""Jobs in local processes.

Each worker holds one job at a time and has a pipe of its own, so the death of one is the failure of
one known job. The standard library's pools lose every job, or hang, when a worker is killed.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from pycnocli.batch.attempt import JobResult, Listener, attempt
from pycnocli.cores import usable_cores
from pycnocli.files.scratch import new_owner, sweep
from pycnocli.job import Job
from pycnocli.signals import heeded, uninterrupted

# Time enough for a stopped worker to undo a half-finished write. One in a long kernel is then killed.
GRACE_SECONDS = 2.0
# A forked worker inherits the imports and the tuning. Only Linux's system libraries are safe to fork.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"


def share_cores(cores: int, jobs: Mapping[int, Job], workers: int | None) -> tuple[int, int]:
    """How many workers, and how many threads for each, fill the cores and no more."""
    widest = max((job.options.threads or 1 for job in jobs.values()), default=1)
    workers = max(min(workers or cores // widest, len(jobs)), 1)
    return workers, max(cores // workers, 1)


def run_locally(
    jobs: Mapping[int, Job], workers: int | None, listener: Listener, initializer: Callable[[], object]
) -> None:
    """Do the jobs in order, `workers` at a time. A fresh interpreter calls `initializer` first."""
    workers, threads = share_cores(usable_cores(), jobs, workers)
    waiting = deque(jobs.items())
    pool: list[_Worker] = []
    try:
        while waiting or any(worker.task for worker in pool):
            while len(pool) < workers and len(waiting) > sum(not worker.task for worker in pool):
                with uninterrupted():
                    pool.append(_Worker(threads, initializer))
            for worker in pool:
                if waiting and not worker.task:
                    worker.begin(*waiting.popleft())
            ready = wait([worker.pipe for worker in pool])
            with uninterrupted():
                for worker in [worker for worker in pool if worker.pipe in ready]:
                    if not worker.collect(listener):
                        pool.remove(worker)
                        worker.reap(listener)
    finally:
        with uninterrupted():
            _stop(pool, listener)


class _Worker:
    def __init__(self, threads: int, initializer: Callable[[], object]) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        self.owner = new_owner()
        self.task: tuple[int, Job] | None = None
        self.began = 0.0
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, threads, self.owner, initializer))
        with far_end:
            self.process.start()

    def begin(self, number: int, job: Job) -> None:
        self.task, self.began = (number, job), time.perf_counter()
        with suppress(OSError):  # a death is noticed when the pipe is read
            self.pipe.send(job)

    def collect(self, listener: Listener) -> bool:
        """Pass on the worker's result. False if it has died instead."""
        try:
            result = self.pipe.recv()
        except (EOFError, OSError):
            return False
        assert self.task
        (number, _), self.task = self.task, None
        listener(number, result)
        return True

    def end(self, patience: float) -> None:
        """Make sure that nothing is left of the process, or of its temporary folders."""
        self.process.join(patience)
        self.process.kill()
        self.process.join()
        if self.task:
            sweep(self.owner, self.task[1].paths())

    def reap(self, listener: Listener) -> None:
        """Clear up after a death, and fail the job that it cut short."""
        self.end(GRACE_SECONDS)
        self.pipe.close()
        if self.task:
            seconds = time.perf_counter() - self.began
            listener(self.task[0], JobResult("failed", _cause(self.process.exitcode), seconds=seconds))


def _cause(status: int) -> str:
    if status >= 0:
        return f"the worker process died with status {status}"
    name = next((each.name for each in signal.Signals if each == -status), f"signal {-status}")
    advice = "; if memory ran out, try a lower -j" if name == "SIGKILL" else ""
    return f"the worker process was killed by {name}{advice}"


def _stop(pool: list[_Worker], listener: Listener) -> None:
    for worker in pool:
        worker.process.terminate()
    deadline = time.monotonic() + GRACE_SECONDS
    for worker in pool:
        worker.end(max(deadline - time.monotonic(), 0) if worker.task else 0)
    for worker in pool:
        with worker.pipe:
            if worker.task:  # it may have finished at the last moment
                worker.collect(listener)


def _serve(pipe: Connection, threads: int, owner: str, initializer: Callable[[], object]) -> None:
    """The life of a worker."""

    def unwind(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sys.unraisablehook = lambda _: None
        raise SystemExit

    def checkpoint() -> None:
        """A library may have swallowed that exception, or made another of it."""
        if signal.getsignal(signal.SIGTERM) is signal.SIG_IGN:
            raise SystemExit

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(GRACE_SECONDS)
        sweep(owner, job.paths() if job else ())
        os._exit(1)

    job: Job | None = None
    try:
        for number in heeded():
            # Ctrl-C and a hang-up reach every process, and the parent decides. CPU time is each one's own.
            if number != signal.SIGTERM:
                signal.signal(number, signal.SIG_DFL if number.name == "SIGXCPU" else signal.SIG_IGN)
        signal.signal(signal.SIGTERM, unwind)
        threading.Thread(target=follow_parent, daemon=True).start()
        if START_METHOD != "fork":
            initializer()
        while True:
            job = pipe.recv()
            result = attempt(job, threads, owner, checkpoint)
            checkpoint()
            pipe.send(result)
    except (SystemExit, EOFError, ConnectionError):
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
