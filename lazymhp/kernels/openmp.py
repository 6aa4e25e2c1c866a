"""Loads OpenMP without letting it tie the program to one core.

Told to bind threads, OpenMP binds the thread that loads it, and so every thread and process that this
one starts later.
"""

import os
from contextlib import suppress

_BINDING_VARIABLES = {"OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"}
_MAY_BIND = hasattr(os, "sched_setaffinity") and not _BINDING_VARIABLES.isdisjoint(os.environ)


def openmp_cores() -> set[int]:
    """The cores that each loaded OpenMP binds its threads to, which it knew before it bound this thread."""
    if not _MAY_BIND:
        return set()
    import ctypes
    import re

    cores: set[int] = set()
    with suppress(OSError), open("/proc/self/maps", errors="replace") as maps:
        for path in set(re.findall(r"/.*/lib[gi]?omp[^/\n]*$", maps.read(), re.MULTILINE)):
            with suppress(OSError, AttributeError):
                runtime = ctypes.CDLL(path, os.RTLD_NOLOAD)
                for place in range(runtime.omp_get_num_places()):
                    numbers = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
                    runtime.omp_get_place_proc_ids(place, numbers)
                    cores.update(numbers)
    return cores


def load_openmp() -> None:
    """Ours sees the cores that another library's has hidden, and this thread stays as it was."""
    if _MAY_BIND:
        own = os.sched_getaffinity(0)
        os.sched_setaffinity(0, own | openmp_cores())
    from . import parallel  # noqa: F401

    if _MAY_BIND:
        os.sched_setaffinity(0, own)
