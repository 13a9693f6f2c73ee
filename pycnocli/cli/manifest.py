"""The cells of a manifest, parsed by the options of `run` that they stand for."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import click

from pycnocli.batch.plan import FILE_OPTIONS, located
from pycnocli.cli.run import run
from pycnocli.errors import Notices, UsageError
from pycnocli.files.tables.manifest import read_manifest

OPTIONS = {
    spelling.removeprefix("--"): option
    for option in run.params
    for spelling in option.opts
    if spelling.startswith("--")
}


def manifest_rows(path: str, notices: Notices) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """For each row: its name in messages, its input, and the parameters that its cells set."""
    manifest = read_manifest(path, OPTIONS, notices)
    for entry in manifest.entries:
        row = f"{manifest.source}, row {entry.number}"
        settings: dict[str, Any] = {}
        for title, cells in entry.cells.items():
            option = OPTIONS[title]
            try:
                settings[str(option.name)] = _value(option, cells, manifest.decimal)
            except click.BadParameter as error:
                raise UsageError(f"{row}, column '{title}': {error.message}") from None
        for name in settings.keys() & FILE_OPTIONS:
            settings[name] = located(settings[name], manifest.folder)
        yield row, located(entry.input, manifest.folder), settings


def _value(option: click.Parameter, cells: list[str], decimal: str) -> Any:
    if len(cells) > 1 and not option.multiple:
        raise click.BadParameter("it is given twice; remove one")
    if option.type is click.FLOAT or option.nargs > 1:
        cells = [cell.replace(decimal, ".") for cell in cells]
    values = [cell.replace(",", " ").split() if option.nargs > 1 else cell for cell in cells]
    return option.type_cast_value(click.Context(run), values if option.multiple else values[0])
