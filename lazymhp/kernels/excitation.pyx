"""What a sequence's past adds to the rates at a chosen time. Symbols as in docs/model.md."""

cimport cython
from cython cimport floating
from libc.math cimport exp, expm1
from libc.stdint cimport int32_t, int64_t

import numpy as np

# An r below this counts as zero, which keeps slow denormal numbers out of the products.
cdef double FADED = 1e-200


@cython.final
cdef class Past:
    """The entities that have acted in one sequence, and r of each. It moves forward without starting over."""

    cdef const int64_t[::1] offsets, blocks
    cdef const int32_t[::1] row
    cdef const double[::1] time, decays
    cdef int32_t[::1] slot, active  # each model row's place in `active`, or -1; and the reverse
    cdef double[:, ::1] repeats
    cdef Py_ssize_t count, sequence, stop
    cdef double now

    def __init__(self, offsets, row, time, decays, blocks, Py_ssize_t n_entities):
        self.offsets, self.row, self.time, self.decays, self.blocks = offsets, row, time, decays, blocks
        most = min(n_entities, np.diff(offsets).max(initial=0))
        self.slot, self.active = np.full(n_entities, -1, np.int32), np.empty(most, np.int32)
        self.repeats = np.empty((most, len(decays)))
        self.sequence = -1

    cdef void move(self, Py_ssize_t sequence, Py_ssize_t stop, double now) noexcept nogil:
        cdef Py_ssize_t a, i, k
        cdef double factor
        if sequence != self.sequence or stop < self.stop or now < self.now:
            for a in range(self.count):
                self.slot[self.active[a]] = -1
            self.sequence, self.stop, self.now, self.count = sequence, self.offsets[sequence], now, 0
        for k in range(self.decays.shape[0]):
            factor = exp(-self.decays[k] * (now - self.now))
            for a in range(self.count):
                self.repeats[a, k] *= factor
        for i in range(self.stop, stop):
            a = self.slot[self.row[i]]
            if a < 0:
                a = self.count
                self.slot[self.row[i]], self.active[a] = <int32_t> a, self.row[i]
                self.count += 1
                for k in range(self.decays.shape[0]):
                    self.repeats[a, k] = 0
            for k in range(self.decays.shape[0]):
                self.repeats[a, k] += exp(-self.decays[k] * (now - self.time[i]))
        self.stop, self.now = stop, now


def excite(
    Past past, const int64_t[::1] sequences, const int64_t[::1] stops, const double[::1] times,
    const double[::1] weights, const double[:, ::1] self_excitation, const floating[:, ::1] susceptibility,
    const floating[:, ::1] influence, double[:, :] drives, int64_t[::1] counts, int32_t[::1] active,
    double[::1] excitation,
):
    """Answer queries: query q is at `times[q]`, and sees the events of `sequences[q]` before `stops[q]`.

    Timescale k counts `weights[k]` times. `drives[q]` gets the weighted z, so that u[x] · drives[q] is the
    excitation of an entity that has not acted. The `counts[q]` that have acted are appended to `active`, and
    their excitation to `excitation`.
    """
    cdef Py_ssize_t q, a, f, k, x, filled = 0, dim = influence.shape[1]
    cdef double[:, ::1] sums = np.empty((2, dim))
    # z_f is kept as its largest part and the rest, so that taking one entity out cannot cancel.
    cdef double* largest = &sums[0, 0]
    cdef double* rest = &sums[1, 0]
    cdef const floating* u
    cdef const floating* v
    cdef double r, own, lead, part, total
    with nogil:
        for q in range(sequences.shape[0]):
            past.move(sequences[q], stops[q], times[q])
            for f in range(dim):
                largest[f], rest[f] = 0, 0
            for a in range(past.count):
                v = &influence[past.active[a], 0]
                for k in range(weights.shape[0]):
                    r = past.repeats[a, k]
                    for f in range(past.blocks[k], past.blocks[k + 1] if r > FADED else 0):
                        own, lead = v[f] * r, largest[f]
                        rest[f] += own if own < lead else lead
                        largest[f] = own if own > lead else lead
            for k in range(weights.shape[0]):
                for f in range(past.blocks[k], past.blocks[k + 1]):
                    drives[q, f] = weights[k] * (largest[f] + rest[f])
            for a in range(past.count):
                x, total = past.active[a], 0
                u, v = &susceptibility[x, 0], &influence[x, 0]
                for k in range(weights.shape[0]):
                    r = past.repeats[a, k] if past.repeats[a, k] > FADED else 0
                    part = self_excitation[x, k] * r
                    for f in range(past.blocks[k], past.blocks[k + 1]):
                        own = v[f] * r
                        part += u[f] * (rest[f] + (largest[f] - own if own < largest[f] else 0))
                    total += weights[k] * part
                active[filled], excitation[filled] = <int32_t> x, total
                filled += 1
            counts[q] = past.count


def rescale_gaps(
    const int64_t[::1] offsets, const int32_t[::1] row, const double[::1] time, const double[::1] start,
    const double[::1] end, double base_rate, const double[:, ::1] offspring, const double[::1] decays,
    double[::1] gaps,
):
    """The total compensator between each scored event and the one before, with the windows joined end to end.

    `base_rate` is Σ μ, and `offspring` is out, D × K. Returns the number of gaps written.
    """
    cdef double[::1] to_come = np.empty(decays.shape[0])  # children that past events have yet to trigger
    cdef Py_ssize_t h, i, k, filled = 0
    cdef double clock, target, spent, gap = 0
    with nogil:
        for h in range(start.shape[0]):
            clock = start[h]
            to_come[:] = 0
            for i in range(offsets[h], offsets[h + 1] + 1):
                target = time[i] if i < offsets[h + 1] else end[h]
                if target < start[h]:
                    for k in range(decays.shape[0]):
                        to_come[k] += offspring[row[i], k] * exp(-decays[k] * (start[h] - target))
                    continue
                gap += base_rate * (target - clock)
                for k in range(decays.shape[0]):
                    spent = -expm1(-decays[k] * (target - clock))
                    gap += to_come[k] * spent
                    to_come[k] *= 1 - spent if spent < 0.5 else exp(-decays[k] * (target - clock))
                clock = target
                if i < offsets[h + 1]:
                    gaps[filled], gap = gap, 0
                    filled += 1
                    for k in range(decays.shape[0]):
                        to_come[k] += offspring[row[i], k]
    return filled
