"""Jobs on a Dask cluster that shares our file system.

Each worker is handed one job at a time. Dask blames a death on every task that the worker held, so a
map that exhausts its memory would otherwise take the jobs queued behind it along.
"""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pycnocli import __version__
from pycnocli.batch.attempt import JobResult, Listener, attempt
from pycnocli.batch.plan import with_absolute_paths
from pycnocli.errors import PycnocliError, UsageError
from pycnocli.files.scratch import new_owner, sweep
from pycnocli.job import Job
from pycnocli.text import excerpt, quoted

if TYPE_CHECKING:
    from distributed import Client, Future

# A scheduler that is there at all answers a new client within this time.
CONNECT_SECONDS = 5
# A busy scheduler may be slow to answer later on.
ANSWER_SECONDS = 30
# Long enough for a nanny to restart a worker, or for one that was started with the batch to join.
WORKERLESS_SECONDS = 30
# How often to look for workers that have come or gone.
POLL_SECONDS = 0.5
# A job whose worker dies gets one more. If that dies too, the job is the likely cause.
TRIES = 2


@dataclass(frozen=True)
class _Task:
    number: int
    owner: str
    future: Future


@contextmanager
def connect(address: str, warn: Callable[[str], None]) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask; install it with: pip install 'pycnocli[dask]'") from None
    # Dask logs tracebacks for the very failures that are reported here in a line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        # Dask's own timeout does not cover a port that accepts the call and then says nothing.
        client = _within(
            CONNECT_SECONDS,
            lambda: Client(address, timeout=CONNECT_SECONDS, set_as_default=False, name="pycnocli"),
        )
    except (ValueError, TypeError):
        raise UsageError(
            f"--scheduler takes an address like tcp://HOST:8786, not {quoted(address)}"
        ) from None
    except Exception:  # whatever is at the address may answer with anything
        raise PycnocliError(
            f"cannot reach a Dask scheduler at {excerpt(address)}; check --scheduler, and that it is running"
        ) from None
    try:
        yield Cluster(client, excerpt(address), warn)
    finally:
        with suppress(Exception):
            client.close(timeout=CONNECT_SECONDS)


def _within(seconds: float, dial: Callable[[], Client]) -> Client:
    outcome: futures.Future[Client] = futures.Future()

    def call() -> None:
        try:
            outcome.set_result(dial())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return outcome.result(seconds)


@dataclass(frozen=True)
class Cluster:
    client: Client
    address: str
    warn: Callable[[str], None]

    def run(self, jobs: Mapping[int, Job], most: int | None, listener: Listener) -> None:
        """Do the jobs in order, on as many workers as there are, or on at `most` so many."""
        waiting = deque(jobs)
        tries: Counter[int] = Counter()
        running: dict[str, _Task] = {}  # by the address of the worker
        news = threading.Event()

        def settle(worker: str) -> None:
            task = running.pop(worker)
            job = jobs[task.number]
            if result := _result(task.future):
                listener(task.number, result)
                return
            sweep(task.owner, job.paths())
            if tries[task.number] < TRIES:
                self.warn(f"lost the worker {worker}; trying {job.input} again")
                waiting.append(task.number)
            else:
                message = (
                    f"the worker died on each of {TRIES} tries; if memory ran out, give the workers more"
                )
                listener(task.number, JobResult("failed", message))

        while waiting or running:
            workers = self._workers() if running else self._await_workers()
            for worker in [each for each in running if each not in workers or running[each].future.done()]:
                settle(worker)
            for worker, threads in workers.items():
                if waiting and worker not in running and len(running) < (most or len(workers)):
                    number, owner = waiting.popleft(), new_owner()
                    tries[number] += 1
                    arguments = with_absolute_paths(jobs[number]), threads, owner, __version__
                    with self._speaking():
                        future = self.client.submit(
                            _work, *arguments, key=f"pycnocli-{owner}", workers=[worker]
                        )
                    future.add_done_callback(lambda _: news.set())
                    running[worker] = _Task(number, owner, future)
            news.wait(POLL_SECONDS if running else 0)
            news.clear()

    @contextmanager
    def _speaking(self) -> Iterator[None]:
        try:
            yield
        except Exception:  # which one depends on how far the client has got with closing itself
            raise PycnocliError(
                f"lost the Dask scheduler at {self.address}; restart it, and add --skip-existing"
            ) from None

    def _workers(self) -> dict[str, int]:
        """The number of threads of each worker."""
        with self._speaking():
            return self.client.nthreads(callback_timeout=ANSWER_SECONDS)

    def _await_workers(self) -> dict[str, int]:
        deadline = time.monotonic() + WORKERLESS_SECONDS
        while not (workers := self._workers()):
            if time.monotonic() > deadline:
                raise PycnocliError(
                    f"the Dask scheduler has had no workers for {WORKERLESS_SECONDS} s; "
                    f"start some with: dask worker {self.address}"
                )
            self.warn(f"the Dask scheduler has no workers; waiting up to {WORKERLESS_SECONDS} s for one")
            time.sleep(POLL_SECONDS)
        return workers


def _result(future: Future) -> JobResult | None:
    """None if the worker was lost."""
    from distributed import KilledWorker

    try:
        return future.result(timeout=ANSWER_SECONDS) if future.done() else None
    except (KilledWorker, futures.CancelledError, OSError):
        return None
    except Exception as error:
        advice = f"install pycnocli {__version__} for the scheduler and every worker"
        return JobResult("failed", f"the cluster could not run the job ({excerpt(error, 200)}); {advice}")
    finally:
        future.release()


def _work(job: Job, threads: int, owner: str, version: str) -> JobResult:
    """What a worker runs."""
    from distributed import get_worker

    if version != __version__:
        return JobResult("failed", f"the worker has pycnocli {__version__}; install {version} there too")
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_unwanted() -> None:
        """Dask cannot interrupt a task, even when its client has gone."""
        if task.state == "cancelled":
            raise PycnocliError("the batch was stopped")

    return attempt(job, threads, owner, stop_if_unwanted)
