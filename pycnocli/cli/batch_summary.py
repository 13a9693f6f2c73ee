"""The jobs of one batch and how each ended, on the terminal and in summary.csv."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pycnocli.batch.attempt import JobResult
from pycnocli.batch.cluster import connect
from pycnocli.batch.plan import finished_paths, plan_job
from pycnocli.batch.pool import run_locally
from pycnocli.cli.manifest import manifest_rows
from pycnocli.cli.startup import tune
from pycnocli.cli.terminal import Terminal
from pycnocli.errors import UsageError, counted
from pycnocli.files.batch_folder import SUMMARY, all_exist, check_clashes, make_folders, write_summary
from pycnocli.job import Job
from pycnocli.signals import uninterrupted
from pycnocli.text import printable

UNFINISHED = JobResult("interrupted", "the batch stopped first; run it again with --skip-existing")


@dataclass
class SummaryRow:
    name: str  # tells the job from others with the same input
    job: Job
    quiet: bool
    verbose: bool
    result: JobResult = UNFINISHED


class BatchSummary:
    def __init__(self, folder: str, screen: Terminal) -> None:
        self.folder, self.screen = Path(folder), screen
        self.rows: list[SummaryRow] = []

    @property
    def has_failures(self) -> bool:
        return any(row.result.status == "failed" for row in self.rows)

    def plan(
        self, sources: Sequence[str], manifest: str | None, settings: Mapping[str, Any], only: str | None
    ) -> None:
        """Make every job, or refuse them all."""

        def add(name: str, source: str, quiet: bool, verbose: bool, **settings: Any) -> None:
            self.rows.append(SummaryRow(name, plan_job(source, settings, self.folder, only), quiet, verbose))

        for source in sources:
            add(source, source, **settings)
        for place, source, cells in manifest_rows(manifest, self.screen.notices) if manifest else ():
            try:
                add(f"{source} ({place})", source, **{**settings, **cells})
            except UsageError as error:
                raise UsageError(f"{place}: {error}") from None
        outputs = [(row.name, path) for row in self.rows for path in row.job.paths()]
        inputs = [path for row in self.rows for path in row.job.inputs()]
        check_clashes([("the batch", str(self.folder / SUMMARY)), *outputs], [*inputs, manifest or "-"])

    def run(self, skip_existing: bool, workers: int | None, scheduler: str | None) -> None:
        with ExitStack() as stack:
            run = partial(run_locally, initializer=tune)
            if scheduler:
                run = partial(stack.enter_context(connect(scheduler, self.screen.notices.warn)).run)
            make_folders(self.folder, [path for row in self.rows for path in row.job.paths()])
            stack.callback(self._sum_up)
            for row in self.rows:
                if skip_existing and all_exist(finished_paths(row.job)):
                    row.result = JobResult("skipped")
            self._show_progress()
            jobs = {number: row.job for number, row in enumerate(self.rows) if row.result is UNFINISHED}
            run(jobs, workers, self._record)

    def _record(self, number: int, result: JobResult) -> None:
        row = self.rows[number]
        row.result = result
        if not row.quiet:
            for detail in result.details if row.verbose else ():
                self.screen.say(f"{row.name}: {detail}")
            for warning in result.warnings:
                self.screen.warn(_about(row, warning))
        if result.status == "failed":
            self.screen.error(_about(row, result.error))
        elif not row.quiet:
            errors = {"area": result.max_area_error, "mass": result.max_mass_error}
            figures = [
                f"worst {kind} error {error:.2g}" for kind, error in errors.items() if error is not None
            ]
            self.screen.say(f"{row.name}: {', '.join([*figures, f'{result.seconds:.1f} s'])}")
        self._show_progress()

    def _show_progress(self) -> None:
        if not self.screen.stopped_by:
            done = sum(row.result is not UNFINISHED for row in self.rows)
            self.screen.phase(f"{done:,} of {counted(len(self.rows), 'job')}", done / len(self.rows))

    def _sum_up(self) -> None:
        with uninterrupted():
            write_summary(self.folder, map(_cells, self.rows))
        tally = Counter(row.result.status for row in self.rows)
        counts = ", ".join(f"{number:,} {status}" for status, number in tally.most_common())
        self.screen.say(f"{counted(len(self.rows), 'job')}: {counts}; see {self.folder / SUMMARY}")


def _about(row: SummaryRow, message: str) -> str:
    """The message, led by the job's name unless it starts with that."""
    name = printable(row.name)
    absolute = printable(Path(row.job.input).absolute())  # as a Dask worker knows it
    if message.startswith(absolute):
        message = printable(row.job.input) + message.removeprefix(absolute)
    return message if message.startswith((f"{name} ", f"{name}:")) else f"{name}: {message}"


def _cells(row: SummaryRow) -> tuple[object, ...]:
    result = row.result
    seconds = None if result.seconds is None else f"{result.seconds:.3f}"
    message = " | ".join(filter(None, (result.error, *result.warnings)))
    return row.job.input, result.status, result.max_area_error, result.max_mass_error, seconds, message
