# The sums over all entities that the objective and the update need, in one pass over the tables.

cdef enum:
    # Rows of the result, each of `width` doubles. `training.objective.Totals` explains them.
    SUSCEPTIBILITY, INFLUENCE, DRIVE, OWN_DRIVE, LOG_SUSCEPTIBILITY, LOG_INFLUENCE
    SELF_EXCITATION, SELF_DRIVE, BASE_RATE, LOG_SELF_EXCITATION, LOG_BASE_RATE, LOG_BACKGROUND
    TOTALS
    ROWS_AT_ONCE = 16  # their sums fit in registers, and their values in the nearest cache

cdef struct Summary:
    Shape shape
    Tables tables
    const float* mass
    const float* share
    const float* background_events
    const int64_t* bounds
    double* sums


def summarise(shape, parameters, mass, share, background_events, bounds, int threads):
    """Sum the parameters over the entities, and return the TOTALS × width array named above.

    `mass` is W (rows × K), and `share` is p (rows). `background_events` (rows) counts events whose rate is μ alone.
    """
    partial = np.zeros((len(bounds) - 1, TOTALS + 1, shape.width))  # an unused row parts the threads
    cdef Summary job = Summary(
        shape_of(shape), tables_of(parameters), floats(mass), floats(share), floats(background_events), longs(bounds),
        doubles(partial),
    )
    parallel_for(<Work>summarise_rows, &job, len(partial), threads)
    return np.add.reduce(partial)[:TOTALS]


cdef inline void summarise_factors(
    Shape shape, Tables tables, const float* mass, const float* share, int64_t first, int64_t last,
    double* sums, int form
) noexcept nogil:
    cdef int stride = shape.stride, width = shape.width, j, at
    cdef vec u, v, influence, log_u, log_v
    cdef wide exact_u, drive
    # One entity may own a factor, and then these three cancel to their last digits.
    cdef double exact[3][LANES]
    cdef int64_t x
    for j in range(vectors_in(stride)):
        at, influence, log_u, log_v = j * LANES, splat(0), splat(0), splat(0)
        memset(exact, 0, sizeof(exact))
        for x in range(first, last):
            prefetch(tables.susceptibility + (x + ROWS_AT_ONCE) * stride + at)
            prefetch(tables.influence + (x + ROWS_AT_ONCE) * stride + at)
            u = load_row(tables.susceptibility + x * stride, at, stride)
            v = load_row(tables.influence + x * stride, at, stride)
            exact_u = widen(u)
            drive = wide_product(widen(spread(mass + x * shape.timescales, shape.block + at, form)), widen(v))
            # û = Σ u, ẑ = Σ W v, and Σ W v u: the factors' compensator is û · ẑ − Σ W v u.
            accumulate(exact[0], exact_u)
            accumulate(exact[1], drive)
            accumulate(exact[2], wide_product(drive, exact_u))
            influence = influence + v
            log_u = log_u + splat(share[x]) * logarithm(u)
            log_v = log_v + logarithm(v)
        add_lanes(sums + SUSCEPTIBILITY * width + at, exact[0])
        add_lanes(sums + DRIVE * width + at, exact[1])
        add_lanes(sums + OWN_DRIVE * width + at, exact[2])
        accumulate(sums + INFLUENCE * width + at, widen(influence))
        accumulate(sums + LOG_SUSCEPTIBILITY * width + at, widen(log_u))
        accumulate(sums + LOG_INFLUENCE * width + at, widen(log_v))


cdef inline void summarise_own(
    Shape shape, Tables tables, const float* mass, const float* share, const float* background_events,
    int64_t first, int64_t last, double* sums
) noexcept nogil:
    """Add the totals of μ and s. Their logarithms, and Σ μ, go to any lane: only the sum over lanes counts."""
    cdef int width = shape.width, timescales = shape.timescales, k
    cdef int64_t at = first, x
    cdef double total, drive
    cdef vec values
    while at < last:
        values = first_lanes(load(tables.base_rate + at), last - at)
        accumulate(sums + BASE_RATE * width, widen(values))
        values = first_lanes(logarithm(values), last - at)
        accumulate(sums + LOG_BASE_RATE * width, widen(load(share + at) * values))
        accumulate(sums + LOG_BACKGROUND * width, widen(load(background_events + at) * values))
        at += LANES
    at = first * timescales
    while at < last * timescales:
        values = first_lanes(logarithm(load(tables.self_excitation + at)), last * timescales - at)
        accumulate(sums + LOG_SELF_EXCITATION * width, widen(values))
        at += LANES
    for k in range(timescales):
        total, drive = 0, 0
        for x in range(first, last):
            total += tables.self_excitation[x * timescales + k]
            drive += <double>tables.self_excitation[x * timescales + k] * mass[x * timescales + k]
        sums[SELF_EXCITATION * width + k] += total
        sums[SELF_DRIVE * width + k] += drive


cdef void summarise_rows(const Summary* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef uint64_t mode = flush_denormals()
    cdef Shape shape = job.shape
    cdef Tables tables = job.tables
    cdef double* sums = job.sums + part * (TOTALS + 1) * shape.width
    cdef int form = block_form(shape.timescales)
    cdef int64_t first = job.bounds[part], last = job.bounds[part + 1], end
    while first < last:
        end = min(first + ROWS_AT_ONCE, last)
        if form == ONE_BLOCK:
            summarise_factors(shape, tables, job.mass, job.share, first, end, sums, ONE_BLOCK)
        elif form == FEW_BLOCKS:
            summarise_factors(shape, tables, job.mass, job.share, first, end, sums, FEW_BLOCKS)
        else:
            summarise_factors(shape, tables, job.mass, job.share, first, end, sums, MANY_BLOCKS)
        summarise_own(shape, tables, job.mass, job.share, job.background_events, first, end, sums)
        first = end
    set_float_mode(mode)
