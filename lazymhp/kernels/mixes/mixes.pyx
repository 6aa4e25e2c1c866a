# The loops over entities of terms/backgrounds.py. An entity has three mixes: of modes, of curves and of topics.

from cython cimport floating
from libc.string cimport memset

from lazymhp.kernels.parallel cimport Work, parallel_for

include "../buffers.pxi"

cdef enum:
    MODE, CURVE, TOPIC
    AXES
    # The most components in a fit, as in terms/roles/background.py. They are also the columns of `events`.
    MODES = 8
    CURVES = 3
    TOPICS = 16
    PARTS = 16  # ranges of entities, whose sums are added in a fixed order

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
    float by_topic[TOPICS][CURVES * MODES]
    float by_mode[CURVES * MODES][TOPICS]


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
    cdef Py_ssize_t x, m, a, z, modes = job.sizes[MODE], curves = job.sizes[CURVE], topics = job.sizes[TOPIC]
    cdef const floating* row
    cdef double* sums
    cdef double weight
    cdef double by_topic[TOPICS]  # a copy of known length, for which the innermost loop is unrolled
    for x in range(job.entities * part // PARTS, job.entities * (part + 1) // PARTS):
        row, sums = factors + x * job.stride, job.sums + part * modes * curves * topics
        for z in range(TOPICS if topics == TOPICS else 0):
            by_topic[z] = row[job.starts[TOPIC] + z]
        for m in range(modes):
            for a in range(curves):
                weight = <double>row[job.starts[MODE] + m] * row[job.starts[CURVE] + a]
                if topics == TOPICS:
                    for z in range(TOPICS):
                        sums[z] += weight * by_topic[z]
                else:
                    for z in range(topics):
                        sums[z] += weight * row[job.starts[TOPIC] + z]
                sums += topics


def update_mixes(mixes, events, priors, exposure, sizes, int threads):
    """The M-step of `BackgroundProduct.new_mixes`. Returns a new mix for each of `mixes` that is not None.

    `events` has each entity's background events by mode, by curve and by topic, in blocks of 8, 8 and 16 columns.
    `exposure` is topics × combined modes, as a share of the observed time.
    """
    padded = np.zeros((TOPICS, CURVES, MODES), np.float32)
    padded[:sizes[TOPIC], :sizes[CURVE], :sizes[MODE]] = exposure.reshape(-1, *sizes[:2]).transpose(0, 2, 1)
    cdef const float* values = floats(padded)
    cdef Updating job
    cdef int axis, z, j
    for z in range(TOPICS):
        for j in range(CURVES * MODES):
            job.by_topic[z][j] = job.by_mode[j][z] = values[z * CURVES * MODES + j]
    new = [None if mix is None else np.empty_like(mix) for mix in mixes]
    job.entities, job.stride, job.events = len(events), events.shape[1], floats(events)
    job.priors, job.sizes = priors, sizes
    for axis in range(AXES):
        job.old[axis], job.new[axis] = floats(mixes[axis]), floats(new[axis])
        job.last_axis = job.last_axis if mixes[axis] is None else axis
    parallel_for(<Work>update_part, &job, PARTS, threads)
    return [mix for mix in new if mix is not None]


cdef inline float update_mix(
    float* mix, const float* events, const float* exposure, float prior, int size, float total
) noexcept nogil:
    """Update one mix in place, and scale it to add up to `total`. Returns the entity's exposure with it."""
    cdef float count = 0, expected = 1e-30, old_total = 0, new_total = 0
    cdef int j
    for j in range(size):
        count, expected, old_total = count + events[j], expected + exposure[j] * mix[j], old_total + mix[j]
    count *= old_total / (size * expected)
    for j in range(size):
        mix[j] = (events[j] + prior) / (count * exposure[j] + prior)
    for j in range(size):
        new_total += mix[j]
    expected, total = 0, total / new_total
    for j in range(size):
        mix[j] = max(mix[j] * total, LEAST_MIX)
    for j in range(size):
        expected += exposure[j] * mix[j]
    return expected


cdef void update_part(const Updating* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef float mixes[AXES][TOPICS]
    cdef float exposure[TOPICS]
    cdef float given_topics[CURVES * MODES]
    cdef const float* events
    cdef float whole = 1, weight
    cdef Py_ssize_t x
    cdef int axis, m, a, z, j
    memset(mixes, 0, sizeof(mixes))
    mixes[MODE][0] = mixes[CURVE][0] = mixes[TOPIC][0] = 1
    for x in range(job.entities * part // PARTS, job.entities * (part + 1) // PARTS):
        events = job.events + x * job.stride
        for axis in range(AXES):
            for j in range(job.sizes[axis] if job.old[axis] != NULL else 0):
                mixes[axis][j] = job.old[axis][x * job.sizes[axis] + j]
        memset(given_topics, 0, sizeof(given_topics))
        for z in range(job.sizes[TOPIC]):
            for j in range(CURVES * MODES):
                given_topics[j] += mixes[TOPIC][z] * job.by_topic[z][j]
        if job.old[MODE] != NULL:
            memset(exposure, 0, sizeof(exposure))
            for a in range(CURVES):
                for m in range(MODES):
                    exposure[m] += mixes[CURVE][a] * given_topics[a * MODES + m]
            whole = update_mix(mixes[MODE], events, exposure, job.priors[MODE], MODES, 1)
        if job.old[CURVE] != NULL:
            memset(exposure, 0, sizeof(exposure))
            for m in range(MODES):
                for a in range(CURVES):
                    exposure[a] += mixes[MODE][m] * given_topics[a * MODES + m]
            whole = update_mix(mixes[CURVE], events + MODES, exposure, job.priors[CURVE], CURVES, 1)
        if job.old[TOPIC] != NULL:
            memset(exposure, 0, sizeof(exposure))
            for a in range(job.sizes[CURVE]):
                for m in range(job.sizes[MODE]):
                    weight = mixes[CURVE][a] * mixes[MODE][m]
                    for z in range(TOPICS):
                        exposure[z] += weight * job.by_mode[a * MODES + m][z]
            whole = update_mix(mixes[TOPIC], events + 2 * MODES, exposure, job.priors[TOPIC], TOPICS, TOPICS)
        for axis in range(AXES):
            weight = 1 / max(whole, LEAST_MIX) if axis == job.last_axis else 1
            for j in range(job.sizes[axis] if job.old[axis] != NULL else 0):
                job.new[axis][x * job.sizes[axis] + j] = weight * mixes[axis][j]
