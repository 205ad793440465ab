"""Which instruction set, and how many threads, this process should use."""

import math
import os
from functools import cache
from pathlib import Path

from fastfuse._ext.paths import runnable
from fastfuse.model import checks
from fastfuse.model.checks import InputError

MAX_THREADS = 1024
PATHS = runnable()


def simd_path() -> str:
    """The fastest path that this CPU runs, unless FASTFUSE_SIMD forces another."""
    forced = os.environ.get("FASTFUSE_SIMD")
    if forced and forced not in PATHS:
        raise InputError(
            f"FASTFUSE_SIMD must be a path that this CPU runs ({', '.join(PATHS)}); got {forced!r}"
        )
    return forced or PATHS[0]


def _words(*files: Path) -> list[str]:
    try:
        return [word for file in files for word in file.read_text().split()]
    except OSError:
        return []


@cache
def cgroup_cpus(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> float:
    """The tightest CPU quota on this process's control group or a parent, v1 or v2."""
    groups = {Path(line.split(":", 2)[-1].lstrip("/")) for line in _words(membership)}
    least = math.inf
    for group in {Path(), *groups, *(parent for own in groups for parent in own.parents)}:
        old = root / "cpu" / group
        quota = _words(root / group / "cpu.max") or _words(
            old / "cpu.cfs_quota_us", old / "cpu.cfs_period_us"
        )
        if len(quota) == 2 and quota[0].isdecimal():
            least = min(least, int(quota[0]) / int(quota[1]))
    return least


def thread_count(threads: int | None = None) -> int:
    """`threads`, else FASTFUSE_THREADS, else the cores that this process was given."""
    if threads is not None:
        return checks.whole("threads", threads, 1, MAX_THREADS)
    if forced := os.environ.get("FASTFUSE_THREADS"):
        value = int(forced) if forced.isdecimal() else forced
        return checks.whole("FASTFUSE_THREADS", value, 1, MAX_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    slurm = os.environ.get("SLURM_CPUS_PER_TASK", "")
    limits = [cores or 1, cgroup_cpus(), int(slurm) if slurm.isdecimal() else math.inf, MAX_THREADS]
    return max(1, math.ceil(min(limits)))
