# The log-likelihood of each sequence: an `Evaluator`, taken through its events.

cdef enum:
    LOOKAHEAD = 6  # events between asking for a row and using it
    CACHED_SLOTS = 2048  # a larger table of active entities is worth prefetching from

cdef struct Sequences:
    Py_ssize_t n_events
    const int64_t* offsets
    const int32_t* entity
    const int32_t* rows  # the model's row for each entity
    const int32_t* classes  # each event's combined class, or NULL without source multipliers
    const double* time
    const double* start
    const double* end

cdef struct Scoring:
    KernelModel model
    Sequences events
    const int64_t* batches
    # The fields of `Likelihood` in scoring/likelihood.py. Those that were not asked for are NULL.
    double* by_sequence
    double* background_counts
    double* final_frailties
    double* compensator_tails
    double* rates
    double* backgrounds
    double* frailties
    double* compensator_increments
    double* batch_shares
    bint out_of_memory


cdef Sequences sequences_of(events, rows, classes) except *:
    return Sequences(
        len(events.time), longs(events.offsets), ints(events.entity), ints(rows), ints(classes), doubles(events.time),
        doubles(events.start), doubles(events.end),
    )


cdef inline Py_ssize_t end_of_instant(const Sequences* events, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """The first event before `last` that is later than the event `first`, or else `last`."""
    cdef Py_ssize_t after = first + 1
    while after < last and events.time[after] == events.time[first]:
        after += 1
    return after


cdef inline Py_ssize_t fetch_row(Evaluator* state, const Sequences* events, Py_ssize_t i) noexcept nogil:
    """The model's row for event i. What later events need is prefetched meanwhile."""
    if i + 4 * LOOKAHEAD < events.n_events:
        prefetch(events.rows + events.entity[i + 4 * LOOKAHEAD], 1)
        prefetch_rows(state.model, events.rows[events.entity[i + LOOKAHEAD]])
        if state.active.slots > CACHED_SLOTS:
            prefetch_entry(&state.active, events.rows[events.entity[i + LOOKAHEAD]])
    return events.rows[events.entity[i]]


cdef inline bint has_lost_digits(const Excitation* z, Py_ssize_t steps, double rate) noexcept nogil:
    """z and r drift apart by a rounding error at each step. This bound keeps λ right to about 1e-11."""
    return z.subtracted * (steps + 30) > 1e5 * rate


cdef inline void add_shares(Evaluator* state, Py_ssize_t x, double rate, double* shares) noexcept nogil:
    """Add each part's share of the rate that was just computed carefully: by factor, then repeats, then links."""
    cdef const KernelModel* p = state.model
    cdef const double* r = own_excitation(p, &state.active, x, state.now)
    cdef Py_ssize_t f, k
    cdef double weight
    for k in range(p.timescales):
        weight = p.decays[k] / rate
        for f in range(p.blocks[k], p.blocks[k + 1]):
            shares[f] += weight * state.z.terms[f]
        shares[p.dim + k] += weight * self_excitation(p, x, k) * r[k]
        shares[p.dim + p.timescales + k] += state.link_rates[k] / rate


cdef bint score_sequence(
    const Scoring* job, Evaluator* state, const floating* u, const floating* v, Py_ssize_t h, double* shares
) noexcept nogil:
    """log L = Σ_i log(g_i · λ_i) − ∫ Σ_x λ_x. Unless the state is careful, it returns False if digits may be lost."""
    cdef const Sequences* events = &job.events
    cdef Py_ssize_t first = events.offsets[h], last = events.offsets[h + 1], instant = first, after, i, x
    cdef double found, increment, size, own_logs, joint, log_rates = 0, compensator = 0, background_count = 0
    cdef bint has_topics = state.model.background.topics > 1
    while instant < last:
        after, increment = end_of_instant(events, instant, last), advance(state, events.time[instant])
        compensator, size, joint, own_logs = compensator + increment, frailty(state), 0, 0
        for i in range(instant, after):
            x = fetch_row(state, events, i)
            if state.now < state.start:
                found = state.background = NAN
            else:
                found = rate(state, u, v, x)
                if has_lost_digits(&state.z, i - first, found):
                    return False
                if has_topics:
                    note_event(state, x, i - instant)
                else:
                    joint += log(frailty_under(state, 0, i - instant) * found)
                background_count += state.background / found
                if shares != NULL:
                    add_shares(state, x, found, shares)
            if job.rates != NULL:
                job.rates[i], job.backgrounds[i] = found, state.background
                job.compensator_increments[i] = increment if i == instant else 0
                own_logs += log(found) if after - instant > 1 else 0
        for i in range(instant, after):
            add_event(state, u, v, events.rows[events.entity[i]], multipliers_of(state.model, events.classes, i))
        joint = normalise_topics(state) if has_topics else joint
        # Tied events share the factor with which their rates multiply to their joint density. So their order does
        # not matter, and the rates still give the likelihood.
        if job.rates != NULL and after - instant > 1 and (has_topics or state.model.frailty_shape > 0):
            size = exp((joint - own_logs) / (after - instant))
        for i in range(instant, after if job.rates != NULL else instant):
            job.frailties[i] = size
        log_rates, instant = log_rates + joint, after
    job.compensator_tails[h] = advance(state, events.end[h])
    job.by_sequence[h] = log_rates - (compensator + job.compensator_tails[h])
    job.background_counts[h], job.final_frailties[h] = background_count, frailty(state)
    return True


cdef inline bint begin_sequence(Evaluator* state, const Sequences* events, Py_ssize_t h, bint careful) noexcept nogil:
    cdef Py_ssize_t first = events.offsets[h], length = events.offsets[h + 1] - first
    return begin(state, events.start[h], events.time[first] if length else events.start[h], length, careful)


cdef void score_batch(Scoring* job, const floating* u, const floating* v, Py_ssize_t batch) noexcept nogil:
    cdef KernelModel model = job.model
    cdef Py_ssize_t h, width = model.dim + 2 * model.timescales
    cdef double* shares = job.batch_shares + batch * width if job.batch_shares != NULL else NULL
    cdef Evaluator state
    cdef bint has_memory = create(&state, &model)
    cdef unsigned mode = flush_denormals()
    for h in range(job.batches[batch], job.batches[batch + 1]):
        if not (has_memory and begin_sequence(&state, &job.events, h, shares != NULL)):
            job.out_of_memory = True
            break
        while not score_sequence(job, &state, u, v, h, shares):
            begin_sequence(&state, &job.events, h, True)
    restore_denormals(mode)
    destroy(&state)


cdef void score_any_batch(Scoring* job, Py_ssize_t batch, int _thread) noexcept nogil:
    if job.model.is_single:
        score_batch(job, <const float*> job.model.susceptibility, <const float*> job.model.influence, batch)
    else:
        score_batch(job, <const double*> job.model.susceptibility, <const double*> job.model.influence, batch)


def score_sequences(model, events, rows, classes, batches, int threads, found):
    """Fill `found`, a `Likelihood`. One thread takes the sequences `batches[b]:batches[b + 1]`."""
    cdef Scoring job = Scoring(
        model_of(model), sequences_of(events, rows, classes), longs(batches), doubles(found.by_sequence),
        doubles(found.background_counts), doubles(found.final_frailties), doubles(found.compensator_tails),
        doubles(found.rates), doubles(found.backgrounds), doubles(found.frailties),
        doubles(found.compensator_increments), doubles(found.batch_shares), False,
    )
    parallel_for(<Work> score_any_batch, &job, len(batches) - 1, threads)
    if job.out_of_memory:
        raise MemoryError
