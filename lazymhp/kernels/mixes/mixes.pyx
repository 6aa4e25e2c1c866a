# The loops over entities of terms/backgrounds.py. An entity has three mixes: of modes, of curves and of topics.

from cython cimport floating

include "../vector/simd.pxi"

cdef enum:
    MODE, CURVE, TOPIC
    AXES
    # The most components in a fit, as in terms/roles/background.py. They are also the columns of `events`.
    MODES = 8
    CURVES = 3
    TOPICS = 16
    PARTS = 16  # ranges of entities, whose sums are added in a fixed order
    BLOCK = 4  # entities whose products are summed together

cdef float LEAST_MIX = 1e-9

cdef struct Summing:
    const void* factors
    bint is_single
    Py_ssize_t entities, stride
    Py_ssize_t starts[AXES]
    Py_ssize_t sizes[AXES]
    double* sums  # parts × combined modes × topics

cdef struct Updating:
    Py_ssize_t entities, stride
    const float* old[AXES]  # NULL for an axis without a term
    float* new[AXES]
    const float* events
    float priors[AXES]
    int sizes[AXES]
    int last_axis
    # The exposure, padded with zeros, in both orders so that each loop runs along a row.
    const float* by_topic  # TOPICS × CURVES × MODES
    const float* by_mode  # CURVES × MODES × TOPICS


def add_products(factors, starts, sizes, int threads):
    """Topics × combined modes: the sum over the rows of `factors` of the product of three ranges of columns."""
    sums = np.zeros((PARTS, sizes[MODE] * sizes[CURVE], sizes[TOPIC]))
    cdef Summing job
    job.factors, job.is_single = address(factors, True, factors.itemsize), factors.itemsize == 4
    job.entities, job.stride, job.sums = len(factors), factors.shape[1], doubles(sums)
    job.starts, job.sizes = starts, sizes
    parallel_for(<Work>add_part, &job, PARTS, threads)
    return np.ascontiguousarray(sums.sum(axis=0).T)


cdef void add_part(const Summing* job, Py_ssize_t part, int _thread) noexcept nogil:
    if job.is_single:
        add_rows(job, <const float*>job.factors, part)
    else:
        add_rows(job, <const double*>job.factors, part)


cdef inline void add_rows(const Summing* job, const floating* factors, Py_ssize_t part) noexcept nogil:
    cdef Py_ssize_t m, a, z, modes = job.sizes[MODE], curves = job.sizes[CURVE], topics = job.sizes[TOPIC]
    cdef Py_ssize_t x = job.entities * part // PARTS, last = job.entities * (part + 1) // PARTS
    cdef double* sums = job.sums + part * modes * curves * topics
    cdef const floating* row
    cdef double weight
    while topics == TOPICS and x + BLOCK <= last:
        add_block(job, factors + x * job.stride, sums)
        x += BLOCK
    for x in range(x, last):
        row = factors + x * job.stride
        for m in range(modes):
            for a in range(curves):
                weight = <double>row[job.starts[MODE] + m] * row[job.starts[CURVE] + a]
                for z in range(topics):
                    sums[(m * curves + a) * topics + z] += weight * row[job.starts[TOPIC] + z]


cdef inline void add_block(const Summing* job, const floating* rows, double* sums) noexcept nogil:
    """`add_rows` for BLOCK rows with all the topics of a fit. Each sum is then read and written once for them all."""
    cdef double by_topic[BLOCK][TOPICS]
    cdef double weights[BLOCK]
    cdef const floating* row
    cdef Py_ssize_t i, m, a, z
    cdef double total
    for i in range(BLOCK):
        for z in range(TOPICS):
            by_topic[i][z] = rows[i * job.stride + job.starts[TOPIC] + z]
    for m in range(job.sizes[MODE]):
        for a in range(job.sizes[CURVE]):
            for i in range(BLOCK):
                row = rows + i * job.stride
                weights[i] = <double>row[job.starts[MODE] + m] * row[job.starts[CURVE] + a]
            for z in range(TOPICS):
                total = sums[z]
                for i in range(BLOCK):
                    total += weights[i] * by_topic[i][z]
                sums[z] = total
            sums += TOPICS


def update_mixes(mixes, events, priors, exposure, sizes, int threads):
    """The M-step of `BackgroundProduct.new_mixes`. Returns a new mix for each of `mixes` that is not None.

    `events` has each entity's background events by mode, by curve and by topic, in blocks of 8, 8 and 16 columns.
    `exposure` is topics × combined modes, as a share of the observed time.
    """
    padded = np.zeros((TOPICS, CURVES, MODES), np.float32)
    padded[:sizes[TOPIC], :sizes[CURVE], :sizes[MODE]] = exposure.reshape(-1, *sizes[:2]).transpose(0, 2, 1)
    by_mode = np.ascontiguousarray(padded.transpose(1, 2, 0))
    cdef Updating job
    cdef int axis
    new = [None if mix is None else np.empty_like(mix) for mix in mixes]
    job.entities, job.stride, job.events, job.last_axis = len(events), events.shape[1], floats(events), MODE
    job.priors, job.sizes, job.by_topic, job.by_mode = priors, sizes, floats(padded), floats(by_mode)
    for axis in range(AXES):
        job.old[axis], job.new[axis] = floats(mixes[axis]), floats(new[axis])
        job.last_axis = job.last_axis if mixes[axis] is None else axis
    parallel_for(<Work>update_part, &job, PARTS, threads)
    return [mix for mix in new if mix is not None]


cdef inline vec update_mix(
    vec* mix, const vec* events, const vec* exposure, float prior, int size, float total
) noexcept nogil:
    """Update one mix in place, and scale it to add up to `total`. Returns the entity's exposure with it."""
    cdef vec count = splat(0), expected = splat(1e-30), old_total = splat(0), new_total = splat(0), scale
    cdef int j
    for j in range(size):
        count, expected, old_total = count + events[j], expected + exposure[j] * mix[j], old_total + mix[j]
    count = count * (old_total / (splat(size) * expected))
    for j in range(size):
        mix[j] = (events[j] + splat(prior)) / (count * exposure[j] + splat(prior))
        new_total = new_total + mix[j]
    expected, scale = splat(0), splat(total) / new_total
    for j in range(size):
        mix[j] = at_least(mix[j] * scale, splat(LEAST_MIX))
        expected = expected + exposure[j] * mix[j]
    return expected


cdef inline void multiply(vec* result, int size, const float* matrix, const vec* values, int count) noexcept nogil:
    """result[i] = Σ_j matrix[j,i] · values[j], for MODES values of i at a time, whose sums stay in registers."""
    cdef vec totals[MODES]
    cdef int block, i, j
    for block in range(size // MODES):
        for i in range(MODES):
            totals[i] = splat(0)
        for j in range(count):
            for i in range(MODES):
                totals[i] = totals[i] + splat(matrix[j * size + block * MODES + i]) * values[j]
        for i in range(MODES):
            result[block * MODES + i] = totals[i]


cdef inline void read_columns(vec* columns, const float* rows, Py_ssize_t stride, int size, int count) noexcept nogil:
    """Give each lane one of `count` rows. Lanes past those repeat the last."""
    cdef int lane, j
    for lane in range(LANES):
        for j in range(size):
            (<float*>(columns + j))[lane] = rows[min(lane, count - 1) * stride + j]


cdef inline void write_columns(const vec* columns, float* rows, int size, int count) noexcept nogil:
    cdef int lane, j
    for lane in range(count):
        for j in range(size):
            rows[lane * size + j] = (<const float*>(columns + j))[lane]


cdef void update_part(const Updating* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef Py_ssize_t first = job.entities * part // PARTS, last = job.entities * (part + 1) // PARTS
    cdef uint64_t mode = flush_denormals()
    while first < last:
        update_entities(job, first, min(last - first, <Py_ssize_t>LANES))
        first += LANES
    set_float_mode(mode)


cdef inline void update_entities(const Updating* job, Py_ssize_t first, int count) noexcept nogil:
    """Update up to LANES entities, one in each lane, since the steps for one entity all wait for each other."""
    cdef vec mixes[AXES][TOPICS]
    cdef vec events[TOPICS]
    cdef vec exposure[TOPICS]
    cdef vec given_topics[CURVES * MODES]
    cdef vec combined[CURVES * MODES]
    cdef vec whole = splat(1)
    cdef const float* counts = job.events + first * job.stride
    cdef int axis, size, m, a, j
    for axis in range(AXES):
        mixes[axis][0], size = splat(1), job.sizes[axis]
        if job.old[axis] != NULL:
            read_columns(mixes[axis], job.old[axis] + first * size, size, size, count)
    multiply(given_topics, CURVES * MODES, job.by_topic, mixes[TOPIC], job.sizes[TOPIC])
    if job.old[MODE] != NULL:
        for m in range(MODES):
            exposure[m] = splat(0)
            for a in range(job.sizes[CURVE]):
                exposure[m] = exposure[m] + mixes[CURVE][a] * given_topics[a * MODES + m]
        read_columns(events, counts, job.stride, MODES, count)
        whole = update_mix(mixes[MODE], events, exposure, job.priors[MODE], MODES, 1)
    if job.old[CURVE] != NULL:
        for a in range(CURVES):
            exposure[a] = splat(0)
            for m in range(job.sizes[MODE]):
                exposure[a] = exposure[a] + mixes[MODE][m] * given_topics[a * MODES + m]
        read_columns(events, counts + MODES, job.stride, CURVES, count)
        whole = update_mix(mixes[CURVE], events, exposure, job.priors[CURVE], CURVES, 1)
    if job.old[TOPIC] != NULL:
        memset(combined, 0, sizeof(combined))
        for a in range(job.sizes[CURVE]):
            for m in range(job.sizes[MODE]):
                combined[a * MODES + m] = mixes[CURVE][a] * mixes[MODE][m]
        multiply(exposure, TOPICS, job.by_mode, combined, job.sizes[CURVE] * MODES)
        read_columns(events, counts + 2 * MODES, job.stride, TOPICS, count)
        whole = update_mix(mixes[TOPIC], events, exposure, job.priors[TOPIC], TOPICS, TOPICS)
    for j in range(job.sizes[job.last_axis]):
        mixes[job.last_axis][j] = mixes[job.last_axis][j] / at_least(whole, splat(LEAST_MIX))
    for axis in range(AXES):
        if job.old[axis] != NULL:
            write_columns(mixes[axis], job.new[axis] + first * job.sizes[axis], job.sizes[axis], count)
