"""The default number of threads on a machine of 16 cores, under imitations of Linux's control groups."""

import os
from pathlib import Path

import pytest

from pycnocli import cores

V2 = "30 24 0:26 {root} {folder}/fs rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = "33 32 0:30 {root} {folder}/fs rw,relatime - cgroup cgroup rw,cpu,cpuacct"
OTHERS = "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n34 32 0:31 / {folder}/fs/set rw - cgroup cgroup rw,cpuset\n"


@pytest.fixture(autouse=True)
def machine(folder, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(cores, "PROCESS", folder)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


def v1(quota, group="."):
    return {f"{group}/cpu.cfs_quota_us": quota, f"{group}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("groups", "mount", "root", "files", "expected"),
    [
        ("0::/", V2, "/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", V2, "/", {"cpu.max": "max 100000"}, 16),
        ("0::/", V2, "/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", V2, "/", {"cpu.max": "6400000 100000"}, 16),
        ("0::/pod/a:b", V2, "/", {"pod/cpu.max": "250000 100000", "pod/a:b/cpu.max": "max 100000"}, 3),
        ("0::/pod/a", V2, "/", {"pod/a/cpu.max": "40000 10000", "pod/b/cpu.max": "1000 1000"}, 4),
        ("4:cpu,cpuacct:/docker/a\n3:cpuset:/", V1, "/docker/a", v1(500_000) | v1(1000, "set"), 5),
        ("4:cpu,cpuacct:/jobs/a\n0::/", V1, "/", v1(-1) | v1(600_000, "jobs/a"), 6),
        ("4:cpu,cpuacct:/", V1, "/", v1(-1), 16),
        ("0::/", V2, "/", {"cpu.max": "5 0"}, 16),
        ("nonsense", V2, "/", {}, 16),
    ],
)
def test_a_cpu_quota(folder, groups, mount, root, files, expected):
    Path("cgroup").write_text(groups + "\n")
    Path("mountinfo").write_text((OTHERS + mount).format(root=root, folder=folder) + "\n")
    for name, content in files.items():
        Path("fs", name).parent.mkdir(parents=True, exist_ok=True)
        Path("fs", name).write_text(f"{content}\n")
    assert cores.usable_cores() == expected


@pytest.mark.parametrize(("wish", "expected"), [("3", 3), ("4,2", 4), ("64", 16), ("0", 16), ("many", 16)])
def test_omp_num_threads(monkeypatch, wish, expected):
    monkeypatch.setenv("OMP_NUM_THREADS", wish)
    assert cores.usable_cores() == expected
