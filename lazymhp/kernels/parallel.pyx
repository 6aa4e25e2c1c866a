"""The one `prange` loop, which runs every threaded kernel on OpenMP. It changes no setting of the process.

OpenMP's barrier waits for every thread, also for one that the system is not running, so on a busy machine a short
loop is slower on several threads than on one. Each loop therefore measures the time that it saved. Once the loops
have lost a few milliseconds, they run on one thread for a while. Any thread may take any item, so the results are
the same either way.
"""

import os

from cython.parallel cimport prange, threadid
from libc.limits cimport INT_MAX
from posix.time cimport CLOCK_MONOTONIC, CLOCK_THREAD_CPUTIME_ID, clock_gettime, timespec
from posix.types cimport clockid_t

cdef extern from "<dlfcn.h>" nogil:
    void* RTLD_DEFAULT
    void* dlsym(void* library, const char* name)

cdef extern from * nogil:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define IS_OPENMP_BUILD 1
    #else
    #define IS_OPENMP_BUILD 0
    #define omp_get_max_threads() 1
    #define omp_get_num_procs() 1
    #endif
    """
    bint IS_OPENMP_BUILD
    int omp_get_max_threads()
    int omp_get_num_procs()

ctypedef int (*Pause)(int kind) noexcept nogil

HAS_OPENMP = IS_OPENMP_BUILD

# In seconds. The loss is about one slice of the scheduler. Earlier savings, up to the credit, excuse a single delay.
cdef double TOLERATED_LOSS = 0.003, MOST_CREDIT = 0.02, LONGEST_BACK_OFF = 2
# Loops run serially for this many times the loss. The factor starts small, since starting a thread on a quiet
# machine can cost as much. Each further loss raises it, to a level that keeps the retries at a few percent of the time.
cdef double FIRST_BACK_OFF = 1, BACK_OFF_GROWTH = 6, GREATEST_BACK_OFF = 36
cdef int OMP_PAUSE_SOFT = 1
cdef int CHUNKS_A_THREAD = 256  # at most, since each chunk reads the clocks

cdef double saved_seconds = 0, serial_until = 0, back_off = FIRST_BACK_OFF
cdef int cores = omp_get_num_procs()
cdef int default_threads = threads_in_environment() or cores
# Looked up by name, since another library may have loaded an OpenMP that is older than version 5.
cdef Pause pause_openmp = <Pause>dlsym(RTLD_DEFAULT, b"omp_pause_resource_all") if IS_OPENMP_BUILD else NULL


cdef int threads_in_environment():
    text = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return min(int(text), INT_MAX) if text.isdecimal() else 0


cpdef int thread_limit() noexcept:
    """The most threads that the program allows, through `threadpoolctl` or `omp_set_num_threads`.

    OpenMP's default is no limit, since a caller who asks for a number of threads overrides OMP_NUM_THREADS.
    """
    cdef int limit = omp_get_max_threads()
    return INT_MAX if IS_OPENMP_BUILD and limit == default_threads else limit


cdef inline double seconds(clockid_t clock) noexcept nogil:
    cdef timespec now
    clock_gettime(clock, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec


cdef void parallel_for(Work work, void* job, Py_ssize_t items, int threads, Py_ssize_t chunk=1) noexcept:
    """Call `work` once for each item, on up to `threads` threads and without the GIL.

    A thread takes at least `chunk` items at a time.
    """
    cdef Py_ssize_t first, item
    cdef double began = seconds(CLOCK_MONOTONIC), wall, cpu, all_cpu = 0, caller_cpu = 0, caller_wall = 0
    # A short job keeps the whole team, since OpenMP would end the other threads and then start them again.
    threads = min(threads, cores, thread_limit())
    if threads == 1 or items <= chunk or began < serial_until:
        with nogil:
            for item in range(items):
                work(job, item, 0)
        return
    chunk = max(chunk, items // (CHUNKS_A_THREAD * threads))
    for first in prange(0, items, chunk, nogil=True, num_threads=threads, schedule="dynamic"):
        wall, cpu = seconds(CLOCK_MONOTONIC), seconds(CLOCK_THREAD_CPUTIME_ID)
        for item in range(first, min(first + chunk, items)):
            work(job, item, threadid())
        cpu = seconds(CLOCK_THREAD_CPUTIME_ID) - cpu
        all_cpu += cpu
        if threadid() == 0:
            caller_cpu += cpu
            caller_wall += seconds(CLOCK_MONOTONIC) - wall
    # Alone, the caller would have done all the work at its own pace. A short share tells little of that pace.
    note_saving(all_cpu * (caller_wall + MOST_CREDIT) / (caller_cpu + MOST_CREDIT), began)


cdef void note_saving(double serial_seconds, double began) noexcept:
    """Account for a loop that has just ended, and that would have taken `serial_seconds` on one thread."""
    global saved_seconds, serial_until, back_off
    cdef double now = seconds(CLOCK_MONOTONIC)
    saved_seconds = min(saved_seconds + serial_seconds - (now - began), MOST_CREDIT)
    if saved_seconds < -TOLERATED_LOSS:
        serial_until, saved_seconds = now + min(-saved_seconds * back_off, LONGEST_BACK_OFF), 0
        back_off = min(back_off * BACK_OFF_GROWTH, GREATEST_BACK_OFF)
    elif saved_seconds == MOST_CREDIT:
        back_off = FIRST_BACK_OFF


def parallel_map(function, tasks, int threads):
    """The list of `function(task, thread)` for each task, where `function` releases the GIL for most of its work.

    After an exception no further task begins, and the first is raised once those that run have ended.
    """
    results, errors = [None] * len(tasks), []
    job = function, tasks, results, errors
    parallel_for(call_python, <void*>job, len(tasks), threads)
    if errors:
        raise errors[0]
    return results


cdef void call_python(void* job, Py_ssize_t item, int thread) noexcept with gil:
    function, tasks, results, errors = <tuple>job
    try:
        if not errors:
            results[item] = function(tasks[item], thread)
    except BaseException as error:
        errors.append(error)


def end_idle_threads():
    """A forked child would wait for ever for its parent's threads. So both start new ones when they need them."""
    if pause_openmp != NULL:
        pause_openmp(OMP_PAUSE_SOFT)


def begin_child():
    global cores, saved_seconds, serial_until
    saved_seconds = serial_until = 0
    if pause_openmp == NULL:
        cores = 1


os.register_at_fork(before=end_idle_threads, after_in_child=begin_child)
