"""What this process may use of the machine: threads and memory."""

import math
import os
import resource
from pathlib import Path

from .errors import LazyMHPError, SettingError, warn
from .kernels.cpu import HAS_OPENMP
from .units import describe_bytes

MAX_THREADS = 1024
_CGROUPS = Path("/sys/fs/cgroup")


def thread_count(requested: int | None = None) -> int:
    """The request, else OMP_NUM_THREADS, else the smaller of the CPU affinity and the cgroup quota."""
    if requested is not None and not 1 <= requested <= MAX_THREADS:
        raise SettingError(f"--threads {requested}: give a number from 1 to {MAX_THREADS}.")
    if not HAS_OPENMP:
        if requested != 1:
            warn("this build has no OpenMP, so it uses one thread. Install gcc or libomp, and reinstall.")
        return 1
    if requested is not None:
        return requested
    from_environment = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if from_environment.isdecimal() and int(from_environment) > 0:
        return min(int(from_environment), MAX_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, _cpu_quota(), MAX_THREADS)))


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
    own = _fields(Path("/proc/self/status"))
    for folder in _cgroup_folders():
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            limits += [limit - 1024 * own.get("RssAnon:", 0) for limit in _numbers(folder / name)]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space - 1024 * own.get("VmSize:", 0))
    return min(limits)


def _cpu_quota() -> float:
    pairs = [_numbers(folder / "cpu.max") for folder in _cgroup_folders()]
    pairs.append(_numbers(_CGROUPS / "cpu/cpu.cfs_quota_us") + _numbers(_CGROUPS / "cpu/cpu.cfs_period_us"))
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=math.inf)


def _cgroup_folders() -> list[Path]:
    """This process's control group and those above it, any of which may hold the limit."""
    folders = [_CGROUPS]
    for line in _text(Path("/proc/self/cgroup")).splitlines():
        if line.startswith("0::/"):
            for part in Path(line[4:]).parts:
                folders.append(folders[-1] / part)
    return folders


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in _text(path).split() if word.isdecimal()]


def _fields(path: Path) -> dict[str, int]:
    rows = (line.split() for line in _text(path).splitlines())
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}
