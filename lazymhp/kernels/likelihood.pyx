"""The exact likelihood: float64 arithmetic on float32 or float64 tables. Symbols as in docs/model.md."""

from cython cimport floating
from libc.math cimport exp, expm1, log
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from lazymhp.kernels.team cimport Work, share_out

import numpy as np

cdef extern from "exact.h" nogil:
    double total(const double* terms, Py_ssize_t count)
    double dot(const void* left, const void* right, Py_ssize_t count)  # of floats or of doubles
    void prefetch(const void* address, Py_ssize_t size)
    unsigned flush_denormals()
    void restore_denormals(unsigned mode)

cdef enum:
    LOOKAHEAD = 6  # events between asking for a row and using it


cdef struct Problem:
    Py_ssize_t n_events, n_entities, dim, timescales
    const int32_t* entity
    const int32_t* rows
    const double* time
    const double* scalars  # for each entity: μ, then s and out for each timescale
    const double* decays
    const int64_t* blocks
    const void* susceptibility
    const void* influence
    bint is_single  # those two are float32
    const int64_t* offsets
    const double* start
    const double* end
    const int64_t* batches
    double* results
    double* rates  # NULL unless asked for
    double* shares  # likewise
    bint ran_out  # of memory


cdef struct State:
    # The careful walk keeps apart, for each factor, the entity with the largest part in z:
    # z_f = excitation[f] + lead[f]. Leaving an entity out then never cancels more than a half.
    double* excitation
    double* lead
    double* leader
    double* terms  # each factor's part of the current rate, before β
    # r of the sequence's entities, in an open hash table: the time it was aged to, then K values.
    int32_t* keys
    double* repeats
    Py_ssize_t slots, capacity


cdef inline double fade(double exponent) noexcept nogil:
    return exp(-exponent) if exponent < 708 else 0.0


cdef inline double spent(double exponent) noexcept nogil:
    """1 − exp(−exponent)."""
    if exponent > 38:
        return 1.0
    return 1.0 - exp(-exponent) if exponent > 0.5 else -expm1(-exponent)


cdef inline void scale(double* state, double factor, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Py_ssize_t f
    for f in range(first, last):
        state[f] *= factor


cdef bint make_room(const Problem* p, State* state, Py_ssize_t length) noexcept nogil:
    """Size the hash table for one sequence. False if memory ran out."""
    state.slots = 4
    while state.slots < (4 * length if length < 1024 else 2 * min(length, p.n_entities)):
        state.slots *= 2
    if state.slots > state.capacity:
        free(state.keys)
        free(state.repeats)
        state.keys = <int32_t*> malloc(state.slots * sizeof(int32_t))
        state.repeats = <double*> malloc(state.slots * (1 + p.timescales) * sizeof(double))
        state.capacity = state.slots
    return state.keys != NULL and state.repeats != NULL


cdef inline double* own_history(const Problem* p, State* state, int32_t x, double now) noexcept nogil:
    """r[x, ·] at `now`."""
    cdef Py_ssize_t k, slot = ((<uint64_t> x * 0x9E3779B97F4A7C15ULL) >> 32) & (state.slots - 1)
    while state.keys[slot] != x and state.keys[slot] != -1:
        slot = (slot + 1) & (state.slots - 1)
    cdef double* entry = state.repeats + slot * (1 + p.timescales)
    if state.keys[slot] != x:
        state.keys[slot] = x
        for k in range(p.timescales):
            entry[1 + k] = 0
    elif entry[0] != now:
        for k in range(p.timescales):
            entry[1 + k] *= fade(p.decays[k] * (now - entry[0]))
    entry[0] = now
    return entry + 1


cdef inline double quick_rate(
    const Problem* p, State* state, const floating* u, const floating* v, const double* scalars,
    const double* r, double* subtracted,
) noexcept nogil:
    """λ by the textbook formula. `subtracted` gets the entity's own part, which was taken out of z."""
    cdef Py_ssize_t k, first, last
    cdef double own, part, rate = scalars[0]
    cdef const double* z = state.excitation
    subtracted[0] = 0
    for k in range(p.timescales):
        first, last = p.blocks[k], p.blocks[k + 1]
        part = dot(u + first, z + first, last - first)
        if r[k] > 0:
            own = r[k] * dot(u + first, v + first, last - first)
            part = (part - own) + scalars[1 + k] * r[k]
            subtracted[0] += p.decays[k] * own
        rate += p.decays[k] * part
    return rate


cdef inline double careful_rate(
    const Problem* p, State* state, const floating* u, const floating* v, const double* scalars,
    const double* r, int32_t x,
) noexcept nogil:
    cdef Py_ssize_t f, k, first, last
    cdef double repeats, rate = scalars[0]
    for k in range(p.timescales):
        first, last, repeats = p.blocks[k], p.blocks[k + 1], r[k]
        for f in range(first, last):
            state.terms[f] = u[f] * (
                state.excitation[f] + (state.leader[f] != x) * (state.lead[f] - v[f] * repeats)
            )
        rate += p.decays[k] * (total(state.terms + first, last - first) + scalars[1 + k] * repeats)
    return rate


cdef inline void careful_excite(
    const Problem* p, State* state, const floating* v, const double* r, int32_t x
) noexcept nogil:
    """Add an event at x to z, where `r` does not count it yet."""
    cdef Py_ssize_t f, k
    cdef double own
    for k in range(p.timescales):
        for f in range(p.blocks[k], p.blocks[k + 1]):
            own = v[f] * r[k]
            if state.leader[f] == x:
                state.lead[f] += v[f]
            elif own + v[f] > state.lead[f]:
                state.excitation[f] += state.lead[f] - own
                state.lead[f], state.leader[f] = own + v[f], x
            else:
                state.excitation[f] += v[f]


cdef inline void add_shares(
    const Problem* p, const State* state, const double* scalars, const double* r, double rate, double* shares
) noexcept nogil:
    cdef Py_ssize_t f, k
    cdef double weight
    for k in range(p.timescales):
        weight = p.decays[k] / rate
        for f in range(p.blocks[k], p.blocks[k + 1]):
            shares[f] += weight * state.terms[f]
        shares[p.dim + k] += weight * scalars[1 + k] * r[k]


cdef inline void fetch_ahead(
    const Problem* p, const floating* u, const floating* v, Py_ssize_t i
) noexcept nogil:
    cdef Py_ssize_t x, width = 1 + 2 * p.timescales
    if i + 2 * LOOKAHEAD < p.n_events:
        prefetch(p.rows + p.entity[i + 2 * LOOKAHEAD], 1)
        x = p.rows[p.entity[i + LOOKAHEAD]]
        prefetch(p.scalars + x * width, width * sizeof(double))
        prefetch(u + x * p.dim, p.dim * sizeof(floating))
        prefetch(v + x * p.dim, p.dim * sizeof(floating))


cdef bint walk(
    const Problem* p, State* state, const floating* u, const floating* v, Py_ssize_t first, Py_ssize_t last,
    double start, double end, bint careful, double* shares, double* result,
) noexcept nogil:
    """One sequence's Σ log λ − Σ W · out. The quick walk gives up, with False, if it may have lost digits."""
    cdef Py_ssize_t i, f, k, x, instant = first, after, dim = p.dim, timescales = p.timescales
    cdef double now, factor, rate, subtracted, log_rates = 0, triggered = 0
    cdef double* r = NULL
    cdef double* z = state.excitation
    cdef const double* scalars
    cdef const floating* drive
    memset(state.keys, 0xFF, state.slots * sizeof(int32_t))
    memset(z, 0, dim * sizeof(double))
    if careful:
        for f in range(dim):
            state.lead[f], state.leader[f] = 0, -1
    while instant < last:
        now, after = p.time[instant], instant + 1
        while after < last and p.time[after] == now:
            after += 1
        if instant > first:
            for k in range(timescales):
                factor = fade(p.decays[k] * (now - p.time[instant - 1]))
                scale(z, factor, p.blocks[k], p.blocks[k + 1])
                if careful:
                    scale(state.lead, factor, p.blocks[k], p.blocks[k + 1])
        for i in range(instant, after):
            fetch_ahead(p, u, v, i)
            x = p.rows[p.entity[i]]
            scalars = p.scalars + x * (1 + 2 * timescales)
            r = own_history(p, state, <int32_t> x, now)
            if now < start:
                for k in range(timescales):
                    factor = fade(p.decays[k] * (start - now)) * spent(p.decays[k] * (end - start))
                    triggered += scalars[1 + timescales + k] * factor
                continue
            for k in range(timescales):
                triggered += scalars[1 + timescales + k] * spent(p.decays[k] * (end - now))
            if careful:
                rate = careful_rate(p, state, u + x * dim, v + x * dim, scalars, r, <int32_t> x)
                if shares != NULL:
                    add_shares(p, state, scalars, r, rate, shares)
            else:
                rate = quick_rate(p, state, u + x * dim, v + x * dim, scalars, r, &subtracted)
                # z and r drift apart by a rounding error a step. This keeps λ right to about 1e-11.
                if subtracted * (i - first + 30) > 1e5 * rate:
                    return False
            log_rates += log(rate)
            if p.rates != NULL:
                p.rates[i] = rate
        # Tied events must not excite each other, so add them only after all are scored.
        for i in range(instant, after if after < last else instant):
            x = p.rows[p.entity[i]]
            drive = v + x * dim
            if after - instant > 1:
                r = own_history(p, state, <int32_t> x, now)
            if careful:
                careful_excite(p, state, drive, r, <int32_t> x)
            else:
                for f in range(dim):
                    z[f] += drive[f]
            for k in range(timescales):
                r[k] += 1
        instant = after
    result[0] = log_rates - triggered
    return True


cdef void score_batch(Problem* p, Py_ssize_t batch, int _thread) noexcept nogil:
    if p.is_single:
        walk_batch(p, <const float*> p.susceptibility, <const float*> p.influence, batch)
    else:
        walk_batch(p, <const double*> p.susceptibility, <const double*> p.influence, batch)


cdef void walk_batch(Problem* p, const floating* u, const floating* v, Py_ssize_t batch) noexcept nogil:
    cdef State state
    cdef Py_ssize_t h, first, last, stride = (p.dim + 7) // 8 * 8
    cdef double* shares = p.shares + batch * (p.dim + p.timescales) if p.shares != NULL else NULL
    cdef double* scratch = <double*> calloc(4 * stride + 8, sizeof(double))
    if scratch == NULL:
        p.ran_out = True
        return
    cdef unsigned mode = flush_denormals()
    state.excitation = <double*> ((<size_t> scratch + 63) // 64 * 64)
    state.terms, state.lead = state.excitation + stride, state.excitation + 2 * stride
    state.leader = state.excitation + 3 * stride
    state.keys, state.repeats, state.capacity = NULL, NULL, 0
    for h in range(p.batches[batch], p.batches[batch + 1]):
        first, last = p.offsets[h], p.offsets[h + 1]
        if not make_room(p, &state, last - first):
            p.ran_out = True
            break
        if shares != NULL or not walk(p, &state, u, v, first, last, p.start[h], p.end[h], False, NULL, p.results + h):
            walk(p, &state, u, v, first, last, p.start[h], p.end[h], True, shares, p.results + h)
    restore_denormals(mode)
    free(state.keys)
    free(state.repeats)
    free(scratch)


def score_sequences(
    const int64_t[::1] offsets, const int32_t[::1] entity, const double[::1] time, const double[::1] start,
    const double[::1] end, const int32_t[::1] rows, const double[:, ::1] scalars,
    const floating[:, ::1] susceptibility, const floating[:, ::1] influence, const double[::1] decays,
    const int64_t[::1] blocks, const int64_t[::1] batches, int threads,
    double[::1] results, double[::1] rates, double[:, ::1] shares,
):
    """Each sequence's log-likelihood, less its term in Σ μ, into `results`. There is at least one event.

    `rows` maps `entity` to the tables' rows. `scalars` is D × (1 + 2K): μ, s and out. Block k has the factors
    `blocks[k]:blocks[k + 1]`, and batch b, which one thread takes, the sequences `batches[b]:batches[b + 1]`.
    Unless None, `rates` gets λ of each scored event, and `shares`, batches × (d + K), is increased by the
    events that each factor and each timescale's self-excitation account for.
    """
    cdef Problem p
    p.n_events, p.n_entities = time.shape[0], rows.shape[0]
    p.dim, p.timescales = susceptibility.shape[1], decays.shape[0]
    p.entity, p.rows, p.time = &entity[0], &rows[0], &time[0]
    p.scalars, p.decays, p.blocks = &scalars[0, 0], &decays[0], &blocks[0]
    p.susceptibility, p.influence, p.is_single = &susceptibility[0, 0], &influence[0, 0], floating is float
    p.offsets, p.start, p.end, p.batches = &offsets[0], &start[0], &end[0], &batches[0]
    p.results, p.ran_out = &results[0], False
    p.rates = NULL if rates is None else &rates[0]
    p.shares = NULL if shares is None else &shares[0, 0]
    share_out(<Work> score_batch, &p, batches.shape[0] - 1, threads)
    if p.ran_out:
        raise MemoryError


def split_column_sums(const floating[:, ::1] table):
    """Each column's largest value, and the sum of its others.

    The sum without any one row is then `rest + (largest − value)`, which cannot cancel.
    """
    cdef double[:, ::1] sums = np.zeros((2, table.shape[1]))
    cdef double* largest = &sums[0, 0]
    cdef double* rest = &sums[1, 0]
    cdef const floating* row
    cdef double value, lead
    cdef Py_ssize_t x, f
    with nogil:
        for x in range(table.shape[0]):
            row = &table[x, 0]
            for f in range(table.shape[1]):
                value, lead = row[f], largest[f]
                rest[f] += value if value < lead else lead
                largest[f] = value if value > lead else lead
    return np.asarray(sums)


def add_cross_offspring(
    const floating[:, ::1] susceptibility, const floating[:, ::1] influence, const int64_t[::1] blocks,
    const double[:, ::1] sums, double[:, :] offspring,
):
    """Increase `offspring`, D × K, by the events that one event at y triggers at other entities.

    `sums` is `split_column_sums(susceptibility)`.
    """
    cdef double[::1] terms = np.empty(influence.shape[1])
    cdef Py_ssize_t y, f, k
    with nogil:
        for y in range(influence.shape[0]):
            for f in range(influence.shape[1]):
                terms[f] = (sums[1, f] + (sums[0, f] - susceptibility[y, f])) * influence[y, f]
            for k in range(offspring.shape[1]):
                offspring[y, k] += total(&terms[0] + blocks[k], blocks[k + 1] - blocks[k])
