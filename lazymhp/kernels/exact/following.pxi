# A model with terms, followed through each sequence at size 1: the rates, and their integral Λ up to each moment.

cdef struct Following:
    Process process
    Sequences events
    const int32_t* classes
    const int64_t* batches
    double* rates  # for each scored event
    double* backgrounds
    double* spent
    double* totals  # Λ of each sequence's window
    double* shares  # NULL unless asked for
    const int64_t* first_query  # for each sequence; NULL without queries
    const int64_t* stops
    const double* times
    Py_ssize_t asked  # the row whose rate the queries want, or -1 for the sum of all
    double* answers
    bint ran_out  # of memory

cdef struct Course:
    Excitation z
    OwnEvents own
    double* acted  # d: Σ u of the entities that are out under `once`
    double* at_risk  # for each mode, Σ μ of the others
    double* to_come  # K: the children that past events have yet to trigger
    double* weights  # K
    double now, start, spent
    Moment moment  # of `now`, or of the start if that is later


cdef double spent_by(const Process* p, const Course* course, double time, Moment at) noexcept nogil:
    """Λ(time), if no event comes before."""
    cdef Py_ssize_t k
    if time <= course.start:
        return 0
    cdef double found = background_between(&p.clock, course.at_risk, course.moment, at)
    for k in range(p.timescales):
        found += course.to_come[k] * mass_in_window(p.decays[k], course.now, course.start, time)
    return course.spent + found


cdef void advance(const Process* p, Course* course, double time, bint careful) noexcept nogil:
    cdef Moment at = moment_at(&p.clock, max(time, course.start))
    cdef Py_ssize_t k
    course.spent = spent_by(p, course, time, at)
    age(p, &course.z, time - course.now, careful)
    for k in range(p.timescales):
        course.to_come[k] *= fade(p.decays[k] * (time - course.now))
    course.now, course.moment = time, at


cdef double from_pairs(
    const Process* p, Course* course, Py_ssize_t x, const double* weights, double* by_timescale
) noexcept nogil:
    """Σ_k weights[k] · Σ_y S_k[x,y] · r[y,k]. Each timescale's part is left in `by_timescale`."""
    cdef Py_ssize_t c, k
    cdef const double* r
    memset(by_timescale, 0, p.timescales * sizeof(double))
    for c in range(find_sources(p, &course.own, x)):
        r = aged_entry(p, &course.own, course.own.found[2 * c + 1], course.now)
        for k in range(p.timescales):
            by_timescale[k] += weights[k] * p.pair_weights[course.own.found[2 * c] * p.timescales + k] * r[k]
    return total(by_timescale, p.timescales)


cdef void withdraw(
    const Process* p, Course* course, Py_ssize_t x, const floating* u, const floating* v, double* r, bint careful
) noexcept nogil:
    """Under `once`: x takes no further part, and `course.weights` gets what it cannot send to those who are out."""
    cdef Py_ssize_t c, f, k, m, first, timescales = p.timescales
    cdef const double* weights
    cdef double* source
    for c in range(find_sources(p, &course.own, x)):
        source = aged_entry(p, &course.own, course.own.found[2 * c + 1], course.now)
        weights = p.pair_weights + course.own.found[2 * c] * timescales
        for k in range(timescales):
            course.to_come[k] -= weights[k] * source[k]
            source[timescales + LATER + k] += weights[k]
    for k in range(timescales):
        first = p.blocks[k]
        course.to_come[k] -= from_others(p, &course.z, k, x, u, v, 0, careful)
        course.weights[k] = r[timescales + LATER + k] + dot(v + first, course.acted + first, p.blocks[k + 1] - first)
    for f in range(p.dim):
        course.acted[f] += u[f]
    for m in range(p.clock.modes):
        course.at_risk[m] = max(course.at_risk[m] - mode_rates(p, x)[m], 0.0)
    r[timescales + ACTED] = 1


cdef void answer_query(
    const Following* job, Course* course, const floating* u, const floating* v, Py_ssize_t q
) noexcept nogil:
    cdef const Process* p = &job.process
    cdef Py_ssize_t k, x = job.asked
    cdef double time = job.times[q], rate, background
    cdef double* r
    cdef Moment at = moment_at(&p.clock, time)
    for k in range(p.timescales):
        course.weights[k] = p.decays[k] * fade(p.decays[k] * max(time - course.now, 0.0))
    if x < 0:
        background = background_at(&p.clock, course.at_risk, at)
        rate = background + dot(course.weights, course.to_come, p.timescales)
    else:
        background = background_at(&p.clock, mode_rates(p, x), at)
        rate = background + from_pairs(p, course, x, course.weights, course.own.spare)
        r = own_events_at(p, &course.own, <int32_t> x, course.now)
        rate = rate_of(p, &course.z, x, u + x * p.dim, v + x * p.dim, r, rate, course.weights, True)
        if p.once and r[p.timescales + ACTED]:
            rate, background = 0, 0
    job.answers[3 * q], job.answers[3 * q + 1], job.answers[3 * q + 2] = rate, background, spent_by(p, course, time, at)


cdef bint score_event(
    const Following* job, Course* course, const floating* u, const floating* v, Py_ssize_t i, Py_ssize_t earlier,
    bint careful, double* shares,
) noexcept nogil:
    cdef const Process* p = &job.process
    cdef Py_ssize_t k, x = fetch_row(p, &job.events, i)
    cdef double background = background_at(&p.clock, mode_rates(p, x), course.moment)
    cdef double rate = background + from_pairs(p, course, x, p.decays, course.weights)
    cdef double* r = own_events_at(p, &course.own, <int32_t> x, course.now)
    rate = rate_of(p, &course.z, x, u + x * p.dim, v + x * p.dim, r, rate, p.decays, careful)
    job.rates[i], job.backgrounds[i], job.spent[i] = rate, background, course.spent
    if shares != NULL:
        add_shares(p, &course.z, x, r, rate, shares)
        for k in range(p.timescales):
            shares[p.dim + p.timescales + k] += course.weights[k] / rate
    return not has_lost_digits(&course.z, earlier, rate)


cdef void take_in(
    const Following* job, Course* course, const floating* u, const floating* v, Py_ssize_t i, bint careful
) noexcept nogil:
    cdef const Process* p = &job.process
    cdef Py_ssize_t k, x = job.events.rows[job.events.entity[i]]
    cdef double* r = own_events_at(p, &course.own, <int32_t> x, course.now)
    cdef double amount
    if p.once:
        withdraw(p, course, x, u + x * p.dim, v + x * p.dim, r, careful)
    for k in range(p.timescales):
        amount = multiplier(p, job.classes, i, k)
        course.to_come[k] += amount * (offspring(p, x, k) - (course.weights[k] if p.once else 0))
        course.to_come[k] = max(course.to_come[k], 0.0)
        excite(p, &course.z, k, x, v + x * p.dim, amount, r[k], careful)
        r[k] += amount


cdef bint follow_sequence(
    const Following* job, Course* course, const floating* u, const floating* v, Py_ssize_t h, bint careful,
    double* shares,
) noexcept nogil:
    """Without `careful` it gives up, with False, if it may have lost digits."""
    cdef const Process* p = &job.process
    cdef const Sequences* events = &job.events
    cdef Py_ssize_t first = events.offsets[h], last = events.offsets[h + 1], instant = first, after, i
    cdef Py_ssize_t query = job.first_query[h] if job.first_query != NULL else 0
    begin_sequence(p, events, &course.own, h)
    forget(p, &course.z, careful)
    memset(course.acted, 0, p.dim * sizeof(double))
    memset(course.to_come, 0, p.timescales * sizeof(double))
    memmove(course.at_risk, p.mode_totals, p.clock.modes * sizeof(double))
    course.start, course.spent, course.moment = events.start[h], 0, moment_at(&p.clock, events.start[h])
    course.now = min(course.start, events.time[first]) if first < last else course.start
    while True:
        while job.first_query != NULL and query < job.first_query[h + 1] and job.stops[query] <= instant:
            answer_query(job, course, u, v, query)
            query += 1
        if instant == last:
            break
        after = end_of_instant(events, instant, last)
        advance(p, course, events.time[instant], careful)
        for i in range(instant, after if course.now >= course.start else instant):
            if not score_event(job, course, u, v, i, i - first, careful, shares):
                return False
        # Tied events must not excite each other, so add them only after all are scored.
        for i in range(instant, after):
            take_in(job, course, u, v, i, careful)
        instant = after
    job.totals[h] = spent_by(p, course, events.end[h], moment_at(&p.clock, events.end[h]))
    return True


cdef void follow_batch(Following* job, const floating* u, const floating* v, Py_ssize_t batch) noexcept nogil:
    cdef const Process* p = &job.process
    cdef Py_ssize_t h, length, stride = (p.dim + 7) // 8 * 8
    cdef double* shares = job.shares + batch * (p.dim + 2 * p.timescales) if job.shares != NULL else NULL
    cdef double* memory = <double*> calloc(5 * stride + 2 * p.timescales + p.clock.modes, sizeof(double))
    cdef Course course
    course.z, course.own, course.acted = excitation_in(memory, stride), no_own_events(p), memory + 4 * stride
    course.to_come = course.acted + stride
    course.weights = course.to_come + p.timescales
    course.at_risk = course.weights + p.timescales
    cdef unsigned mode = flush_denormals()
    for h in range(job.batches[batch], job.batches[batch + 1]):
        length = job.events.offsets[h + 1] - job.events.offsets[h]
        if memory == NULL or not make_room(&course.own, length + 1, job.events.n_entities + 1):
            job.ran_out = True
            break
        if shares != NULL or job.asked >= 0 or not follow_sequence(job, &course, u, v, h, False, NULL):
            follow_sequence(job, &course, u, v, h, True, shares)
    restore_denormals(mode)
    release(&course.own)
    free(memory)


cdef void follow_any_batch(Following* job, Py_ssize_t batch, int _thread) noexcept nogil:
    if job.process.is_single:
        follow_batch(job, <const float*> job.process.susceptibility, <const float*> job.process.influence, batch)
    else:
        follow_batch(job, <const double*> job.process.susceptibility, <const double*> job.process.influence, batch)


def follow_sequences(process, events, rows, classes, batches, int threads, found, queries, Py_ssize_t asked):
    """Fill `found`, a `Course` of scoring/course.py, whose `shares` is batches × (d + 2K) or empty.

    `queries` may be None. Otherwise they are in the order of the events, and each gets a row of `found.answers`:
    the rate of the row `asked` or of all, its background, and Λ.
    """
    first_query, stops, times = None, None, None
    if queries is not None:
        first_query = np.searchsorted(queries.sequences, np.arange(len(events.start) + 1))
        stops, times = queries.stops, queries.times
    cdef Following job = Following(
        process_of(process), sequences_of(events, rows), ints(classes), longs(batches), doubles(found.rates),
        doubles(found.backgrounds), doubles(found.spent), doubles(found.totals), doubles(found.shares),
        longs(first_query), longs(stops), doubles(times), asked, doubles(found.answers), False,
    )
    parallel_for(<Work> follow_any_batch, &job, len(batches) - 1, threads)
    if job.ran_out:
        raise MemoryError
