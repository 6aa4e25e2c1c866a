# The log-likelihood of each sequence, and the compensator between events.

cdef enum:
    LOOKAHEAD = 6  # events between asking for a row and using it
    CACHED_SLOTS = 2048

cdef struct Sequences:
    Py_ssize_t n_events, n_sequences, n_entities
    const int64_t* offsets
    const int32_t* entity
    const int32_t* rows  # the model's, for each entity
    const double* time
    const double* start
    const double* end

cdef struct Scoring:
    Process process
    Sequences events
    const int64_t* batches
    double* results
    double* rates  # NULL unless asked for
    double* shares  # likewise
    bint ran_out  # of memory


cdef Sequences sequences_of(events, rows) except *:
    return Sequences(
        len(events.time), len(events.start), len(rows), longs(events.offsets), ints(events.entity), ints(rows),
        doubles(events.time), doubles(events.start), doubles(events.end),
    )


cdef inline double spent(double exponent) noexcept nogil:
    """1 − exp(−exponent)."""
    if exponent > 38:
        return 1.0
    return 1.0 - exp(-exponent) if exponent > 0.5 else -expm1(-exponent)


cdef inline Py_ssize_t end_of_instant(const Sequences* events, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Py_ssize_t after = first + 1
    while after < last and events.time[after] == events.time[first]:
        after += 1
    return after


cdef inline bint has_lost_digits(const Excitation* z, Py_ssize_t steps, double rate) noexcept nogil:
    """z and r drift apart by a rounding error a step. This keeps λ right to about 1e-11."""
    return z.subtracted * (steps + 30) > 1e5 * rate


cdef inline void add_shares(
    const Process* p, const Excitation* z, Py_ssize_t x, const double* r, double rate, double* shares
) noexcept nogil:
    cdef Py_ssize_t f, k
    cdef double weight
    for k in range(p.timescales):
        weight = p.decays[k] / rate
        for f in range(p.blocks[k], p.blocks[k + 1]):
            shares[f] += weight * z.terms[f]
        shares[p.dim + k] += weight * self_excitation(p, x, k) * r[k]


cdef inline Py_ssize_t fetch_row(const Process* p, const Sequences* events, Py_ssize_t i) noexcept nogil:
    """Event i's row. Those of later events are asked for meanwhile."""
    if i + 4 * LOOKAHEAD < events.n_events:
        prefetch(events.rows + events.entity[i + 4 * LOOKAHEAD], 1)
        fetch_rows(p, events.rows[events.entity[i + LOOKAHEAD]])
    return events.rows[events.entity[i]]


cdef inline double mass_in_window(double decay, double time, double start, double end) noexcept nogil:
    """W: the part of an event's kernel that lies in its window."""
    if time < start:
        return fade(decay * (start - time)) * spent(decay * (end - start))
    return spent(decay * (end - time))


cdef bint score_sequence(
    const Scoring* job, Excitation* z, OwnEvents* own, const floating* u, const floating* v, Py_ssize_t h,
    bint careful, double* shares,
) noexcept nogil:
    """Σ log λ − Σ W · out. Without `careful` it gives up, with False, if it may have lost digits."""
    cdef const Process* p = &job.process
    cdef const Sequences* events = &job.events
    cdef Py_ssize_t first = events.offsets[h], last = events.offsets[h + 1], instant = first, after, i, k, x
    cdef double start = events.start[h], end = events.end[h], now, rate, log_rates = 0, triggered = 0
    cdef double* r = NULL
    memset(own.keys, 0xFF, own.slots * sizeof(int32_t))
    forget(p, z, careful)
    while instant < last:
        now, after = events.time[instant], end_of_instant(events, instant, last)
        if instant > first:
            age(p, z, now - events.time[instant - 1], careful)
        for i in range(instant, after):
            x = fetch_row(p, events, i)
            if own.slots > CACHED_SLOTS and i + LOOKAHEAD < last:
                fetch_own_events(own, events.rows[events.entity[i + LOOKAHEAD]])
            r = own_events_at(p, own, <int32_t> x, now)
            for k in range(p.timescales):
                triggered += offspring(p, x, k) * mass_in_window(p.decays[k], now, start, end)
            if now < start:
                continue
            rate = rate_of(p, z, x, u + x * p.dim, v + x * p.dim, r, base_rate(p, x), p.decays, careful)
            if has_lost_digits(z, i - first, rate):
                return False
            log_rates += log(rate)
            if job.rates != NULL:
                job.rates[i] = rate
            if shares != NULL:
                add_shares(p, z, x, r, rate, shares)
        # Tied events must not excite each other, so add them only after all are scored.
        for i in range(instant, after if after < last else instant):
            x = events.rows[events.entity[i]]
            if after - instant > 1:
                r = own_events_at(p, own, <int32_t> x, now)
            for k in range(p.timescales):
                excite(p, z, k, x, v + x * p.dim, 1, r[k], careful)
                r[k] += 1
        instant = after
    job.results[h] = log_rates - triggered
    return True


cdef void score_batch(Scoring* job, const floating* u, const floating* v, Py_ssize_t batch) noexcept nogil:
    cdef Py_ssize_t h, length, dim = job.process.dim, stride = (dim + 7) // 8 * 8
    cdef double* shares = job.shares + batch * (dim + 2 * job.process.timescales) if job.shares != NULL else NULL
    cdef double* memory = <double*> calloc(4 * stride + 8, sizeof(double))
    cdef Excitation z = excitation_in(<double*> ((<size_t> memory + 63) // 64 * 64), stride)
    cdef OwnEvents own = no_own_events(&job.process)
    cdef unsigned mode = flush_denormals()
    for h in range(job.batches[batch], job.batches[batch + 1]):
        length = job.events.offsets[h + 1] - job.events.offsets[h]
        if memory == NULL or not make_room(&own, length, job.events.n_entities):
            job.ran_out = True
            break
        if shares != NULL or not score_sequence(job, &z, &own, u, v, h, False, NULL):
            score_sequence(job, &z, &own, u, v, h, True, shares)
    restore_denormals(mode)
    release(&own)
    free(memory)


cdef void score_any_batch(Scoring* job, Py_ssize_t batch, int _thread) noexcept nogil:
    if job.process.is_single:
        score_batch(job, <const float*> job.process.susceptibility, <const float*> job.process.influence, batch)
    else:
        score_batch(job, <const double*> job.process.susceptibility, <const double*> job.process.influence, batch)


def score_sequences(process, events, rows, batches, int threads, rates, shares):
    """Each sequence's log-likelihood, less its term in Σ μ. `rows` maps the events' entities to the model's.

    One thread takes the sequences `batches[b]:batches[b + 1]`. `rates` gets λ of each scored event. `shares`,
    batches × (d + 2K), is increased by the events due to each factor and to each timescale's self-excitation.
    Either may be empty.
    """
    results = np.zeros(len(events.start))
    cdef Scoring job = Scoring(
        process_of(process), sequences_of(events, rows), longs(batches), doubles(results), doubles(rates),
        doubles(shares), False,
    )
    parallel_for(<Work> score_any_batch, &job, len(batches) - 1, threads)
    if job.ran_out:
        raise MemoryError
    return results


def compensator_gaps(process, source, rows, double all_base_rates):
    """∫ Σ_x λ_x between each scored event and the one before, with the windows joined end to end."""
    cdef Process p = process_of(process)
    cdef Sequences events = sequences_of(source, rows)
    found, memory = np.empty(events.n_events), np.empty(p.timescales)
    cdef double* gaps = doubles(found)
    cdef double* to_come = doubles(memory)  # children that past events have yet to trigger
    cdef Py_ssize_t h, i, k, x, last, filled = 0, sequences = len(source.start)
    cdef double clock, time, born, gap = 0
    with nogil:
        for h in range(sequences):
            clock, last = events.start[h], events.offsets[h + 1]
            memset(to_come, 0, p.timescales * sizeof(double))
            for i in range(events.offsets[h], last + 1):
                time = events.time[i] if i < last else events.end[h]
                if time >= events.start[h]:
                    # Σ μ · elapsed + Σ_k to_come_k · (1 − exp(−β_k · elapsed))
                    gap += all_base_rates * (time - clock)
                    for k in range(p.timescales):
                        born = -expm1(-p.decays[k] * (time - clock))
                        gap += to_come[k] * born
                        to_come[k] *= 1 - born if born < 0.5 else exp(-p.decays[k] * (time - clock))
                    clock = time
                    if i == last:
                        break
                    gaps[filled], gap, filled = gap, 0, filled + 1
                x = events.rows[events.entity[i]]
                for k in range(p.timescales):
                    to_come[k] += offspring(&p, x, k) * (exp(-p.decays[k] * (clock - time)) if time < clock else 1)
    return found[:filled]
