# The likeliest parent of each event.
#
# An entity's latest event outweighs its earlier ones, so the candidates are one event for each entity, and
# they are tried from the newest back until no older one can win. With multipliers that holds within a class, so
# each entity and class counts as an entity of its own.

cdef struct ParentSearch:
    KernelModel model
    Py_ssize_t n_events, limit
    const int64_t* offsets
    const int64_t* batches
    const int32_t* row
    const double* time
    const double* rates
    const double* backgrounds
    const int32_t* classes
    const double* strongest_link  # for each target; NULL without sparse links
    const int64_t* previous
    int64_t* parents
    double* parent_rates
    uint8_t* complete
    bint out_of_memory

cdef struct Candidates:
    Py_ssize_t count
    int64_t* events  # oldest first
    double* steps  # K for each candidate: the fade from its time to the next one's, or to now
    double* response  # u of the current event
    double* fades  # K: β · the fade from the current candidate to now
    double* bounds  # K: no candidate's A_k is above it
    double* largest  # K: the largest multiplier so far
    double* strongest  # each factor's largest v so far
    double* lead  # each factor's largest v · fade so far,
    int64_t* leader  # and its event


cdef inline double parent_rate(
    const ParentSearch* job, const Candidates* state, const floating* v, Py_ssize_t x, Py_ssize_t j
) noexcept nogil:
    """The part of λ_x that comes from event j, which has faded by `state.fades`."""
    cdef const KernelModel* p = &job.model
    cdef Py_ssize_t k, y = job.row[j], pair = -1 if p.incoming.starts == NULL else find_link(&p.incoming, x, y)
    cdef double weight, part = 0
    for k in range(p.timescales):
        # Σ_k e[j,k] · (A_k + S_k)[x,y] · β_k · exp(−β_k · age)
        weight = link_weight(p, k, x, state.response, y, v + y * p.dim)
        if pair >= 0:
            weight += p.incoming.weights[pair * p.timescales + k]
        part += state.fades[k] * multipliers_of(p, job.classes, j)[k] * weight
    return part


cdef inline void offer(const ParentSearch* job, Py_ssize_t i, Py_ssize_t j, double part) noexcept nogil:
    if part > job.parent_rates[i]:
        job.parent_rates[i], job.parents[i] = part, j


cdef bint search_recent(const ParentSearch* job, Candidates* state, const floating* v, Py_ssize_t i) noexcept nogil:
    """Try the candidates for event i from the newest back. Return whether no untried one can be likelier."""
    cdef Py_ssize_t c, k, first, x = job.row[i], timescales = job.model.timescales
    cdef double part, bound, unexplained = job.rates[i] * (1 + 1e-9) - job.backgrounds[i]
    for k in range(timescales):
        first = job.model.blocks[k]
        bound = dot(state.response + first, state.strongest + first, job.model.blocks[k + 1] - first)
        bound += 0 if job.strongest_link == NULL else job.strongest_link[x]
        state.bounds[k] = state.largest[k] * max(bound, self_excitation(&job.model, x, k))
        state.fades[k] = job.model.decays[k]
    for c in range(state.count - 1, -1, -1):
        bound = 0
        for k in range(timescales):
            state.fades[k] *= state.steps[c * timescales + k]
            bound += state.fades[k] * state.bounds[k]
        if job.parent_rates[i] >= min(bound, unexplained):
            return True
        if c < state.count - job.limit:
            return False
        part = parent_rate(job, state, v, x, state.events[c])
        offer(job, i, state.events[c], part)
        unexplained -= part
    return True


cdef void search_leaders(const ParentSearch* job, Candidates* state, const floating* v, Py_ssize_t i) noexcept nogil:
    """Past the limit, try the strongest event in each factor, and the entity's own last event."""
    cdef Py_ssize_t f, j, k, oldest_tried = state.events[state.count - job.limit]
    for f in range(job.model.dim + 1):
        j = state.leader[f] if f < job.model.dim else job.previous[i]
        if 0 <= j < oldest_tried:
            for k in range(job.model.timescales):
                state.fades[k] = job.model.decays[k] * fade(job.model.decays[k] * (job.time[i] - job.time[j]))
            offer(job, i, j, parent_rate(job, state, v, job.row[i], j))


cdef void add_candidate(
    const ParentSearch* job, Candidates* state, const floating* drive, Py_ssize_t i, bint is_long
) noexcept nogil:
    """Make event i the newest candidate, in place of its entity's previous event. `drive` is its row of v."""
    cdef Py_ssize_t c, f, k, newer, timescales = job.model.timescales
    cdef double amount
    for c in range(state.count - 1, max(state.count - job.limit, 0) - 1, -1):
        if state.events[c] <= job.previous[i] or job.previous[i] < 0:
            if state.events[c] == job.previous[i]:
                for k in range(timescales if c else 0):
                    state.steps[(c - 1) * timescales + k] *= state.steps[c * timescales + k]
                state.count -= 1
                newer = state.count - c
                memmove(state.events + c, state.events + c + 1, newer * sizeof(int64_t))
                memmove(
                    state.steps + c * timescales, state.steps + (c + 1) * timescales,
                    newer * timescales * sizeof(double),
                )
            break
    state.events[state.count] = i
    for k in range(timescales):
        state.steps[state.count * timescales + k] = 1
        state.largest[k] = max(state.largest[k], multipliers_of(&job.model, job.classes, i)[k])
    state.count += 1
    for f in range(job.model.dim):
        state.strongest[f] = drive[f] if drive[f] > state.strongest[f] else state.strongest[f]
    for k in range(timescales if is_long else 0):
        amount = multipliers_of(&job.model, job.classes, i)[k]
        for f in range(job.model.blocks[k], job.model.blocks[k + 1]):
            if amount * drive[f] > state.lead[f]:
                state.lead[f], state.leader[f] = amount * drive[f], i


cdef void search_sequence(
    const ParentSearch* job, Candidates* state, const floating* u, const floating* v, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef Py_ssize_t i, j, f, k, instant = first, dim = job.model.dim
    cdef bint is_long = last - first > job.limit
    cdef double factor
    state.count = 0
    memset(state.largest, 0, job.model.timescales * sizeof(double))
    memset(state.strongest, 0, dim * sizeof(double))
    for f in range(dim if is_long else 0):
        state.lead[f], state.leader[f] = 0, -1
    for i in range(first, last):
        if i + 4 < job.n_events:
            prefetch_rows(&job.model, job.row[i + 4])
        if job.time[i] > job.time[instant]:
            # Tied events cannot be each other's parents, so they become candidates only now.
            for j in range(instant, i):
                if not is_duplicate(job, j):
                    add_candidate(job, state, v + job.row[j] * dim, j, is_long)
            for k in range(job.model.timescales):
                factor = fade(job.model.decays[k] * (job.time[i] - job.time[instant]))
                state.steps[(state.count - 1) * job.model.timescales + k] *= factor
                for f in range(job.model.blocks[k], job.model.blocks[k + 1] if is_long else 0):
                    state.lead[f] *= factor
            instant = i
        job.parents[i], job.parent_rates[i], job.complete[i] = -1, 0, True
        if is_duplicate(job, i):
            j = job.previous[i]
            job.parents[i], job.parent_rates[i] = job.parents[j], job.parent_rates[j]
            job.complete[i] = job.complete[j]
        elif state.count and job.rates[i] > 0:
            for f in range(dim):
                state.response[f] = u[job.row[i] * dim + f]
            if not search_recent(job, state, v, i):
                search_leaders(job, state, v, i)
                job.complete[i] = False


cdef inline bint is_duplicate(const ParentSearch* job, Py_ssize_t i) noexcept nogil:
    """Whether an earlier event has the same entity, class and time as event i, and so the same parent."""
    return job.previous[i] >= 0 and job.time[job.previous[i]] == job.time[i]


cdef void search_batch(ParentSearch* job, Py_ssize_t batch, int _thread) noexcept nogil:
    if job.model.is_single:
        search_sequences(job, <const float*> job.model.susceptibility, <const float*> job.model.influence, batch)
    else:
        search_sequences(job, <const double*> job.model.susceptibility, <const double*> job.model.influence, batch)


cdef void search_sequences(ParentSearch* job, const floating* u, const floating* v, Py_ssize_t batch) noexcept nogil:
    cdef const int64_t* offsets = job.offsets
    cdef Py_ssize_t first = job.batches[batch], last = job.batches[batch + 1]
    cdef Candidates state
    cdef Py_ssize_t h, events = offsets[last] - offsets[first]
    cdef Py_ssize_t dim = job.model.dim, timescales = job.model.timescales
    cdef double* numbers = <double*> malloc((3 * dim + (3 + events) * timescales) * sizeof(double))
    cdef int64_t* indices = <int64_t*> malloc((dim + events) * sizeof(int64_t))
    cdef unsigned mode = flush_denormals()
    if numbers == NULL or indices == NULL:
        job.out_of_memory = True
    else:
        state.response, state.strongest, state.lead = numbers, numbers + dim, numbers + 2 * dim
        state.fades = numbers + 3 * dim
        state.bounds, state.largest = state.fades + timescales, state.fades + 2 * timescales
        state.steps = state.fades + 3 * timescales
        state.leader, state.events = indices, indices + dim
        for h in range(first, last):
            search_sequence(job, &state, u, v, offsets[h], offsets[h + 1])
    restore_denormals(mode)
    free(numbers)
    free(indices)


cdef previous_events(const ParentSearch* job, keys, Py_ssize_t sequences):
    """For each event, the first of its entity's events at their latest instant so far, or -1."""
    by_entity, found = np.full(keys.max(initial=0) + 1, -1, np.int64), np.empty(job.n_events, np.int64)
    cdef const int32_t* key = ints(keys)
    cdef int64_t* latest = longs(by_entity)
    cdef int64_t* previous = longs(found)
    cdef Py_ssize_t h, i
    for h in range(sequences):
        for i in range(job.offsets[h], job.offsets[h + 1]):
            previous[i] = latest[key[i]] if latest[key[i]] >= job.offsets[h] else -1
            if previous[i] < 0 or job.time[previous[i]] < job.time[i]:
                latest[key[i]] = i
    return found


def find_parents(model, events, strongest_link, batches, Py_ssize_t limit, int threads):
    """For each event: its parent or -1, the parent's part of λ, and whether the search was complete.

    `events` is a `ParentSearchEvents` of analysis/attribute.py. At most `limit` recent candidates are tried for each.
    `batches` is as in `score_sequences`.
    """
    count = len(events.row)
    parents, parent_rates, complete = np.empty(count, np.int64), np.empty(count), np.empty(count, np.uint8)
    cdef ParentSearch job = ParentSearch(
        model_of(model), count, limit, longs(events.offsets), longs(batches), ints(events.row),
        doubles(events.time), doubles(events.rates), doubles(events.backgrounds), ints(events.classes),
        doubles(strongest_link), NULL, longs(parents), doubles(parent_rates), flags(complete), False,
    )
    previous = previous_events(&job, events.keys, len(events.offsets) - 1)
    job.previous = longs(previous)
    parallel_for(<Work> search_batch, &job, len(batches) - 1 if count else 0, threads)
    if job.out_of_memory:
        raise MemoryError
    return parents, parent_rates, complete
