# The E-step of a sequence's topic. With λ_iz = mix″[x,z] · background + excitation,
#
#     P(z) ∝ π_z · Π_i λ_iz · (1 + Λ_z / a)^−(a + n),   or without a frailty   π_z · Π_i λ_iz · exp(−Λ_z)

from libc.math cimport M_LN2, log, log1p


cdef inline void add_log_rates(const Walk* walk, int64_t first, int64_t last, double* logs) noexcept nogil:
    """Add Σ log λ_iz over the scored events in first:last to `logs[z]`.

    That is the logarithm of a running product. Its powers of two are counted apart, so that it stays near 1.
    """
    cdef const TermArrays* t = &walk.terms
    cdef vec product[TOPICS]  # of which the first TOPICS / LANES are used
    cdef vec twos[TOPICS]
    cdef vec more
    cdef int64_t event
    cdef int j
    for j in range(vectors_in(TOPICS)):
        product[j], twos[j] = splat(1), splat(0)
    for event in range(first, last):
        t.background.excitation[event] = t.outside[event] + t.triggered[event]
        for j in range(vectors_in(TOPICS) if walk.holdout_bucket[event] else 0):
            product[j] = split_twos(product[j] * topic_rates(&t.background, event, row_of(walk, event), j), &more)
            twos[j] = twos[j] + more
    for j in range(vectors_in(TOPICS)):
        accumulate(logs + j * LANES, wide_times(widen(twos[j]), M_LN2))
        accumulate(logs + j * LANES, widen(logarithm(product[j])))


cdef inline double find_posterior(const Walk* walk, int64_t h, double* logs, double* posterior) noexcept nogil:
    """Compute P(z) for sequence h, and return its log-likelihood. `logs` has all of log(π_z · L_z) but Σ log λ_iz."""
    cdef float* stored = walk.terms.background.posteriors + h * TOPICS
    cdef int64_t first = walk.terms.first_event[h], last = walk.terms.first_event[h + 1]
    cdef double best, total
    cdef double_vec odds = ZEROS
    cdef int z, j
    while first < last:  # float32 counts the powers of two of a chunk exactly
        add_log_rates(walk, first, min(first + CHUNK, last), logs)
        first += CHUNK
    best = logs[0]
    for z in range(1, TOPICS):
        best = max(best, logs[z])
    for j in range(vectors_in(TOPICS)):
        store(stored + j * LANES, exp_minus(shortfall(logs + j * LANES, best)))
    for z from 0 <= z < TOPICS by DOUBLE_LANES:
        odds = odds + load_as_doubles(stored + z)
    total = sum_of_doubles(odds)
    for z from 0 <= z < TOPICS by DOUBLE_LANES:
        store_doubles(posterior + z, (1 / total) * load_as_doubles(stored + z))
        store_as_floats(stored + z, load_doubles(posterior + z))
    return best + log(total)


cdef double weigh_topics(
    const Walk* walk, double* sums, int64_t h, const double* compensators, double* weights
) noexcept nogil:
    """Set `weights[z]` to P(z) · g_z, where g_z = (a + n) / (a + Λ_z), and `weights[TOPICS]` to their sum g.

    Returns the one Λ that gives this g. `sums` gets what the log-likelihood and its slope in log a have beyond
    those of a sequence with that Λ.
    """
    cdef const TermArrays* t = &walk.terms
    cdef double shape = t.frailty_shape, events = t.counts[h], log_likelihood, compensator, loss
    cdef double losses[TOPICS]  # log(1 + Λ_z / a), or Λ_z without a frailty
    cdef double logs[TOPICS]
    cdef double_vec posterior, own, total = ZEROS, mean_loss = ZEROS
    cdef int z
    for z from 0 <= z < TOPICS by DOUBLE_LANES:
        store_doubles(losses + z, (1 / shape if shape > 0 else 1.0) * load_doubles(compensators + z))
    for z from 0 <= z < (TOPICS if shape > 0 else 0) by DOUBLE_LANES:
        log_one_plus(losses + z)
    for z from 0 <= z < TOPICS by DOUBLE_LANES:
        own = (shape + events if shape > 0 else 1.0) * load_doubles(losses + z)
        store_doubles(logs + z, load_doubles(t.background.log_priors + z) - own)
    log_likelihood = find_posterior(walk, h, logs, weights)
    for z from 0 <= z < TOPICS by DOUBLE_LANES:
        posterior = own = load_doubles(weights + z)
        add_doubles(sums + TOPIC_SEQUENCES + z, posterior)
        if shape > 0:
            own = posterior * (shape + events) / (shape + load_doubles(compensators + z))
        store_doubles(weights + z, own)
        total, mean_loss = total + own, mean_loss + posterior * load_doubles(losses + z)
    weights[TOPICS] = sum_of_doubles(total)
    if shape == 0:
        compensator = sum_of_doubles(mean_loss)
        sums[TOPIC_GAIN] += log_likelihood + compensator
        return compensator
    compensator = max((shape + events) / weights[TOPICS] - shape, 0.0)
    loss = log1p(compensator / shape)
    sums[TOPIC_GAIN] += log_likelihood + (shape + events) * loss
    sums[TOPIC_SLOPE] += shape * (loss - sum_of_doubles(mean_loss))
    return compensator


cdef void average_topics(const Walk* shared, double* sums, int64_t first, int64_t last) noexcept nogil:
    """Set the outside rate of the events first:last so that the walks find 1 / λ_i = Σ_z P(z) / λ_iz.

    The walks will add those log λ_i to the log-likelihood, which has the topics' own already. So `sums` loses them.
    """
    cdef Walk walk = shared[0]
    cdef const TermArrays* t = &walk.terms
    cdef const float* posterior
    cdef vec by_topic[LANES]
    cdef vec rates, scored
    cdef double logs[LANES]
    cdef int64_t event
    cdef int count, i, j
    memset(logs, 0, sizeof(logs))
    while first < last:
        count = min(last - first, <int64_t>LANES)
        for i in range(LANES):
            event, by_topic[i] = first + min(i, count - 1), splat(0)
            posterior = t.background.posteriors + <int64_t>t.background.sequence[event] * TOPICS
            for j in range(vectors_in(TOPICS)):
                rates = topic_rates(&t.background, event, row_of(&walk, event), j)
                by_topic[i] = by_topic[i] + load(posterior + j * LANES) / rates
        rates = splat(1) / lane_sums(by_topic)
        store_first(t.outside + first, at_least(rates - load(t.triggered + first), splat(LEAST_BACKGROUND)), count)
        scored = first_lanes(load_flags(walk.holdout_bucket + first), count)
        accumulate(logs, widen(if_above(scored, splat(0), logarithm(rates), splat(0))))
        first += LANES
    for i in range(LANES):
        sums[TOPIC_GAIN] -= logs[i]
