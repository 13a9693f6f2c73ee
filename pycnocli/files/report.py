"""Read back the report of a run, without trusting it."""

from __future__ import annotations

import json
from typing import Any

from pycnocli.errors import InputError
from pycnocli.files.sources import read_bytes, reading, source_name


def read_report(path: str) -> dict[str, Any]:
    with reading(path):
        content = read_bytes(path)
    try:
        report = json.loads(content)
        if isinstance(report["options"], dict) and isinstance(report["crs"], str):
            return dict(report)
    except (ValueError, LookupError, TypeError, RecursionError):
        pass
    raise InputError(f"{source_name(path)} is not a report; give the file that 'pycnocli run --report' wrote")
