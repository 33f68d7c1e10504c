"""How many cores a solve takes by itself."""

import os

import pytest

from pyomo_mal.options import Options
from pyomo_mal.running import cores


@pytest.mark.parametrize(
    ("options", "variable", "expected"),
    [
        ({}, None, 6),
        ({}, "1", 1),
        ({}, " 4,2", 4),
        ({}, "32", 6),
        ({}, "", 6),
        ({}, "0", 6),
        ({}, "many", 6),
        ({"workers": "auto"}, "1", 6),
        ({"workers": 1}, None, 1),
        ({"workers": 4}, None, 1),
        ({"workers": "auto", "executor": object()}, None, 1),
    ],
)
def test_only_the_default_obeys_omp_num_threads(options, variable, expected, monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 6)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if variable is not None:
        monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert cores.allowed_cores(Options(**options)) == expected


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        (None, {}, 6),
        ("0::/", {"cpu.max": "max 100000"}, 6),
        ("0::/", {"cpu.max": "250000 100000"}, 2),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "1600000 100000"}, 6),
        ("0::/pod/job", {"pod/cpu.max": "300000 100000", "pod/job/cpu.max": "400000 100000"}, 3),
        ("3:cpuset:/\n1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 6),
        ("2:cpu,cpuacct:/docker/a", {"cpu,cpuacct/cpu.cfs_quota_us": "4", "cpu,cpuacct/cpu.cfs_period_us": "2"}, 2),
        ("garbled", {}, 6),
    ],
)
def test_affinity_and_the_quota_of_a_container(groups, files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.usable_cores(tmp_path) == expected
