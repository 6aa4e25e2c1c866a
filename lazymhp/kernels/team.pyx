"""The one team of threads that all kernels share. The work is in team.h."""

cdef extern from "team.h" nogil:
    int prepare_teams()
    void allow_core(int core)
    void run_job(Work work, void* job, Py_ssize_t items, int threads, Py_ssize_t at_once)

if prepare_teams():
    raise MemoryError


cdef void share_out(Work work, void* job, Py_ssize_t items, int threads, Py_ssize_t at_once=1) noexcept:
    """Call `work` once for each item, on up to `threads` threads and without the GIL. Any thread may get any item."""
    with nogil:
        run_job(work, job, items, threads, at_once)


def allow_cores(cores):
    """Let the helpers that start from now on use these cores, wherever their caller is bound."""
    for core in cores:
        allow_core(core)
