"""Jobs on a Dask cluster that shares our file system. Dask chooses where and when each runs."""

from __future__ import annotations

import logging
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from pycnocli import __version__
from pycnocli.batch.attempt import JobResult, Listener, attempt
from pycnocli.batch.plan import with_absolute_paths
from pycnocli.errors import PycnocliError, UsageError
from pycnocli.files.scratch import new_owner, sweep
from pycnocli.job import Job
from pycnocli.text import excerpt, quoted

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")

# A scheduler that is there at all answers a new client within this time.
CONNECT_SECONDS = 5
# A busy scheduler may be slow to answer later on.
ANSWER_SECONDS = 30
# Long enough for a nanny to restart a worker, or for one that was started with the batch to join.
WORKERLESS_SECONDS = 30
# Dask's own setting for that time, which a cluster whose workers queue for machines will want longer.
WORKERLESS_SETTING = "distributed.scheduler.no-workers-timeout"
# How often to look for workers that have gone or paused. Dask's workers report as often.
POLL_SECONDS = 0.5

KILLED = JobResult("failed", "each worker that took it died; if memory ran out, give the workers more")

# A worker's jobs take turns, with all its threads each: GDAL's and matplotlib's settings are the process's.
_turn = threading.Lock()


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


def _within(seconds: float, ask: Callable[[], T]) -> T:
    outcome: futures.Future[T] = futures.Future()

    def call() -> None:
        try:
            outcome.set_result(ask())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return outcome.result(seconds)


@dataclass
class Cluster:
    client: Client
    address: str
    warn: Callable[[str], None]
    _owner: str = field(default_factory=new_owner)
    _last_able: float = field(default_factory=time.monotonic)  # when a worker last could take or do a job
    _paused: dict[str, float] = field(default_factory=dict)  # each one's last report when we noticed

    def run(self, jobs: Mapping[int, Job], most: int | None, listener: Listener) -> None:
        """Do the jobs, all at once or at `most` so many at a time."""
        killed = self._gather(jobs, most or len(jobs), listener)
        if len(killed) > 1:  # Dask blames a death on all that the worker held, the waiting jobs too
            killed = self._gather({number: jobs[number] for number in killed}, 1, listener)
        for number in killed:
            listener(number, KILLED)
        sweep(self._owner, [path for job in jobs.values() for path in job.paths()])

    def _gather(self, jobs: Mapping[int, Job], most: int, listener: Listener) -> list[int]:
        """Pass on each job's result. Returns those that Dask gave up on because their workers died."""
        unsent, killed, next_look = deque(jobs), [], 0.0
        sent: dict[object, tuple[int, Future]] = {}
        done: queue.SimpleQueue[Future] = queue.SimpleQueue()

        def settle(key: object, result: JobResult | None) -> None:
            number, future = sent.pop(key)
            future.release()
            if result is None:
                unsent.appendleft(number)
            elif result is KILLED:
                killed.append(number)
            else:
                listener(number, result)

        while unsent or sent:
            while unsent and len(sent) < most:
                number = unsent.popleft()
                future = self._submit(number, jobs[number])
                future.add_done_callback(done.put)
                sent[future.key] = number, future
            with suppress(queue.Empty):
                if (future := done.get(timeout=POLL_SECONDS)).key in sent:
                    settle(future.key, _result(future))
            if sent and time.monotonic() > next_look:
                for key in self._stranded() & sent.keys():
                    settle(key, None)
                next_look = time.monotonic() + POLL_SECONDS
        return killed

    def _submit(self, number: int, job: Job) -> Future:
        arguments = with_absolute_paths(job), self._owner, __version__
        with self._speaking():
            return self.client.submit(
                _work, *arguments, key=f"pycnocli-{os.urandom(16).hex()}", priority=-number
            )

    def _stranded(self) -> set[object]:
        """The tasks that wait on workers that are paused for memory, from which Dask never takes the last."""
        with self._speaking():
            workers = _within(ANSWER_SECONDS, lambda: self.client.scheduler_info(n_workers=-1))["workers"]
        self._paused = {
            address: self._paused.get(address, worker["last_seen"])
            for address, worker in workers.items()
            if worker["status"] == "paused"
        }
        # Only a report from after the pause shows that no job is under way.
        stalled = [
            address
            for address, noticed in self._paused.items()
            if workers[address]["last_seen"] > noticed
            and not workers[address]["metrics"]["task_counts"].get("executing")
        ]
        if len(stalled) < len(workers):
            self._last_able = time.monotonic()
        else:
            self._wait_for_workers(are_paused=bool(workers))
        if not stalled:
            return set()
        with self._speaking():
            held = _within(ANSWER_SECONDS, self.client.processing)
        return {key for address in stalled for key in held.get(address, ())}

    def _wait_for_workers(self, are_paused: bool) -> None:
        from dask import config, utils

        patience = utils.parse_timedelta(config.get(WORKERLESS_SETTING, None) or WORKERLESS_SECONDS)
        lack, remedy = "no workers", f"start some with: dask worker {self.address}"
        if are_paused:
            lack, remedy = "only workers that are paused for memory", "restart them, with more"
        if time.monotonic() - self._last_able > patience:
            raise PycnocliError(f"the Dask scheduler has had {lack} for {patience:g} s; {remedy}")
        self.warn(f"the Dask scheduler has {lack}; waiting up to {patience:g} s")

    @contextmanager
    def _speaking(self) -> Iterator[None]:
        try:
            if self.client.status != "running":  # and would answer from memory
                raise ConnectionError
            yield
        except Exception:  # which one depends on how far the client has got with closing itself
            raise PycnocliError(
                f"lost the Dask scheduler at {self.address}; restart it, and add --skip-existing"
            ) from None


def _result(future: Future) -> JobResult | None:
    """None if it was lost on its way here, or in a restart of the cluster."""
    from distributed import KilledWorker

    try:
        return future.result(timeout=ANSWER_SECONDS)
    except KilledWorker:
        return KILLED
    except Exception as error:
        if future.status != "error":
            return None
        advice = f"install pycnocli {__version__} for the scheduler and every worker"
        return JobResult("failed", f"the cluster could not run the job ({excerpt(error, 200)}); {advice}")


def _work(job: Job, owner: str, version: str) -> JobResult:
    """What a worker runs."""
    from distributed import get_worker

    if version != __version__:
        return JobResult("failed", f"the worker has pycnocli {__version__}; install {version} there too")
    # Dask cannot interrupt a task, and only the worker's inner state shows that its client has gone.
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def stop_if_unwanted() -> None:
        if task.state == "cancelled":
            raise PycnocliError("the batch was stopped")

    with _turn:
        return attempt(job, worker.state.nthreads, owner, stop_if_unwanted)
