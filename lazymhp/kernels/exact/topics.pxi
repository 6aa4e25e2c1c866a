# The posterior of a sequence's hidden topic, given its past alone.
#
# Under topic z the rate is g_z · (mix″[x,z] · background + excitation), where g_z = (a + n) / (a + Λ_z) is the expected
# frailty. The rate of the process is the mean of that over the posterior P, so it has the usual form
#
#     λ_x = (Σ_z P_z g_z) · (Σ_z weight_z · mix″[x,z] · background + excitation),    weight_z ∝ P_z g_z

cdef double NEGLIGIBLE_LOG = -60  # a topic that is so much less likely than the best adds nothing to a float64 sum


cdef inline double frailty_under(const Evaluator* state, Py_ssize_t z, double further_events) noexcept nogil:
    """g_z, after so many further events at this instant."""
    cdef double shape = state.model.frailty_shape
    return (shape + state.events + further_events) / (shape + state.compensators[z]) if shape > 0 else 1


cdef double normalise_topics(Evaluator* state) noexcept nogil:
    """Make the posterior add up to 1, and renew what follows from it. Returns the log of its sum before."""
    cdef Py_ssize_t z, topics = state.model.background.topics
    cdef double best = -INFINITY, total = 0, weighted = 0, part
    for z in range(topics):
        best = max(best, state.log_posterior[z])
    if not -INFINITY < best < INFINITY:  # no topic allows the past, which then tells nothing of them
        start_topics(state)
        return best
    for z in range(topics):
        part = exp(state.log_posterior[z] - best) if state.log_posterior[z] - best > NEGLIGIBLE_LOG else 0
        state.topic_weights[z] = part * frailty_under(state, z, 0)
        total, weighted = total + part, weighted + state.topic_weights[z]
    best, part, state.mean_frailty = best + log(total), 1 / weighted, weighted / total
    for z in range(topics):
        state.log_posterior[z] -= best
        state.topic_weights[z] *= part
    return best


cdef void start_topics(Evaluator* state) noexcept nogil:
    """Set the posterior to the prior."""
    cdef Py_ssize_t z
    for z in range(state.model.background.topics):
        state.log_posterior[z] = log(state.model.background.topic_priors[z])
    normalise_topics(state)


cdef double advance_topics(Evaluator* state, double children) noexcept nogil:
    """Let a stretch pass without an event. Returns −log P(no event), the integral of the rate.

    `state.mode_values` has the stretch's integrals, and `children` is the excitation's part of Λ in it.
    """
    cdef Py_ssize_t z, combined = state.model.background.combined
    for z in range(state.model.background.topics):
        state.log_posterior[z] -= pass_time(
            state, z, children + dot(state.rates_at_risk + z * combined, state.mode_values, combined)
        )
    return max(-normalise_topics(state), 0.0)


cdef void note_event(Evaluator* state, Py_ssize_t x, Py_ssize_t tied) noexcept nogil:
    """Add the evidence of an event of x, whose `rate` was just read, after so many others at this instant.

    It takes effect with `normalise_topics`, which is called once the instant's events have been added.
    """
    cdef const double* mix = topic_mix(state.model, x)
    cdef Py_ssize_t z
    for z in range(state.model.background.topics):
        state.log_posterior[z] += log(
            frailty_under(state, z, tied) * (mix[z] * state.plain_background + state.excitation)
        )
