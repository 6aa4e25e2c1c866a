# One item of a job. `thread` is below the job's `threads`, and no two calls have the same one at once.
ctypedef void (*Work)(void* job, Py_ssize_t item, int thread) noexcept nogil

cdef void parallel_for(Work work, void* job, Py_ssize_t items, int threads, Py_ssize_t chunk=*) noexcept
