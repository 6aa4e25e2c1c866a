# The exact state of one sequence, from which every score, rank, prediction and attribution is computed.
#
# The process is Markov, so the state holds all that its past means for its future. After `begin`, a caller repeats:
# `advance` to a time, read any rates there, and `add_event` for each event at that time. Tied events must not excite
# each other, so all their rates are read before any is added.

cdef struct Evaluator:
    const KernelModel* model
    bint careful  # see `Excitation`
    double start, now  # the start of the window, and the time that the state is for
    Moment moment  # of `now` on the calendar, or of the start if that is later
    Excitation z
    ActiveEntities active
    double* children_to_come  # K: the expected events that past events have yet to trigger, at g = 1
    double first_event  # its time, or infinity before it
    double* rates_at_risk  # topics × combined modes: the background's weights over the entities that can still act
    double* mode_values  # of the combined modes: their integrals during `advance`, and their values at `now` after it
    double* susceptibility_out  # d: Σ u over the entities that cannot act
    double events  # n: the scored events so far
    double* compensators  # for each topic, Λ = ∫ Σ_x λ_x dt since the start, at g = 1
    double* log_posterior  # these three are those of topics.pxi
    double* topic_weights
    double mean_frailty
    # The parts of the last rate:
    double background, plain_background  # with the topics' factor, and without
    double excitation
    double* link_rates  # K: the sparse links' part of the excitation
    double* memory


cdef bint create(Evaluator* state, const KernelModel* p) noexcept nogil:
    """Returns False if memory ran out. Either way, the caller must `destroy` the state."""
    cdef Py_ssize_t stride = (p.dim + 7) // 8 * 8
    state.model, state.active = p, no_active_entities(p, 0)
    cdef Py_ssize_t topics = p.background.topics, for_background = (topics + 1) * p.background.combined + 3 * topics
    state.memory = <double*> calloc(8 + 5 * stride + 2 * p.timescales + for_background, sizeof(double))
    state.z = excitation_in(<double*> ((<size_t> state.memory + 63) // 64 * 64), stride)
    state.susceptibility_out = state.z.rest + 4 * stride
    state.children_to_come = state.susceptibility_out + stride
    state.link_rates = state.children_to_come + p.timescales
    state.rates_at_risk = state.link_rates + p.timescales
    state.mode_values = state.rates_at_risk + topics * p.background.combined
    state.compensators = state.mode_values + p.background.combined
    state.log_posterior, state.topic_weights = state.compensators + topics, state.compensators + 2 * topics
    return state.memory != NULL


cdef void destroy(Evaluator* state) noexcept nogil:
    release(&state.active)
    free(state.memory)


cdef bint begin(Evaluator* state, double start, double now, Py_ssize_t events, bint careful) noexcept nogil:
    """Start a sequence without a past at `now`, with room for so many events. Returns False if memory ran out."""
    cdef const KernelModel* p = state.model
    state.start, state.now, state.careful = start, min(now, start), careful
    state.events, state.first_event, state.mode_values[0], state.topic_weights[0] = 0, INFINITY, 1, 1
    memset(state.compensators, 0, p.background.topics * sizeof(double))
    if p.background.varies:
        state.moment = moment_at(&p.background, start)
    if p.background.topics > 1:
        start_topics(state)
    forget(p, &state.z, careful)
    memset(state.susceptibility_out, 0, p.dim * sizeof(double) if p.has_risk_set else 0)
    memset(state.children_to_come, 0, p.timescales * sizeof(double))
    memmove(state.rates_at_risk, p.mode_totals, p.background.topics * p.background.combined * sizeof(double))
    return empty_table(&state.active, events, p.entities)


cdef inline double fade_state(Evaluator* state, double time) noexcept nogil:
    """Age the excitation to `time`. Returns Σ_k children_to_come[k] · (1 − exp(−β_k · gap)), those due by then."""
    cdef const KernelModel* p = state.model
    cdef Py_ssize_t k
    cdef double exponent, left, children = 0
    for k in range(p.timescales):
        exponent = p.decays[k] * (time - state.now)
        left = fade(exponent)
        children += state.children_to_come[k] * one_less(left, exponent)
        state.children_to_come[k] *= left
        scale_excitation(p, &state.z, k, left, state.careful)
    state.now = time
    return children


cdef inline double pass_time(Evaluator* state, Py_ssize_t z, double increment) noexcept nogil:
    """Add ΔΛ under topic z. Returns ∫ E[g] dΛ, which a gamma frailty makes (a + n) · log(1 + ΔΛ / (a + Λ))."""
    cdef double shape = state.model.frailty_shape, known = shape + state.compensators[z]
    state.compensators[z] += increment
    return (shape + state.events) * log1p(increment / known) if shape > 0 else increment


cdef inline double advance(Evaluator* state, double time) noexcept nogil:
    """Move on to `time`, with no event in between. Returns ∫ Σ_x λ_x over the part of that within the window."""
    cdef const Background* background = &state.model.background
    cdef double found = 0
    if state.now < state.start:
        fade_state(state, min(time, state.start))
    if not background.varies:
        if time > state.now:
            found = state.rates_at_risk[0] * (time - state.now)
            found = pass_time(state, 0, found + fade_state(state, time))
        return found
    if time > state.now:
        state.moment = mode_integrals(background, state.first_event, state.now, state.moment, time, state.mode_values)
        if background.topics > 1:
            found = advance_topics(state, fade_state(state, time))
        else:
            found = dot(state.rates_at_risk, state.mode_values, background.combined)
            found = pass_time(state, 0, found + fade_state(state, time))
    mode_values(
        background, state.moment if time >= state.start else moment_at(background, time), time - state.first_event,
        state.mode_values,
    )
    return found


cdef inline double frailty(const Evaluator* state) noexcept nogil:
    """E[g], given the past."""
    return state.mean_frailty if state.model.background.topics > 1 else frailty_under(state, 0, 0)


cdef double link_rate(Evaluator* state, Py_ssize_t x) noexcept nogil:
    """Σ_k β_k · Σ_y S_k[x,y] · r[y,k]. Each timescale's part is left in `state.link_rates`."""
    cdef const KernelModel* p = state.model
    cdef Py_ssize_t c, k
    cdef const double* r
    cdef const double* weights
    memset(state.link_rates, 0, p.timescales * sizeof(double))
    for c in range(find_active_links(&p.incoming, &state.active, x)):
        weights = p.incoming.weights + state.active.links[2 * c] * p.timescales
        r = aged_entry(p, &state.active, state.active.links[2 * c + 1], state.now)
        for k in range(p.timescales):
            state.link_rates[k] += p.decays[k] * weights[k] * r[k]
    return total(state.link_rates, p.timescales)


cdef inline double rate(Evaluator* state, const floating* u, const floating* v, Py_ssize_t x) noexcept nogil:
    """λ_x(now) at g = 1, for an entity that can act. `u` and `v` are the model's whole tables."""
    cdef const KernelModel* p = state.model
    cdef double links = link_rate(state, x) if p.incoming.starts != NULL else 0
    cdef const double* r = own_excitation(p, &state.active, x, state.now)
    state.excitation = rate_of(p, &state.z, x, u + x * p.dim, v + x * p.dim, r, links, p.decays, state.careful)
    state.plain_background = background_rate(p, x, state.mode_values)
    state.background = state.plain_background * topic_factor(p, x, state.topic_weights)
    return state.background + state.excitation


cdef inline void add_event(
    Evaluator* state, const floating* u, const floating* v, Py_ssize_t x, const double* multipliers
) noexcept nogil:
    """Let x act now. `multipliers` has the event's e for each timescale."""
    cdef const KernelModel* p = state.model
    cdef Py_ssize_t k
    if p.has_risk_set:
        leave_risk_set(state, u + x * p.dim, v + x * p.dim, x, multipliers)
    cdef double* r = enter(p, &state.active, x, state.now)
    for k in range(p.timescales):
        # Rounding must not leave what `leave_risk_set` subtracted above what is added here.
        state.children_to_come[k] = max(state.children_to_come[k] + multipliers[k] * offspring(p, x, k), 0.0)
        excite(p, &state.z, k, x, v + x * p.dim, multipliers[k], r[k], state.careful)
        r[k] += multipliers[k]
    state.events += state.now >= state.start
    state.first_event = min(state.first_event, state.now)


cdef inline void leave_background(Evaluator* state, Py_ssize_t x) noexcept nogil:
    cdef const KernelModel* p = state.model
    cdef const Background* c = &p.background
    cdef double* at_risk = state.rates_at_risk
    cdef const double* mixes = mixes_of(p, x)
    cdef Py_ssize_t z, m, a
    cdef double weight
    if not c.varies:
        at_risk[0] = max(at_risk[0] - scalars_of(p, x)[0], 0.0)
        return
    for m in range(c.modes):
        for a in range(c.curves):
            weight = mixes[m] * mixes[c.modes + a]
            for z in range(c.topics):
                at_risk[z * c.combined] = max(at_risk[z * c.combined] - weight * topic_mix(p, x)[z], 0.0)
            at_risk += 1


cdef void leave_risk_set(
    Evaluator* state, const floating* u, const floating* v, Py_ssize_t x, const double* multipliers
) noexcept nogil:
    """The compensator under a risk set: x can act no more, and its event cannot trigger those who have acted.

        rates_at_risk[z,m,a] −= μ_x · mix[x,m] · mix′[x,a] · mix″[x,z]
        children_to_come[k]  −= Σ_y (A_k + S_k)[x,y] · r[y,k]  +  e_k · Σ_{y has acted} (A_k + S_k)[y,x]

    `u` and `v` are the rows of x.
    """
    cdef const KernelModel* p = state.model
    cdef Py_ssize_t c, f, k, first
    cdef const double* weights
    cdef const double* r
    leave_background(state, x)
    for k in range(p.timescales):
        first = p.blocks[k]
        state.children_to_come[k] -= from_others(p, &state.z, k, x, u, v, 0, state.careful)
        state.children_to_come[k] -= multipliers[k] * dot(
            v + first, state.susceptibility_out + first, p.blocks[k + 1] - first
        )
    for f in range(p.dim):
        state.susceptibility_out[f] += u[f]
    if p.incoming.starts == NULL:
        return
    for c in range(find_active_links(&p.incoming, &state.active, x)):
        weights = p.incoming.weights + state.active.links[2 * c] * p.timescales
        r = aged_entry(p, &state.active, state.active.links[2 * c + 1], state.now)
        for k in range(p.timescales):
            state.children_to_come[k] -= weights[k] * r[k]
    for c in range(find_active_links(&p.outgoing, &state.active, x)):
        weights = p.outgoing.weights + state.active.links[2 * c] * p.timescales
        for k in range(p.timescales):
            state.children_to_come[k] -= multipliers[k] * weights[k]
