"""How many cores this process may keep busy."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def usable_cores() -> int:
    """The least of the CPU affinity, a container's CPU quota rounded up, and OMP_NUM_THREADS."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    wish = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    limits += [int(wish)] if wish.isdecimal() else []
    with suppress(OSError, ValueError):  # only Linux has control groups
        limits += map(_quota, _control_groups())
    return min(limit for limit in limits if limit > 0)


def _control_groups() -> Iterator[Path]:
    """The folders of the groups that limit our CPU time: our own, and those above it that can be seen."""
    own = {}
    for line in _lines("cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines("mountinfo"):
        _, _, _, root, mount, *_ = line.split(" ")
        *_, kind, _, options = line.split(" ")
        if kind in own and (kind == "cgroup2" or "cpu" in options.split(",")):
            # A container may have its own group mounted as the root.
            below = own[kind].relative_to(root) if own[kind].is_relative_to(root) else PurePosixPath()
            yield from (Path(mount, group) for group in (below, *below.parents))


def _lines(name: str) -> list[str]:
    return os.fsdecode((PROCESS / name).read_bytes()).splitlines()


def _quota(group: Path) -> int:
    """In cores; not positive if there is none. Version 2 has one file, and version 1 two."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError, ZeroDivisionError):
            allowed, period = " ".join((group / name).read_text() for name in names).split()
            return math.ceil(int(allowed) / int(period))
    return 0
