# The links' part of the rates, and their gains.
#
# A *match* joins an event of a link's target to the latest earlier event of its source, whose *drive* is β · r just
# after it. An entity that acts once in its sequence has the drive of its class, and the others that of their chain.
# Under a risk set a source's event that is not earlier is a match too, with a delay of 0: it only loses exposure.

from libc.math cimport log

# Mirrors `MatchArrays` and `LinkArrays` in training/sweeping/matches.py.
cdef struct LinkJob:
    const Walk* walk
    Py_ssize_t classes
    bint learns  # the decays and the multipliers
    const int64_t* bounds  # ranges of `order`, or of the chains
    const int64_t* order
    const int64_t* first  # each link's matches
    const int64_t* last
    const float* weights
    # For each match:
    const int32_t* event
    const int32_t* drive
    const float* delay
    const float* span  # under a risk set, of the later of the two events
    const float* lead
    float* parts  # of its event's rate
    # For each class and then each place in a chain: β · r, β · r′, and what its events gain
    float* drives
    float* lags
    float* drive_gains
    float* sums  # for each range: what each class gains, and then L
    double* children
    double* lost
    double* gains


cdef LinkJob link_job_of(Walker walker, matches, links, bint learns) except *:
    return LinkJob(
        &walker.walk, matches.classes, learns, NULL, NULL, longs(links.first), longs(links.last),
        floats(links.weights), ints(matches.event), ints(matches.drive), floats(matches.delay), floats(matches.span),
        floats(matches.lead), floats(matches.parts), floats(matches.drives), floats(matches.lags),
        floats(matches.drive_gains), NULL, NULL, NULL, NULL,
    )


def add_link_rates(Walker walker, matches, links, chains):
    """Add the links' rates to the outside rates, and take what they lose under a risk set from the increments.

    A thread takes all the links of a target, and so is alone in adding to the rates of its events.
    """
    cdef LinkJob job = link_job_of(walker, matches, links, False)
    job.bounds = longs(chains)
    parallel_for(<Work>follow_chains, &job, len(chains) - 1, walker.threads)
    job.bounds = longs(links.by_target)
    parallel_for(<Work>link_rates, &job, len(links.by_target) - 1, walker.threads)


def link_gains(Walker walker, matches, links, chains, bint learns):
    """Return the links' children and lost exposure (links × K), their gains (links), and sums ((classes + 1) × K).

    The sums are the children by class and then L, and are complete only if `learns`. Where they need the chains, a
    thread takes all the links of a source.
    """
    cdef LinkJob job = link_job_of(walker, matches, links, learns)
    cdef Py_ssize_t ranges = len(links.by_source) - 1, padded = walker.walk.terms.padded
    found = np.zeros(links.weights.shape), np.zeros(links.weights.shape), np.zeros(len(links.weights))
    sums = np.zeros((ranges + len(chains), job.classes + 3, padded), np.float32)  # two rows part the threads
    job.children, job.lost, job.gains = doubles(found[0]), doubles(found[1]), doubles(found[2])
    job.bounds, job.order, job.sums = longs(links.by_source), longs(links.order), floats(sums)
    parallel_for(<Work>add_link_gains, &job, ranges, walker.threads)
    job.bounds, job.sums = longs(chains), floats(sums[ranges:])
    parallel_for(<Work>pull_chains, &job, len(chains) - 1 if learns and job.drive_gains != NULL else 0, walker.threads)
    return *found, sums.sum(axis=0, dtype=np.float64)[:job.classes + 1, :walker.walk.shape.timescales]


cdef void follow_chains(const LinkJob* job, Py_ssize_t part, int _thread) noexcept nogil:
    """Compute β · r and β · r′ just after each event of a range of chains."""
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


cdef void pull_chains(const LinkJob* job, Py_ssize_t part, int _thread) noexcept nogil:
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
            gain = gain + load_row(job.drive_gains + (job.classes + place) * padded, at, padded)
            store_row(job.drive_gains + (job.classes + place) * padded, at, padded, splat(0))
            add_to_row(sums + walk.terms.chain_classes[place] * padded, at, padded, gain)
            gain = gain * exp_minus(load_row(walk.terms.decays, at, padded) * splat(walk.chain_gap[place]))
    set_float_mode(mode)


cdef inline vec weights_of(const LinkJob* job, int64_t link, int at) noexcept nogil:
    cdef int timescales = job.walk.shape.timescales
    return first_lanes(load(job.weights + link * timescales + at), timescales - at)


cdef void link_rates(const LinkJob* shared, Py_ssize_t part, int _thread) noexcept nogil:
    cdef LinkJob job = shared[0]
    cdef TermArrays t = job.walk.terms
    cdef uint64_t mode = flush_denormals()
    cdef int64_t link, match
    cdef vec weights, decay, faded
    cdef vec window[3]
    cdef float rate
    cdef int j, at
    for j in range(vectors_in(t.padded)):
        at, decay = j * LANES, load_row(t.decays, j * LANES, t.padded)
        for link in range(job.bounds[part], job.bounds[part + 1]):
            weights = weights_of(&job, link, at)
            for match in range(job.first[link], job.last[link]):
                # Σ_k S_k[x,y] · β_k · r[y,k]
                faded = weights * load_row(job.drives + <int64_t>job.drive[match] * t.padded, at, t.padded)
                faded = faded * exp_minus(decay * splat(job.delay[match]))
                rate = lane_sum(faded) if job.delay[match] > 0 else 0
                job.parts[match] = job.parts[match] + rate if j else rate
                t.outside[job.event[match]] += rate
                if t.has_risk_set:
                    kernel_in_window(decay, job.span, job.lead, match, window)
                    t.increment[job.event[match]] -= lane_sum(faded * per_decay(window[0], decay))
    set_float_mode(mode)


cdef void add_link_gains(const LinkJob* shared, Py_ssize_t part, int _thread) noexcept nogil:
    cdef LinkJob job = shared[0]
    cdef TermArrays t = job.walk.terms
    cdef uint64_t mode = flush_denormals()
    cdef int timescales = job.walk.shape.timescales, padded = t.padded, j, k, at
    cdef float* sums = job.sums + part * (job.classes + 3) * padded
    cdef const float* inverse_rates = job.walk.inverse_rate
    cdef int64_t place, link, match, row
    cdef vec decay, weights, delay, fade, drive, seen, unseen, scale, gain, lost, lag
    cdef vec window[3]
    cdef float lanes[2][LANES]
    cdef float inverse_rate
    cdef double without, logs
    for j in range(vectors_in(padded)):
        at, decay = j * LANES, load_row(t.decays, j * LANES, padded)
        for place in range(job.bounds[part], job.bounds[part + 1]):
            link = job.order[place]
            weights, gain, lost, lag, without, logs = weights_of(&job, link, at), splat(0), splat(0), splat(0), 1, 0
            for match in range(job.first[link], job.last[link]):
                row, delay, inverse_rate = job.drive[match], splat(job.delay[match]), inverse_rates[job.event[match]]
                fade, drive = exp_minus(decay * delay), load_row(job.drives + row * padded, at, padded)
                seen = if_above(delay, splat(0), splat(inverse_rate) * fade, splat(0))
                gain = gain + seen * drive
                if t.has_risk_set:
                    kernel_in_window(decay, job.span, job.lead, match, window)
                    scale = per_decay(splat(t.frailty[job.event[match]]) * fade, decay)
                    unseen = scale * window[0]
                    lost, seen = lost + unseen * drive, seen + unseen
                    lag = lag + scale * drive * mean_delay(decay, window)
                if job.learns:
                    lag = lag + seen * (delay * drive + load_row(job.lags + row * padded, at, padded))
                    if row < job.classes:
                        add_to_row(sums + row * padded, at, padded, weights * seen)
                    elif job.drive_gains != NULL:
                        add_to_row(job.drive_gains + row * padded, at, padded, weights * seen)
                # Π (λ without the link) / λ
                without *= max(1 - job.parts[match] * inverse_rate, <float>1e-6)
                if without < 1e-200:
                    without, logs = 1, logs + log(without)
            add_to_row(sums + job.classes * padded, at, padded, weights * lag)
            store(lanes[0], weights * gain)
            store(lanes[1], lost)
            for k in range(min(timescales - at, <int>LANES)):
                row = link * timescales + at + k
                job.children[row], job.lost[row] = lanes[0][k], lanes[1][k]
            job.gains[link] = -logs - log(without)
    set_float_mode(mode)
