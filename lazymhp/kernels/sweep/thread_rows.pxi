# The gain rows: clearing them, and merging the thread rows, which are extra rows that keep the threads apart.

cdef struct MergeJob:
    Shape shape
    Tables gains
    float* entity_sums  # of no columns without terms
    int entity_stride
    const int64_t* bounds
    const int32_t* rows
    const int32_t* slots

cdef struct ClearJob:
    Tables gains
    Py_ssize_t rows, parts, stride, timescales


def merge_thread_rows(shape, gains, entity_sums, bounds, rows, slots, int threads):
    """Move each thread row `slots[i]` into `rows[i]`. No row spans two of the ranges in `bounds`."""
    cdef MergeJob job = MergeJob(
        shape_of(shape), tables_of(gains), floats(entity_sums), entity_sums.shape[1], longs(bounds), ints(rows),
        ints(slots),
    )
    parallel_for(<Work>merge_rows, &job, len(bounds) - 1, threads)


def clear(gains, Py_ssize_t rows, int threads):
    """Zero the first rows of the gains."""
    cdef ClearJob job = ClearJob(
        tables_of(gains), rows, threads, gains.influence.shape[1], gains.self_excitation.shape[1]
    )
    parallel_for(<Work>clear_rows, &job, threads, threads)


cdef void clear_rows(const ClearJob* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef Py_ssize_t first = job.rows * part // job.parts, count = job.rows * (part + 1) // job.parts - first
    memset(job.gains.base_rate + first, 0, count * sizeof(float))
    memset(job.gains.self_excitation + first * job.timescales, 0, count * job.timescales * sizeof(float))
    memset(job.gains.susceptibility + first * job.stride, 0, count * job.stride * sizeof(float))
    memset(job.gains.influence + first * job.stride, 0, count * job.stride * sizeof(float))


cdef inline void move_row(float* table, int64_t row, int64_t slot, int stride) noexcept nogil:
    cdef int j
    for j in range(vectors_in(stride)):
        add_to_row(table + row * stride, j * LANES, stride, load_row(table + slot * stride, j * LANES, stride))
        store_row(table + slot * stride, j * LANES, stride, splat(0))


cdef void merge_rows(const MergeJob* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef uint64_t mode = flush_denormals()
    cdef Tables gains = job.gains
    cdef int stride = job.shape.stride, timescales = job.shape.timescales, k
    cdef int64_t last = job.bounds[part + 1], i, row, slot
    for i in range(job.bounds[part], last):
        row, slot = job.rows[min(i + AHEAD, last - 1)], job.slots[min(i + AHEAD, last - 1)]
        prefetch_row(gains.susceptibility + row * stride, stride)
        prefetch_row(gains.influence + row * stride, stride)
        prefetch_row(gains.susceptibility + slot * stride, stride)
        prefetch_row(gains.influence + slot * stride, stride)
        prefetch(gains.base_rate + slot)
        prefetch(gains.self_excitation + slot * timescales)
        prefetch_row(job.entity_sums + row * job.entity_stride, job.entity_stride)
        prefetch_row(job.entity_sums + slot * job.entity_stride, job.entity_stride)
        row, slot = job.rows[i], job.slots[i]
        move_row(gains.susceptibility, row, slot, stride)
        move_row(gains.influence, row, slot, stride)
        move_row(job.entity_sums, row, slot, job.entity_stride)
        gains.base_rate[row] += gains.base_rate[slot]
        gains.base_rate[slot] = 0
        for k in range(timescales):
            gains.self_excitation[row * timescales + k] += gains.self_excitation[slot * timescales + k]
            gains.self_excitation[slot * timescales + k] = 0
    set_float_mode(mode)
