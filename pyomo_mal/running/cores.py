"""Counts the cores that a solve may use when the user gives no number of workers."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from pyomo_mal.options import Options

_MOST_CORES = 8  # each needs the memory of a subproblem, and a search seldom has more independent ones


def allowed_cores(options: Options) -> int:
    """Returns the number of cores to use unasked. It is 1 if `workers` or `executor` says where work runs."""
    if options.executor is not None or isinstance(options.workers, int):
        return 1
    cores = min(usable_cores(), _MOST_CORES)
    if options.workers == "auto":
        return cores
    outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()  # a list has a number for each nested level
    if outermost.isdecimal() and int(outermost) > 0:
        return min(cores, int(outermost))
    return cores


def usable_cores(root: Path = Path("/")) -> int:
    """Counts the cores that this process may run on, as far as its container's quota pays for them in full."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.floor(min([cores, *_quotas(root)])))


def _quotas(root: Path) -> Iterator[float]:
    """Yields the limit in cores of each Linux control group, of version 1 or 2, that holds this process."""
    for folder in _control_groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # the other version's files, or "max" for no limit
                quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
                if quota > 0 and period > 0:
                    yield quota / period


def _control_groups(root: Path) -> Iterator[Path]:
    """Yields the folders of the process's groups and of all above them. A container sees its own group as the top."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                yield from (root / "sys/fs/cgroup" / controllers / each for each in (group, *group.parents))
