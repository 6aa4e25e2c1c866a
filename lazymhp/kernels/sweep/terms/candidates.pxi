# Which links are worth a try. Each event looks back at the few before it, and asks what a link from each of their
# entities would add to its rate, at a trial weight.

cdef enum:
    LOOK_BACK = 32  # earlier events for each event: more find slower links, at a cost in proportion

cdef struct Candidate:
    double product  # Π (1 + a), where a = (the link's rate) / λ
    float logs  # of what no longer fits in the product
    float present  # a, for the event at hand
    float children  # Σ a / (1 + a)
    float squares

cdef struct CandidateJob:
    const Walk* walk
    const float* shares  # of the timescales
    const float* trial  # for each row
    const int32_t* before  # for each event, the first of its instant
    const int32_t* by_target  # the events
    const int64_t* offsets
    const int64_t* bounds  # ranges of targets
    int64_t* cursors  # in the results, for each range
    Candidate* candidates  # threads × rows
    Py_ssize_t rows
    float least_children, least_gain
    int32_t* links
    float* evidence


cdef int look_back(const CandidateJob* job, int64_t event, int32_t* sources, float* kernels) noexcept nogil:
    """The rows of the strictly earlier events, and the mean kernel of each."""
    cdef const Walk* walk = job.walk
    cdef float ages[LOOK_BACK]
    cdef float age = 0
    cdef int count = 0, j, k
    cdef int64_t later = job.before[event]
    cdef vec kernel, decay
    memset(ages, 0, sizeof(ages))
    while count < LOOK_BACK and walk.gap[later] < NEW_SEQUENCE:
        age += walk.gap[later]
        later -= 1
        ages[count], sources[count] = age, walk.row[later]
        count += 1
    for j in range(vectors_in(count)):
        kernel = splat(0)
        for k in range(walk.shape.timescales):
            decay = splat(walk.decays[k])
            kernel = kernel + splat(job.shares[k]) * decay * exp_minus(decay * load(ages + j * LANES))
        store(kernels + j * LANES, kernel)
    return count


cdef void score_candidates(const CandidateJob* job, Py_ssize_t part, int thread) noexcept nogil:
    cdef uint64_t mode = flush_denormals()
    cdef Candidate* candidates = job.candidates + thread * job.rows
    cdef Candidate* one
    cdef int32_t sources[LOOK_BACK]
    cdef float kernels[LOOK_BACK]
    cdef int64_t x, place, event, met, kept = job.cursors[part]
    cdef int c, count
    cdef float a
    cdef double least_product = exp(job.least_gain + 1)  # for a link that has under one child
    for x in range(job.bounds[part], job.bounds[part + 1]):
        met = kept
        for place in range(job.offsets[x], job.offsets[x + 1]):
            event = job.by_target[place]
            count = look_back(job, event, sources, kernels)
            for c in range(count):
                candidates[sources[c]].present += kernels[c] * job.walk.inverse_rate[event]
            for c in range(count):
                one = candidates + sources[c]
                a, one.present = min(one.present * job.trial[sources[c]], <float>1e30), 0
                if one.product == 0:
                    one.product, job.links[2 * met + 1] = 1, sources[c]
                    met += 1
                one.product *= 1 + a
                if one.product > 1e200:
                    one.product, one.logs = 1, one.logs + log(one.product)
                a /= 1 + a
                one.children, one.squares = one.children + a, one.squares + a * a
        for place in range(kept, met):
            one = candidates + job.links[2 * place + 1]
            if one.children > job.least_children and job.links[2 * place + 1] != x and (
                one.children > 1 or one.logs > 0 or one.product > least_product
            ):
                job.links[2 * kept], job.links[2 * kept + 1] = <int32_t>x, job.links[2 * place + 1]
                job.evidence[3 * kept], job.evidence[3 * kept + 1] = one.children, one.squares
                job.evidence[3 * kept + 2] = one.logs + log(one.product)
                kept += 1
            memset(one, 0, sizeof(Candidate))
    job.cursors[part] = kept
    set_float_mode(mode)


def find_candidates(Walker walker, shares, trial, before, by_target, offsets, bounds, least):
    """Find links to the targets in `bounds` that may pass `least` (children, gain), from the last sweep's rates.

    Returns their targets and sources (links × 2), and their Σ a / (1 + a), that sum in squares, and Σ log(1 + a) (links
    × 3). The ratio a is the link's rate at its trial weight, divided by λ.
    """
    cdef Py_ssize_t rows = len(trial)
    room = np.minimum(np.diff(offsets[bounds[0]:bounds[len(bounds) - 1] + 1]) * LOOK_BACK, rows)
    firsts = np.append(0, np.cumsum(room))[bounds - bounds[0]]
    cursors, candidates = firsts.copy(), np.zeros(walker.threads * rows * sizeof(Candidate) // 8)
    links, evidence = np.empty((room.sum(), 2), np.int32), np.empty((room.sum(), 3), np.float32)
    cdef CandidateJob job = CandidateJob(
        &walker.walk, floats(shares), floats(trial), ints(before), ints(by_target), longs(offsets), longs(bounds),
        longs(cursors), <Candidate*>doubles(candidates), rows, least[0], least[1], ints(links),
        floats(evidence),
    )
    parallel_for(<Work>score_candidates, &job, len(bounds) - 1, walker.threads)
    kept = np.concatenate([np.arange(first, last) for first, last in zip(firsts, cursors)])
    return links[kept], evidence[kept]
