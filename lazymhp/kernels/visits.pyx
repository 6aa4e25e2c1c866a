"""Arranges events for Adam, once before the first epoch. `training/visits.py` describes the result."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t

cdef double LEAST_TIME = 1e-30
cdef double GREATEST_TIME = 1e25


cdef inline float scaled(double duration, double unit) noexcept nogil:
    """Rounding to float32 must not make a tie."""
    return 0 if duration <= 0 else min(max(duration / unit, LEAST_TIME), GREATEST_TIME)


def find_visits(events, const int32_t[::1] row_of, double unit, int32_t[::1] visit, float[:, ::1] durations,
                uint8_t[::1] scored, int32_t[::1] row, int64_t[::1] first_visit):
    """Fill the arrays of `Visits`. `row` has room for one visit an event."""
    cdef const int64_t[::1] offsets = events.offsets
    cdef const int32_t[::1] entity = events.entity
    cdef const double[::1] time = events.time, start = events.start, end = events.end
    cdef int64_t[::1] latest = np.full(events.n_entities, -1, np.int64)  # each entity's event before this one
    cdef int64_t h, event, before, visits = 0
    with nogil:
        for h in range(start.shape[0]):
            for event in range(offsets[h], offsets[h + 1]):
                before, latest[entity[event]] = latest[entity[event]], event
                if before < offsets[h]:
                    visit[event], row[visits], before = visits - first_visit[h], row_of[entity[event]], event
                    visits += 1
                else:
                    visit[event] = visit[before]
                scored[event] = time[event] >= start[h]
                durations[event, 0] = scaled(time[event] - time[max(event - 1, offsets[h])], unit)
                durations[event, 1] = scaled(time[event] - time[before], unit)
                durations[event, 2] = scaled(start[h] - time[event], unit)
                durations[event, 3] = scaled(end[h] - max(time[event], start[h]), unit)
            first_visit[h + 1] = visits
