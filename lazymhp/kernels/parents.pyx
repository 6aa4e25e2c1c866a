"""The likeliest parent of each event. Symbols as in docs/model.md.

An entity's latest event outweighs its earlier ones, so the candidates are one event for each entity, and
they are tried from the newest back until no older one can win.
"""

from cython cimport floating
from libc.math cimport exp
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memmove, memset

from lazymhp.kernels.team cimport Work, share_out

import numpy as np

cdef extern from "exact.h" nogil:
    double dot(const void* left, const void* right, Py_ssize_t count)
    void prefetch(const void* address, Py_ssize_t size)
    unsigned flush_denormals()
    void restore_denormals(unsigned mode)


cdef struct Problem:
    Py_ssize_t n_events, dim, timescales, limit
    const int32_t* row
    const double* time
    const double* rates
    const int64_t* previous
    const double* base_rate
    const double* repeats
    const double* decays
    const int64_t* blocks
    int64_t* parents
    double* terms
    uint8_t* complete
    const void* susceptibility
    const void* influence
    bint is_single  # those two are float32
    const int64_t* offsets
    const int64_t* batches
    bint ran_out  # of memory


cdef struct State:
    Py_ssize_t count
    int64_t* candidates  # events, oldest first
    double* steps  # K for each candidate: the fade from its time to the next one's, or to now
    double* response  # u of the current event
    double* fades  # K: β · the fade from the current candidate to now
    double* bounds  # K: no candidate's A_k is above it
    double* strongest  # each factor's largest v so far
    double* lead  # each factor's largest v · fade so far,
    int64_t* leader  # and its event


cdef inline double fade(double exponent) noexcept nogil:
    return exp(-exponent) if exponent < 708 else 0.0


cdef inline double term(
    const Problem* p, const State* state, const floating* v, Py_ssize_t x, Py_ssize_t y
) noexcept nogil:
    """The part of λ_x that comes from an event at y, which has faded by `state.fades`."""
    cdef Py_ssize_t k, first, width
    cdef double part = 0
    for k in range(p.timescales):
        first, width = p.blocks[k], p.blocks[k + 1] - p.blocks[k]
        if x == y:
            part += state.fades[k] * p.repeats[x * p.timescales + k]
        else:
            part += state.fades[k] * dot(v + y * p.dim + first, state.response + first, width)
    return part


cdef inline void offer(const Problem* p, Py_ssize_t i, Py_ssize_t j, double part) noexcept nogil:
    if part > p.terms[i]:
        p.terms[i], p.parents[i] = part, j


cdef bint search_recent(const Problem* p, State* state, const floating* v, Py_ssize_t i) noexcept nogil:
    """Try the newest candidates. True if no other can be likelier."""
    cdef Py_ssize_t c, k, first, x = p.row[i], timescales = p.timescales
    cdef double part, bound, unexplained = p.rates[i] * (1 + 1e-9) - p.base_rate[x]
    for k in range(timescales):
        first = p.blocks[k]
        bound = dot(state.response + first, state.strongest + first, p.blocks[k + 1] - first)
        state.fades[k], state.bounds[k] = p.decays[k], max(bound, p.repeats[x * timescales + k])
    for c in range(state.count - 1, -1, -1):
        bound = 0
        for k in range(timescales):
            state.fades[k] *= state.steps[c * timescales + k]
            bound += state.fades[k] * state.bounds[k]
        if p.terms[i] >= min(bound, unexplained):
            return True
        if c < state.count - p.limit:
            return False
        part = term(p, state, v, x, p.row[state.candidates[c]])
        offer(p, i, state.candidates[c], part)
        unexplained -= part
    return True


cdef void search_leaders(const Problem* p, State* state, const floating* v, Py_ssize_t i) noexcept nogil:
    """Past the limit, try the strongest event in each factor, and the entity's own last event."""
    cdef Py_ssize_t f, j, k, oldest_tried = state.candidates[state.count - p.limit]
    for f in range(p.dim + 1):
        j = state.leader[f] if f < p.dim else p.previous[i]
        if 0 <= j < oldest_tried:
            for k in range(p.timescales):
                state.fades[k] = p.decays[k] * fade(p.decays[k] * (p.time[i] - p.time[j]))
            offer(p, i, j, term(p, state, v, p.row[i], p.row[j]))


cdef void add_candidate(
    const Problem* p, State* state, const floating* drive, Py_ssize_t i, bint is_long
) noexcept nogil:
    cdef Py_ssize_t c, f, k, newer, timescales = p.timescales
    for c in range(state.count - 1, max(state.count - p.limit, 0) - 1, -1):
        if state.candidates[c] <= p.previous[i] or p.previous[i] < 0:
            if state.candidates[c] == p.previous[i]:
                for k in range(timescales if c else 0):
                    state.steps[(c - 1) * timescales + k] *= state.steps[c * timescales + k]
                state.count -= 1
                newer = state.count - c
                memmove(state.candidates + c, state.candidates + c + 1, newer * sizeof(int64_t))
                memmove(
                    state.steps + c * timescales, state.steps + (c + 1) * timescales,
                    newer * timescales * sizeof(double),
                )
            break
    state.candidates[state.count] = i
    for k in range(timescales):
        state.steps[state.count * timescales + k] = 1
    state.count += 1
    for f in range(p.dim):
        state.strongest[f] = drive[f] if drive[f] > state.strongest[f] else state.strongest[f]
    for f in range(p.dim if is_long else 0):
        if drive[f] > state.lead[f]:
            state.lead[f], state.leader[f] = drive[f], i


cdef void search_sequence(
    const Problem* p, State* state, const floating* u, const floating* v, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef Py_ssize_t i, j, f, k, instant = first, dim = p.dim
    cdef bint is_long = last - first > p.limit
    cdef double factor
    state.count = 0
    memset(state.strongest, 0, dim * sizeof(double))
    for f in range(dim if is_long else 0):
        state.lead[f], state.leader[f] = 0, -1
    for i in range(first, last):
        if i + 4 < p.n_events:
            prefetch(u + p.row[i + 4] * dim, dim * sizeof(floating))
            prefetch(v + p.row[i + 4] * dim, dim * sizeof(floating))
            prefetch(p.base_rate + p.row[i + 4], 1)
            prefetch(p.repeats + p.row[i + 4] * p.timescales, 1)
        if p.time[i] > p.time[instant]:
            # Tied events cannot be each other's parents, so they become candidates only now.
            for j in range(instant, i):
                if not is_duplicate(p, j):
                    add_candidate(p, state, v + p.row[j] * dim, j, is_long)
            for k in range(p.timescales):
                factor = fade(p.decays[k] * (p.time[i] - p.time[instant]))
                state.steps[(state.count - 1) * p.timescales + k] *= factor
                for f in range(p.blocks[k], p.blocks[k + 1] if is_long else 0):
                    state.lead[f] *= factor
            instant = i
        p.parents[i], p.terms[i], p.complete[i] = -1, 0, True
        if is_duplicate(p, i):
            j = p.previous[i]
            p.parents[i], p.terms[i], p.complete[i] = p.parents[j], p.terms[j], p.complete[j]
        elif state.count and p.rates[i] > 0:
            for f in range(dim):
                state.response[f] = u[p.row[i] * dim + f]
            if not search_recent(p, state, v, i):
                search_leaders(p, state, v, i)
                p.complete[i] = False


cdef inline bint is_duplicate(const Problem* p, Py_ssize_t i) noexcept nogil:
    return p.previous[i] >= 0 and p.time[p.previous[i]] == p.time[i]


cdef void search_batch(Problem* p, Py_ssize_t batch, int _thread) noexcept nogil:
    if p.is_single:
        search_sequences(p, <const float*> p.susceptibility, <const float*> p.influence, batch)
    else:
        search_sequences(p, <const double*> p.susceptibility, <const double*> p.influence, batch)


cdef void search_sequences(Problem* p, const floating* u, const floating* v, Py_ssize_t batch) noexcept nogil:
    cdef const int64_t* offsets = p.offsets
    cdef Py_ssize_t first = p.batches[batch], last = p.batches[batch + 1]
    cdef State state
    cdef Py_ssize_t h, events = offsets[last] - offsets[first], dim = p.dim, timescales = p.timescales
    cdef double* numbers = <double*> malloc((3 * dim + (2 + events) * timescales) * sizeof(double))
    cdef int64_t* indices = <int64_t*> malloc((dim + events) * sizeof(int64_t))
    cdef unsigned mode = flush_denormals()
    if numbers == NULL or indices == NULL:
        p.ran_out = True
    else:
        state.response, state.strongest, state.lead = numbers, numbers + dim, numbers + 2 * dim
        state.fades = numbers + 3 * dim
        state.bounds, state.steps = state.fades + timescales, state.fades + 2 * timescales
        state.leader, state.candidates = indices, indices + dim
        for h in range(first, last):
            search_sequence(p, &state, u, v, offsets[h], offsets[h + 1])
    restore_denormals(mode)
    free(numbers)
    free(indices)


cdef int64_t[::1] previous_events(const int64_t[::1] offsets, const int32_t[::1] row, const double[::1] time):
    """For each event, the first of its entity's events at their latest instant so far, or -1."""
    cdef int64_t[::1] latest = np.full(np.max(row) + 1, -1, np.int64), previous = np.empty(len(row), np.int64)
    cdef Py_ssize_t h, i
    with nogil:
        for h in range(offsets.shape[0] - 1):
            for i in range(offsets[h], offsets[h + 1]):
                previous[i] = latest[row[i]] if latest[row[i]] >= offsets[h] else -1
                if previous[i] < 0 or time[previous[i]] < time[i]:
                    latest[row[i]] = i
    return previous


def find_parents(
    const int64_t[::1] offsets, const int32_t[::1] row, const double[::1] time, const double[::1] rates,
    const double[::1] base_rate, const double[:, ::1] self_excitation, const floating[:, ::1] susceptibility,
    const floating[:, ::1] influence, const double[::1] decays, const int64_t[::1] blocks,
    const int64_t[::1] batches, Py_ssize_t limit, int threads,
):
    """For each event: its parent or -1, the parent's part of λ, and whether the search was complete.

    There is at least one event. `row` and `rates` have each event's model row and λ (NaN for history). At
    most `limit` recent candidates are tried for each. `blocks` and `batches` are as in `score_sequences`.
    """
    cdef const int64_t[::1] previous = previous_events(offsets, row, time)
    cdef int64_t[::1] parents = np.empty(len(row), np.int64)
    cdef double[::1] terms = np.empty(len(row))
    cdef uint8_t[::1] complete = np.empty(len(row), np.uint8)
    cdef Problem p = Problem(
        len(row), influence.shape[1], len(decays), limit, &row[0], &time[0], &rates[0], &previous[0],
        &base_rate[0], &self_excitation[0, 0], &decays[0], &blocks[0], &parents[0], &terms[0], &complete[0],
        &susceptibility[0, 0], &influence[0, 0], floating is float, &offsets[0], &batches[0], False,
    )
    share_out(<Work> search_batch, &p, batches.shape[0] - 1, threads)
    if p.ran_out:
        raise MemoryError
    return np.asarray(parents), np.asarray(terms), np.asarray(complete)
