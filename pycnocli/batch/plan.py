"""Where each job of a batch reads and writes."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from pycnocli.errors import PycnocliError, UsageError
from pycnocli.job import STANDARD, Job, Targets, default_targets
from pycnocli.options import SPECS, Options, flag

OUTPUTS = tuple(each.name for each in fields(Targets))
# The options that name a file to read.
FILE_OPTIONS = tuple(name for name, spec in SPECS.items() if spec.is_path)
STEM = "{stem}"


def plan_job(source: str, settings: Mapping[str, Any], folder: Path, only: str | None) -> Job:
    """The job for one input. `settings` has `columns`, the outputs and the options."""
    options = dict(settings)
    columns = tuple(dict.fromkeys(options.pop("columns")))
    named = {name: path for name in OUTPUTS if (path := options.pop(name, None)) is not None}
    if not columns and not options.get("equal"):
        raise UsageError("no column of counts is named; give -c, or fill in the manifest's column 'column'")
    if STANDARD in (source, *named.values(), *map(options.get, FILE_OPTIONS)):
        raise UsageError("the jobs of a batch cannot use standard input or output; name files, or use run")
    for name, path in {"INPUT": source, **{flag(name): path for name, path in named.items()}}.items():
        if not path:
            raise UsageError(f"{name} is empty; give the path of a file")
    usual = default_targets(source).named()
    stem = usual["density"].removesuffix("_density.tif")
    targets = usual | {name: path.replace(STEM, stem) for name, path in named.items()}
    if only:
        del targets["density" if only == "cartogram" else "cartogram"]
    placed = Targets(**{name: str(folder / path) for name, path in targets.items()})
    chosen = Options.of(**options)
    return Job(source, chosen.input.columns(columns), placed, chosen)


def finished_paths(job: Job) -> list[str]:
    """The files that the job leaves. With --pivot they are named after what its table holds."""
    if job.options.input.pivot:
        from pycnocli.pipeline.source import column_names

        with suppress(PycnocliError):  # the job will say what is wrong
            job = job.pivoted(column_names(job.input, job.columns, job.options.input))
    return job.paths()


def located(path: str, folder: Path) -> str:
    """`path` as seen from `folder`. What is no local path is left as it is, to be refused by its name."""
    return path if path == STANDARD or "://" in path else str(folder / path)


def with_absolute_paths(job: Job) -> Job:
    """The same job for a process with another working folder."""
    here = Path.cwd()
    targets = {name: located(path, here) for name, path in job.targets.named().items()}
    files = {name: located(path, here) for name, path in job.options.paths().items()}
    options = Options.of(**job.options.settings() | files)
    return Job(located(job.input, here), job.columns, Targets(**targets), options)
