"""Finds where pairs meet in the sequences (kernels/sweep/terms/pairs.pxi). Each event looks up its entity's sources."""

from lazymhp.kernels.parallel cimport Work, parallel_for

include "buffers.pxi"

cdef struct Matching:
    Py_ssize_t sequences, rows
    const int64_t* offsets
    const int32_t* entity
    const int32_t* row_of
    const double* time
    const double* start
    const int64_t* starts  # each target's pairs
    const int32_t* sources
    bint once
    int parts
    int32_t* latest  # parts × rows: each row's latest event
    int64_t* cursors
    int32_t* matches  # NULL to count only


cdef void match_part(const Matching* shared, Py_ssize_t part, int _thread) noexcept nogil:
    cdef Matching job = shared[0]
    cdef int32_t* latest = job.latest + part * job.rows
    cdef int64_t h, first, i, x, pair, entered
    for h in range(job.sequences):
        first = entered = job.offsets[h]
        for i in range(first, job.offsets[h + 1]):
            # Tied events must not excite each other. Under `once`, every event of the sequence matters.
            while entered < job.offsets[h + 1] and (job.once or job.time[entered] < job.time[i]):
                latest[job.row_of[job.entity[entered]]] = <int32_t>entered
                entered += 1
            x = job.row_of[job.entity[i]]
            if <int>x % job.parts != part or (job.time[i] < job.start[h] and not job.once):
                continue
            for pair in range(job.starts[x], job.starts[x + 1]):
                if latest[job.sources[pair]] >= first:
                    if job.matches != NULL:
                        job.matches[2 * job.cursors[pair]] = <int32_t>i
                        job.matches[2 * job.cursors[pair] + 1] = latest[job.sources[pair]]
                    job.cursors[pair] += 1


def match_pairs(events, row_of, starts, sources, bint once, cursors, matches, int threads):
    """Write each pair's two events from `matches[cursors[pair]]` on, and move the cursor. None only counts them."""
    latest = np.full((threads, len(starts) - 1), -1, np.int32)
    cdef Matching job = Matching(
        events.n_sequences, len(starts) - 1, longs(events.offsets), ints(events.entity), ints(row_of),
        doubles(events.time), doubles(events.start), longs(starts), ints(sources), once, threads, ints(latest),
        longs(cursors), ints(matches),
    )
    parallel_for(<Work>match_part, &job, threads, threads)
