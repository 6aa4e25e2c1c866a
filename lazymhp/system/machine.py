"""What this process may use of the machine: threads and memory."""

import math
import os
import resource
from pathlib import Path

from ..errors import LazyMHPError, SettingError, warn
from ..kernels.openmp import openmp_cores
from ..kernels.parallel import HAS_OPENMP, thread_limit
from ..spelling import flag
from .mounts import PROCESS, cgroup_folders, system_text
from .units import describe_bytes

MAX_THREADS = 1024
_NO_OPENMP = (
    "lazymhp was built without OpenMP, so it computes on one thread. "
    "Install OpenMP (on macOS: brew install libomp), and then install lazymhp again."
)


def thread_count(requested: int | None = None) -> int:
    """The request, else OMP_NUM_THREADS, else the smaller of the CPU affinity and the cgroup quota.

    A limit set by `threadpoolctl` lowers the default. A request keeps its division of the work, and so its
    results, but runs on no more threads than that limit.
    """
    if requested is not None and not 1 <= requested <= MAX_THREADS:
        raise SettingError(f"{flag('threads', requested)}: give a number from 1 to {MAX_THREADS}.")
    if requested is not None:
        if requested > 1 and not HAS_OPENMP:
            warn(_NO_OPENMP)
        return requested
    wanted = _count_in("OMP_NUM_THREADS") or usable_cores()
    return min(wanted, _count_in("OMP_THREAD_LIMIT") or wanted, thread_limit(), MAX_THREADS)


def usable_cores() -> int:
    """Count the cores that this process may use, given its CPU affinity and its cgroup's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(len(openmp_cores()) or cores, _cpu_quota())))


def _count_in(variable: str) -> int:
    text = os.environ.get(variable, "").split(",")[0].strip()
    return int(text) if text.isdecimal() else 0


def require_memory(needed: float, purpose: str, fix: str) -> None:
    """Refuse work that cannot fit, before the system kills the process for it."""
    free = available_memory()
    if needed > free:
        raise LazyMHPError(
            f"not enough memory: {purpose} needs about {describe_bytes(needed)}, "
            f"and {describe_bytes(max(free, 0))} is free. {fix}"
        )


def available_memory() -> float:
    """Bytes that can still be had: the least of what the system, the cgroup and `ulimit -v` leave."""
    system = _fields(Path("/proc/meminfo"))
    if "MemAvailable:" in system:
        limits = [1024.0 * (system["MemAvailable:"] + system.get("SwapFree:", 0))]
    else:
        limits = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    own = _fields(PROCESS / "status")
    for folder in cgroup_folders("memory"):
        for limit in _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes"):
            limits.append(limit - max(_cgroup_usage(folder), 1024 * own.get("RssAnon:", 0)))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space - 1024 * own.get("VmSize:", 0))
    return min(limits)


def _cgroup_usage(folder: Path) -> int:
    """Bytes that all processes in and below a cgroup hold, less the caches that the kernel can reclaim."""
    # `file` and `cache` would include tmpfs and shared memory, which cannot be dropped.
    if usage := _numbers(folder / "memory.current"):
        caches = ["active_file", "inactive_file", "slab_reclaimable"]
    else:  # in version 1, only the totals include the groups below
        usage = _numbers(folder / "memory.usage_in_bytes")
        caches = ["total_active_file", "total_inactive_file"]
    statistics = _fields(folder / "memory.stat")
    return sum(usage) - sum(statistics.get(name, 0) for name in caches) if statistics else 0


def _cpu_quota() -> float:
    names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")  # both in one file, or in version 1 in two
    pairs = [[n for name in names for n in _numbers(folder / name)] for folder in cgroup_folders("cpu")]
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=math.inf)


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in system_text(path).split() if word.isdecimal()]


def _fields(path: Path) -> dict[str, int]:
    rows = (line.split() for line in system_text(path).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}


def release_freed_memory() -> None:
    """Return freed memory to the system. glibc otherwise keeps the gaps that large temporary arrays leave."""
    import ctypes

    getattr(ctypes.CDLL(None), "malloc_trim", bool)(0)
