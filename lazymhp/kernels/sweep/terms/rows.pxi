# Between the entities' tables and the rows that a sweep with terms reads and writes.

cdef struct RowJob:
    Shape shape
    Tables tables
    const int64_t* bounds
    const float* mix  # NULL without a background term
    double* sums
    const float* high  # û, as high + low
    const float* low
    const float* lanes  # K × width: 1 for the factors of each timescale
    const int32_t* vectors  # for each timescale, its first vector and the one after its last
    float* rows
    int components, padded

cdef struct CollectJob:
    const int64_t* bounds
    float* entity_sums
    int stride, components, padded, timescales
    float* modes
    float* background_events
    float* mass
    float* slope
    float* history_slope


def derive_rows(shape, parameters, mix, bounds, rows, int threads):
    """Fill the first columns of `rows` with μ by mode, and the last with out by timescale without sparse links."""
    sums = np.zeros((len(bounds) - 1, 2 * shape.width))  # the unused half parts the threads
    cdef RowJob job = RowJob(
        shape_of(shape), tables_of(parameters), longs(bounds), floats(mix), doubles(sums), NULL, NULL, NULL, NULL,
        floats(rows), rows.shape[1] - shape.padded_timescales, shape.padded_timescales,
    )
    parallel_for(<Work>add_susceptibilities, &job, len(sums), threads)
    totals = np.add.reduce(sums)
    high = totals.astype(np.float32)
    low, (lanes, blocks) = (totals - high).astype(np.float32), shape.block_lanes
    vectors = ((blocks + np.array([0, LANES - 1])) // LANES).astype(np.int32)
    job.high, job.low, job.lanes, job.vectors = floats(high), floats(low), floats(lanes), ints(vectors)
    parallel_for(<Work>derive_part, &job, len(sums), threads)


cdef void add_susceptibilities(const RowJob* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef int stride = job.shape.stride, j
    cdef double* sums = job.sums + 2 * part * job.shape.width
    cdef const float* u = job.tables.susceptibility
    cdef int64_t x
    for x in range(job.bounds[part], job.bounds[part + 1]):
        for j in range(vectors_in(stride)):
            accumulate(sums + j * LANES, widen(load_row(u + x * stride, j * LANES, stride)))


cdef void derive_part(const RowJob* shared, Py_ssize_t part, int _thread) noexcept nogil:
    cdef RowJob job = shared[0]
    cdef uint64_t mode = flush_denormals()
    cdef int stride = job.shape.stride, timescales = job.shape.timescales, j, k, at, group
    cdef vec by_timescale[LANES]
    cdef vec others, total
    cdef float* row
    cdef int64_t x
    for x in range(job.bounds[part], job.bounds[part + 1]):
        row = job.rows + x * (job.components + job.padded)
        row[0] = job.tables.base_rate[x]
        for j in range(vectors_in(MODES) if job.mix != NULL else 0):
            total = splat(job.tables.base_rate[x]) * load_row(job.mix + x * MODES, j * LANES, MODES)
            store_row(row, j * LANES, MODES, total)
        for group in range(vectors_in(timescales)):
            for k in range(LANES):
                by_timescale[k] = splat(0)
            for k in range(group * LANES, min((group + 1) * LANES, timescales)):
                total = splat(0)
                for j in range(job.vectors[2 * k], job.vectors[2 * k + 1]):
                    # v_y · (û − u_y)
                    at = j * LANES
                    others = load(job.high + at) - load_row(job.tables.susceptibility + x * stride, at, stride)
                    others = at_least(others + load(job.low + at), splat(0))
                    others = others * load(job.lanes + k * job.shape.width + at)
                    total = total + others * load_row(job.tables.influence + x * stride, at, stride)
                by_timescale[k - group * LANES] = total
            total = lane_sums(by_timescale) + load(job.tables.self_excitation + x * timescales + group * LANES)
            store_row(row + job.components, group * LANES, job.padded, first_lanes(total, timescales - group * LANES))
    set_float_mode(mode)


def collect(entity_sums, int padded, bounds, modes, background_events, exposure, int threads):
    """Move `entity_sums` into `modes` and `exposure`, and zero it. `background_events` gets the sum over the modes."""
    cdef CollectJob job = CollectJob(
        longs(bounds), floats(entity_sums), entity_sums.shape[1], modes.shape[1], padded, exposure.mass.shape[1],
        floats(modes), floats(background_events), floats(exposure.mass), floats(exposure.slope),
        floats(exposure.history_slope),
    )
    parallel_for(<Work>collect_part, &job, len(bounds) - 1, threads)


cdef void collect_part(const CollectJob* shared, Py_ssize_t part, int _thread) noexcept nogil:
    cdef CollectJob job = shared[0]
    cdef int timescales = job.timescales, j, k
    cdef float* row
    cdef vec total
    cdef int64_t x
    for x in range(job.bounds[part], job.bounds[part + 1]):
        row, total = job.entity_sums + x * job.stride, splat(0)
        for j in range(vectors_in(MODES)):
            total = total + modes_of(row, 0, j)
        for j in range(vectors_in(job.components)):
            store_row(
                job.modes + x * job.components, j * LANES, job.components, load_row(row, j * LANES, job.components)
            )
        job.background_events[x] = lane_sum(total)
        for k in range(timescales):
            job.mass[x * timescales + k] = row[job.components + k]
            job.slope[x * timescales + k] = row[job.components + job.padded + k]
        for k in range(timescales if job.history_slope != NULL else 0):
            job.history_slope[x * timescales + k] = row[job.components + 2 * job.padded + k]
        for j in range(vectors_in(job.stride)):
            store_row(row, j * LANES, job.stride, splat(0))
