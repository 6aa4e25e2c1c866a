# The gain rows: clearing them, and merging the spare ones that keep the threads apart.

cdef struct Merging:
    Shape shape
    Tables gains
    float* tallies  # of no columns without terms
    int tally_stride
    const int64_t* bounds
    const int32_t* rows
    const int32_t* slots

cdef struct Clearing:
    Tables gains
    Py_ssize_t rows, parts, stride, timescales


def merge_spares(shape, gains, tallies, bounds, rows, slots, int threads):
    """Move each spare row `slots[i]` into `rows[i]`. No row spans two of the ranges in `bounds`."""
    cdef Merging job = Merging(
        shape_of(shape), tables_of(gains), floats(tallies), tallies.shape[1], longs(bounds), ints(rows), ints(slots)
    )
    parallel_for(<Work>merge_rows, &job, len(bounds) - 1, threads)


def clear(gains, Py_ssize_t rows, int threads):
    """Zero the first rows of the gains."""
    cdef Clearing job = Clearing(
        tables_of(gains), rows, threads, gains.influence.shape[1], gains.self_excitation.shape[1]
    )
    parallel_for(<Work>clear_rows, &job, threads, threads)


cdef void clear_rows(const Clearing* job, Py_ssize_t part, int _thread) noexcept nogil:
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


cdef void merge_rows(const Merging* job, Py_ssize_t part, int _thread) noexcept nogil:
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
        prefetch_row(job.tallies + row * job.tally_stride, job.tally_stride)
        prefetch_row(job.tallies + slot * job.tally_stride, job.tally_stride)
        row, slot = job.rows[i], job.slots[i]
        move_row(gains.susceptibility, row, slot, stride)
        move_row(gains.influence, row, slot, stride)
        move_row(job.tallies, row, slot, job.tally_stride)
        gains.base_rate[row] += gains.base_rate[slot]
        gains.base_rate[slot] = 0
        for k in range(timescales):
            gains.self_excitation[row * timescales + k] += gains.self_excitation[slot * timescales + k]
            gains.self_excitation[slot * timescales + k] = 0
    set_float_mode(mode)
