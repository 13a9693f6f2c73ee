"""One job as a worker does it: whatever happens comes back as a result."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

from pycnocli.errors import Notices, PycnocliError
from pycnocli.files.scratch import owned_by
from pycnocli.job import Job


@dataclass(frozen=True)
class JobResult:
    status: Literal["ok", "failed", "skipped", "interrupted"]
    error: str = ""
    max_area_error: float | None = None
    max_mass_error: float | None = None
    seconds: float | None = None
    warnings: tuple[str, ...] = ()
    details: tuple[str, ...] = ()  # a line for each pass, and the traceback of a bug


# Is told of each job as it ends, by the job's number.
Listener = Callable[[int, JobResult], None]


def attempt(job: Job, threads: int, owner: str, checkpoint: Callable[[], None] = lambda: None) -> JobResult:
    """Do the job, on `threads` threads unless it names a number. `checkpoint` may raise to stop it."""
    from pycnocli.pipeline.progress import Progress
    from pycnocli.pipeline.run import run_job

    started, notices = time.perf_counter(), Notices(strict=job.options.strict)
    details: list[str] = []

    class Recorder(Progress):
        def phase(self, name: str, done: float) -> None:
            checkpoint()

        def detail(self, line: str) -> None:
            details.append(line)

    try:
        job = replace(job, options=replace(job.options, threads=job.options.threads or threads))
        with owned_by(owner):
            report = run_job(job, notices, Recorder())
        result = JobResult("ok", "", report["max_area_error"], report["max_mass_error"])
    except PycnocliError as error:
        result = JobResult("failed", str(error))
    except MemoryError:
        result = JobResult("failed", "out of memory; try a lower -j or --grid, or a coarser --res")
    except Exception as error:
        details += traceback.format_exc().splitlines()
        result = JobResult("failed", f"a bug in pycnocli: {error!r}; -v shows the traceback")
    seconds = time.perf_counter() - started
    return replace(result, seconds=seconds, warnings=tuple(notices.messages), details=tuple(details))
