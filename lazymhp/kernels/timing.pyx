"""The sums behind the timing and the direction of each link (analysis/evidence/README.md).

Two events of one block, at the times s < t, have the closeness exp(−β_k (t − s)) on timescale k. A pair of tied events
has none, and neither has a pair whose later event is history.
"""

from libc.math cimport exp
from libc.stdlib cimport free, malloc

from lazymhp.kernels.parallel cimport Work, parallel_for

include "buffers.pxi"
include "sorted_search.pxi"

cdef struct Closeness:
    double* faded  # for each timescale, Σ exp(−β_k (now − s)) over the events that were added before `now`
    double now
    double tied  # the events that were added at `now`

cdef struct TimingTests:  # the fields of `TimingData` in analysis/evidence/timing.py, then the links
    Py_ssize_t timescales
    const double* decays
    const int64_t* firsts
    const int32_t* block
    const double* time
    const uint8_t* is_scored
    const double* mean_closeness
    const int32_t* targets
    const int32_t* sources
    const double* mixes
    double* results
    bint ran_out  # of memory


cdef inline void restart(Closeness* state, Py_ssize_t timescales, double now) noexcept nogil:
    cdef Py_ssize_t k
    state.now, state.tied = now, 0
    for k in range(timescales):
        state.faded[k] = 0


cdef inline void advance(Closeness* state, const double* decays, Py_ssize_t timescales, double now) noexcept nogil:
    cdef Py_ssize_t k
    if now > state.now:
        for k in range(timescales):
            state.faded[k] = (state.faded[k] + state.tied) * exp(-decays[k] * (now - state.now))
        state.now, state.tied = now, 0


def cut_blocks(time, offsets, int64_t least_events, double least_time):
    """Number each event's block. A block ends with its sequence, or once it has both these events and this length.

    It never parts tied events, and never leaves fewer than half of `least_events` to its sequence.
    """
    numbers = np.empty(len(time), np.int32)
    cdef const double* times = doubles(time)
    cdef const int64_t* starts = longs(offsets)
    cdef int32_t* block = ints(numbers)
    cdef int32_t number = -1
    cdef int64_t sequences = len(offsets) - 1, h, i, first = 0
    with nogil:
        for h in range(sequences):
            for i in range(starts[h], starts[h + 1]):
                if i == starts[h] or (
                    i - first >= least_events and times[i] - times[first] >= least_time
                    and times[i] > times[i - 1] and 2 * (starts[h + 1] - i) >= least_events
                ):
                    first, number = i, number + 1
                block[i] = number
    return numbers


def sum_over_pairs(block, time, is_scored, run_starts, decays, Py_ssize_t blocks):
    """Return blocks × (K + 1): the closeness of all ordered pairs of events within runs, and then their number.

    A *run* begins at each of `run_starts` and wherever the `block` changes. Its times are in rising order.
    """
    cdef Py_ssize_t timescales = len(decays), i, k
    sums, faded = np.zeros((blocks, timescales + 1)), np.empty(timescales)
    cdef double* all_sums = doubles(sums)
    cdef const double* times = doubles(time)
    cdef const double* rates = doubles(decays)
    cdef const int32_t* blocks_of = ints(block)
    cdef const uint8_t* scored = flags(is_scored)
    cdef const int64_t* starts = longs(run_starts)
    cdef Py_ssize_t runs = len(run_starts) - 1, run, first = 0
    cdef double* own
    cdef Closeness state = Closeness(doubles(faded), 0, 0)
    with nogil:
        for run in range(runs):
            for i in range(starts[run], starts[run + 1]):
                if i == starts[run] or blocks_of[i] != blocks_of[i - 1]:
                    first = i
                    restart(&state, timescales, times[i])
                else:
                    advance(&state, rates, timescales, times[i])
                    own = all_sums + blocks_of[i] * (timescales + 1)
                    for k in range(timescales if scored[i] else 0):
                        own[k] += state.faded[k]
                    own[timescales] += 2 * (i - first)
                state.tied += 1
    return sums


cdef void compare_in_block(
    const TimingTests* job, const double* mix, int64_t* at, const int64_t* ends, Closeness* states, double* sums
) noexcept nogil:
    """Take the source's events (side 0) and the target's (side 1) through one block, from the positions `at`.

    Let F be the closeness of their pairs in which the source is first, B that of the others, and E = n_y · n_x ·
    (the block's mean closeness). `sums` gets F, E, B, (F − E)² and (F − B)².
    """
    cdef int32_t block = job.block[at[0]]
    cdef double after[2]  # B and F
    cdef double counts[2]
    cdef bint has_more[2]
    cdef double usual = 0
    cdef Py_ssize_t side, k
    for side in range(2):
        after[side], counts[side], has_more[side] = 0, 0, True
        restart(states + side, job.timescales, job.time[at[side]])
    while has_more[0] or has_more[1]:
        side = not has_more[0] or (has_more[1] and job.time[at[1]] < job.time[at[0]])
        for k in range(2):
            advance(states + k, job.decays, job.timescales, job.time[at[side]])
        for k in range(job.timescales if job.is_scored[at[side]] else 0):
            after[side] += mix[k] * states[1 - side].faded[k]
        states[side].tied += 1
        counts[side] += 1
        at[side] += 1
        has_more[side] = at[side] < ends[side] and job.block[at[side]] == block
    for k in range(job.timescales):
        usual += mix[k] * job.mean_closeness[block * job.timescales + k]
    usual *= counts[0] * counts[1]
    sums[0] += after[1]
    sums[1] += usual
    sums[2] += after[0]
    sums[3] += (after[1] - usual) * (after[1] - usual)
    sums[4] += (after[1] - after[0]) * (after[1] - after[0])


cdef void run_timing_test(TimingTests* job, Py_ssize_t link, int _thread) noexcept nogil:
    cdef double* faded = <double*> malloc(2 * job.timescales * sizeof(double))
    cdef Closeness states[2]
    cdef int64_t at[2]
    cdef int64_t ends[2]
    cdef Py_ssize_t behind
    if faded == NULL:
        job.ran_out = True
        return
    states[0].faded, states[1].faded = faded, faded + job.timescales
    at[0], ends[0] = job.firsts[job.sources[link]], job.firsts[job.sources[link] + 1]
    at[1], ends[1] = job.firsts[job.targets[link]], job.firsts[job.targets[link] + 1]
    while at[0] < ends[0] and at[1] < ends[1]:
        if job.block[at[0]] == job.block[at[1]]:
            compare_in_block(job, job.mixes + link * job.timescales, at, ends, states, job.results + 5 * link)
        else:
            behind = job.block[at[1]] < job.block[at[0]]
            at[behind] = first_at_least(job.block, at[behind], ends[behind], job.block[at[1 - behind]])
    free(faded)


def timing_sums(data, targets, sources, mixes, int threads):
    """Return links × 5: the sums of `compare_in_block` over all blocks.

    `data` is a `TimingData`, which numbers the `targets` and `sources`. `mixes` (links × K) weigh the timescales.
    """
    results = np.zeros((len(targets), 5))
    cdef TimingTests job = TimingTests(
        len(data.decays), doubles(data.decays), longs(data.firsts), ints(data.block), doubles(data.time),
        flags(data.is_scored), doubles(data.mean_closeness), ints(targets), ints(sources), doubles(mixes),
        doubles(results), False,
    )
    parallel_for(<Work>run_timing_test, &job, len(targets), threads, 8)
    if job.ran_out:
        raise MemoryError
    return results
