# The pairs' part of the rates, and their gains.
#
# A *match* joins an event of a pair's target to the latest earlier event of its source, whose *drive* is β · r just
# after it. An entity that acts once in its sequence has the drive of its class, and the others that of their chain.
# Under `once` a source's event that is not earlier is a match too, with a delay of 0: it only loses exposure.

from libc.math cimport log

cdef struct Pairing:
    const Walk* walk
    Py_ssize_t classes
    bint learns  # the decays and the multipliers
    const int64_t* bounds  # ranges of `order`, or of the chains
    const int64_t* order
    const int64_t* first  # each pair's matches
    const int64_t* last
    const float* weights
    # For each match:
    const int32_t* event
    const int32_t* drive
    const float* delay
    const float* span  # under `once`, of the later of the two events
    const float* lead
    float* parts  # of its event's rate
    # For each class and then each place in a chain: β · r, β · r′, and what its events gain
    float* drives
    float* lags
    float* pushed
    float* sums  # for each range: what each class gains, and then L
    double* children
    double* lost
    double* gains


cdef Pairing pairing_of(Walker walker, matches, chosen, bint learns) except *:
    return Pairing(
        &walker.walk, matches.classes, learns, NULL, NULL, longs(chosen.first), longs(chosen.last),
        floats(chosen.weights), ints(matches.event), ints(matches.drive), floats(matches.delay), floats(matches.span),
        floats(matches.lead), floats(matches.parts), floats(matches.drives), floats(matches.lags),
        floats(matches.pushed), NULL, NULL, NULL, NULL,
    )


def add_pair_rates(Walker walker, matches, chosen, chains):
    """Add the `chosen` pairs to the outside rates, and take what they lose under `once` from what is sent.

    A thread takes all the pairs of a target, and so is alone in adding to the rates of its events.
    """
    cdef Pairing job = pairing_of(walker, matches, chosen, False)
    job.bounds = longs(chains)
    parallel_for(<Work>follow_chains, &job, len(chains) - 1, walker.threads)
    job.bounds = longs(chosen.by_target)
    parallel_for(<Work>pair_rates, &job, len(chosen.by_target) - 1, walker.threads)


def pair_gains(Walker walker, matches, chosen, chains, bint learns):
    """The pairs' three fields of `Tallies`; and, if it `learns`, their children by class and then their L.

    Where that needs the chains, a thread takes all the pairs of a source.
    """
    cdef Pairing job = pairing_of(walker, matches, chosen, learns)
    cdef Py_ssize_t ranges = len(chosen.by_source) - 1, padded = walker.walk.terms.padded
    found = np.zeros(chosen.weights.shape), np.zeros(chosen.weights.shape), np.zeros(len(chosen.weights))
    sums = np.zeros((ranges + len(chains), job.classes + 3, padded), np.float32)  # two rows part the threads
    job.children, job.lost, job.gains = doubles(found[0]), doubles(found[1]), doubles(found[2])
    job.bounds, job.order, job.sums = longs(chosen.by_source), longs(chosen.order), floats(sums)
    parallel_for(<Work>tally_pairs, &job, ranges, walker.threads)
    job.bounds, job.sums = longs(chains), floats(sums[ranges:])
    parallel_for(<Work>pull_chains, &job, len(chains) - 1 if learns and job.pushed != NULL else 0, walker.threads)
    return *found, sums.sum(axis=0, dtype=np.float64)[:job.classes + 1, :walker.walk.shape.timescales]


cdef void follow_chains(const Pairing* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef const Walk* walk = job.walk
    cdef uint64_t mode = flush_denormals()
    cdef int padded = walk.terms.padded, j, at
    cdef vec decay, r, lag, gap, fade
    cdef int64_t place
    for j in range(vectors_in(padded)):
        at, r, lag = j * LANES, splat(0), splat(0)
        decay = load_row(walk.terms.decays, at, padded)
        for place in range(job.bounds[part], job.bounds[part + 1]):
            gap = splat(walk.chain_gap[place])
            fade = exp_minus(decay * gap)
            r = r * fade
            lag = lag * fade + gap * r
            r = r + load_row(job.drives + walk.terms.chain_classes[place] * padded, at, padded)
            store_row(job.drives + (job.classes + place) * padded, at, padded, r)
            store_row(job.lags + (job.classes + place) * padded, at, padded, lag)
    set_float_mode(mode)


cdef void pull_chains(const Pairing* job, Py_ssize_t part, int _thread) noexcept nogil:
    """What a drive gains is also gained by the earlier events of its chain."""
    cdef const Walk* walk = job.walk
    cdef uint64_t mode = flush_denormals()
    cdef int padded = walk.terms.padded, j, at
    cdef float* sums = job.sums + part * (job.classes + 3) * padded
    cdef vec gain
    cdef int64_t place
    for j in range(vectors_in(padded)):
        at, gain = j * LANES, splat(0)
        for place in range(job.bounds[part + 1] - 1, job.bounds[part] - 1, -1):
            gain = gain + load_row(job.pushed + (job.classes + place) * padded, at, padded)
            store_row(job.pushed + (job.classes + place) * padded, at, padded, splat(0))
            add_to_row(sums + walk.terms.chain_classes[place] * padded, at, padded, gain)
            gain = gain * exp_minus(load_row(walk.terms.decays, at, padded) * splat(walk.chain_gap[place]))
    set_float_mode(mode)


cdef inline vec weights_of(const Pairing* job, int64_t pair, int at) noexcept nogil:
    cdef int timescales = job.walk.shape.timescales
    return first_lanes(load(job.weights + pair * timescales + at), timescales - at)


cdef void pair_rates(const Pairing* shared, Py_ssize_t part, int _thread) noexcept nogil:
    cdef Pairing job = shared[0]
    cdef Further t = job.walk.terms
    cdef uint64_t mode = flush_denormals()
    cdef int64_t pair, match
    cdef vec weights, decay, faded
    cdef vec window[3]
    cdef float rate
    cdef int j, at
    for j in range(vectors_in(t.padded)):
        at, decay = j * LANES, load_row(t.decays, j * LANES, t.padded)
        for pair in range(job.bounds[part], job.bounds[part + 1]):
            weights = weights_of(&job, pair, at)
            for match in range(job.first[pair], job.last[pair]):
                # Σ_k S_k[x,y] · β_k · r[y,k]
                faded = weights * load_row(job.drives + <int64_t>job.drive[match] * t.padded, at, t.padded)
                faded = faded * exp_minus(decay * splat(job.delay[match]))
                rate = lane_sum(faded) if job.delay[match] > 0 else 0
                job.parts[match] = job.parts[match] + rate if j else rate
                t.outside[job.event[match]] += rate
                if t.once:
                    kernel_in_window(decay, job.span, job.lead, match, window)
                    t.sent[job.event[match]] -= lane_sum(faded * per_decay(window[0], decay))
    set_float_mode(mode)


cdef void tally_pairs(const Pairing* shared, Py_ssize_t part, int _thread) noexcept nogil:
    cdef Pairing job = shared[0]
    cdef Further t = job.walk.terms
    cdef uint64_t mode = flush_denormals()
    cdef int timescales = job.walk.shape.timescales, padded = t.padded, j, k, at
    cdef float* sums = job.sums + part * (job.classes + 3) * padded
    cdef const float* inverse_rates = job.walk.inverse_rate
    cdef int64_t place, pair, match, row
    cdef vec decay, weights, delay, fade, drive, seen, unseen, size, gain, lost, lag
    cdef vec window[3]
    cdef float lanes[2][LANES]
    cdef float inverse_rate
    cdef double without, logs
    for j in range(vectors_in(padded)):
        at, decay = j * LANES, load_row(t.decays, j * LANES, padded)
        for place in range(job.bounds[part], job.bounds[part + 1]):
            pair = job.order[place]
            weights, gain, lost, lag, without, logs = weights_of(&job, pair, at), splat(0), splat(0), splat(0), 1, 0
            for match in range(job.first[pair], job.last[pair]):
                row, delay, inverse_rate = job.drive[match], splat(job.delay[match]), inverse_rates[job.event[match]]
                fade, drive = exp_minus(decay * delay), load_row(job.drives + row * padded, at, padded)
                seen = if_above(delay, splat(0), splat(inverse_rate) * fade, splat(0))
                gain = gain + seen * drive
                if t.once:
                    kernel_in_window(decay, job.span, job.lead, match, window)
                    size = per_decay(splat(t.sent[job.event[match]]) * fade, decay)
                    unseen = size * window[0]
                    lost, seen = lost + unseen * drive, seen + unseen
                    lag = lag + size * drive * mean_delay(decay, window)
                if job.learns:
                    lag = lag + seen * (delay * drive + load_row(job.lags + row * padded, at, padded))
                    if row < job.classes:
                        add_to_row(sums + row * padded, at, padded, weights * seen)
                    elif job.pushed != NULL:
                        add_to_row(job.pushed + row * padded, at, padded, weights * seen)
                # Π (λ without the pair) / λ
                without *= max(1 - job.parts[match] * inverse_rate, <float>1e-6)
                if without < 1e-200:
                    without, logs = 1, logs + log(without)
            add_to_row(sums + job.classes * padded, at, padded, weights * lag)
            store(lanes[0], weights * gain)
            store(lanes[1], lost)
            for k in range(min(timescales - at, <int>LANES)):
                row = pair * timescales + at + k
                job.children[row], job.lost[row] = lanes[0][k], lanes[1][k]
            job.gains[pair] = -logs - log(without)
    set_float_mode(mode)
