"""Finds where links meet in the sequences (kernels/sweep/terms/links.pxi). Each event looks up its entity's sources."""

from lazymhp.kernels.parallel cimport Work, parallel_for

include "buffers.pxi"

cdef struct Matching:
    Py_ssize_t sequences, rows
    const int64_t* offsets
    const int32_t* entity
    const int32_t* row_of
    const double* time
    const double* start
    const int64_t* starts  # each target's links
    const int32_t* sources
    bint has_risk_set
    int parts
    int32_t* latest  # parts × rows: each row's latest event
    int64_t* cursors
    int32_t* matches  # NULL to count only


cdef void match_part(const Matching* shared, Py_ssize_t part, int _thread) noexcept nogil:
    cdef Matching job = shared[0]
    cdef int32_t* latest = job.latest + part * job.rows
    cdef int64_t h, first, i, x, link, entered
    for h in range(job.sequences):
        first = entered = job.offsets[h]
        for i in range(first, job.offsets[h + 1]):
            # Tied events must not excite each other. Under a risk set, every event of the sequence matters.
            while entered < job.offsets[h + 1] and (job.has_risk_set or job.time[entered] < job.time[i]):
                latest[job.row_of[job.entity[entered]]] = <int32_t>entered
                entered += 1
            x = job.row_of[job.entity[i]]
            if <int>x % job.parts != part or (job.time[i] < job.start[h] and not job.has_risk_set):
                continue
            for link in range(job.starts[x], job.starts[x + 1]):
                if latest[job.sources[link]] >= first:
                    if job.matches != NULL:
                        job.matches[2 * job.cursors[link]] = <int32_t>i
                        job.matches[2 * job.cursors[link] + 1] = latest[job.sources[link]]
                    job.cursors[link] += 1


def match_links(events, row_of, starts, sources, bint has_risk_set, cursors, matches, int threads):
    """Write the (target event, source event) matches of each link from `matches[cursors[link]]` on.

    The cursors move past them. If `matches` is None, the cursors only count.
    """
    latest = np.full((threads, len(starts) - 1), -1, np.int32)
    cdef Matching job = Matching(
        events.n_sequences, len(starts) - 1, longs(events.offsets), ints(events.entity), ints(row_of),
        doubles(events.time), doubles(events.start), longs(starts), ints(sources), has_risk_set, threads, ints(latest),
        longs(cursors), ints(matches),
    )
    parallel_for(<Work>match_part, &job, threads, threads)
