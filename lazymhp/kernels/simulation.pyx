"""Exact simulation by branching, in time order. Symbols as in docs/model.md.

An event's children on one timescale are a Poisson process whose rate fades. Only the next child of each
such source waits in a heap, so memory follows the events so far, however many children are to come.
"""

from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX
from libc.stdlib cimport free, realloc

include "exact/process.pxi"

cdef enum:
    BACKGROUND = -1
    OBSERVED = -2  # all of a sequence's observed events, as one source
    SHORT_QUEUE = 16  # rows are fetched on joining a queue this short, else on reaching its head
    ROWS_IN_RUN = 8  # running totals of u are kept for runs of rows, so they are a fraction of its size


cdef struct Parent:
    double time  # of its next child
    double mass  # the children that it is expected to have after that one
    int32_t entity
    int32_t timescale


cdef inline Py_ssize_t search(const double* totals, Py_ssize_t count, double position) noexcept nogil:
    """The first running total above `position`, or the last."""
    cdef Py_ssize_t half, first = 0
    while count > 1:
        half = count // 2
        prefetch(totals + first + half // 2, 1)
        prefetch(totals + first + half + half // 2, 1)
        first += half * (totals[first + half - 1] <= position)
        count -= half
    return first


@cython.final
cdef class DrawTables:
    """A model, prepared for drawing. Threads share one. Setting `cancelled` makes their draws raise."""

    cdef object kept_alive
    cdef Process p
    cdef public bint cancelled
    cdef const double[::1] largest, rest
    cdef const double[:, ::1] base_totals  # for each mode, running totals of μ
    cdef const double[:, ::1] mode_totals  # for each period, running totals of its modes' rates
    cdef double cycle_peak
    # A list for each source and timescale: its pairs' targets, and running totals of their weights.
    cdef const int64_t[::1] pair_starts
    cdef const int32_t[::1] pair_targets
    cdef const double[:, ::1] pair_totals
    cdef const double[::1] mark_totals
    cdef Py_ssize_t places
    cdef int64_t[::1] owner  # the entity with the largest u in each factor
    cdef double[:, ::1] run_totals  # d × runs: running totals of u, the owner left out
    cdef int32_t[:, ::1] guide  # d × (buckets + 1): the run in which each equal share of the total begins

    def __init__(self, process, column_sums, mode_rates, by_source, mark_shares):
        """`by_source` has the starts, targets and weights of the pairs, in the order of their sources."""
        self.kept_alive, self.p = process, process_of(process)
        self.largest, self.rest = column_sums
        self.base_totals = base_totals = np.ascontiguousarray(np.cumsum(mode_rates, axis=0).T)
        self.mode_totals = np.cumsum(process.terms.clock.levels * base_totals[:, self.p.entities - 1], axis=1)
        self.cycle_peak = process.terms.clock.cycle.max()
        self.pair_starts, self.pair_targets, weights = by_source
        self.pair_totals = np.ascontiguousarray(np.cumsum(np.pad(weights, ((1, 0), (0, 0))), axis=0).T)
        self.mark_totals = np.cumsum(mark_shares)
        self.places = len(process.terms.multipliers) // len(mark_shares)
        self.add_up_runs()

    cdef inline const void* place(self, const void* table, Py_ssize_t x, Py_ssize_t f) noexcept nogil:
        return <const char*> table + (x * self.p.dim + f) * (4 if self.p.is_single else 8)

    cdef inline double weight(self, const void* table, Py_ssize_t x, Py_ssize_t f) noexcept nogil:
        cdef const void* at = self.place(table, x, f)
        return (<const float*> at)[0] if self.p.is_single else (<const double*> at)[0]

    cdef add_up_runs(self):
        cdef Py_ssize_t run, x, f, runs = (self.p.entities + ROWS_IN_RUN - 1) // ROWS_IN_RUN
        cdef double value
        cdef double[::1] totals = np.zeros(self.p.dim)
        self.owner, self.run_totals = np.full(self.p.dim, -1, np.int64), np.empty((self.p.dim, runs))
        for run in range(runs):
            for x in range(run * ROWS_IN_RUN, min((run + 1) * ROWS_IN_RUN, self.p.entities)):
                for f in range(self.p.dim):
                    value = self.weight(self.p.susceptibility, x, f)
                    if value == self.largest[f] and self.owner[f] < 0:
                        self.owner[f] = x
                    else:
                        totals[f] += value
            for f in range(self.p.dim):
                self.run_totals[f, run] = totals[f]
        shares = np.linspace(0, 1, runs // 4 + 2)
        starts = [np.searchsorted(row, shares * row[runs - 1]) for row in np.asarray(self.run_totals)]
        self.guide = np.minimum(starts, runs - 1).astype(np.int32)


@cython.final
cdef class Branching:
    """One thread's draws. Each stops at `cap` events. With `new_only`, an entity acts at most once in it."""

    cdef DrawTables model
    cdef const int32_t[::1] observed
    cdef double[:, ::1] observed_totals  # K × observed events: running totals of the children to come
    cdef int64_t[::1] last_draw  # with `new_only`: the draw in which each entity last acted
    cdef int64_t draw, cap
    cdef bint new_only, recording
    cdef uint64_t random_state
    cdef Parent* heap
    cdef Py_ssize_t waiting, heap_capacity, recorded
    cdef double size, opening  # g of this draw, and the time on the calendar at which it begins
    cdef int32_t[::1] entities, marks
    cdef double[::1] times
    cdef object on_growth

    def __init__(self, DrawTables model, int64_t cap, bint new_only):
        self.model, self.cap, self.new_only = model, cap, new_only
        self.last_draw = np.zeros(model.p.entities if new_only else 0, np.int64)

    def __dealloc__(self):
        free(self.heap)

    cdef inline double uniform(self) noexcept nogil:
        """SplitMix64, mapped into the open interval (0, 1)."""
        self.random_state += 0x9E3779B97F4A7C15ULL
        cdef uint64_t bits = self.random_state
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
        return (<int64_t> ((bits ^ (bits >> 31)) >> 12) + 0.5) / 4503599627370496.0

    cdef inline Py_ssize_t choose(self, const double* totals, Py_ssize_t count) noexcept nogil:
        return search(totals, count, self.uniform() * totals[count - 1])

    cdef Py_ssize_t responder(self, DrawTables m, Py_ssize_t f, Py_ssize_t y) noexcept nogil:
        """An entity other than y, in proportion to u[·, f]. A try fails at most half of the time."""
        cdef Py_ssize_t run, x, last, runs = m.run_totals.shape[1], owner = m.owner[f]
        cdef const double* totals = &m.run_totals[f, 0]
        cdef Py_ssize_t bucket, buckets = m.guide.shape[1] - 1
        cdef double position
        while True:
            position = self.uniform() * (totals[runs - 1] + (m.largest[f] if y != owner else 0))
            if position >= totals[runs - 1] and y != owner:
                return owner
            bucket = min(<Py_ssize_t> (position / totals[runs - 1] * buckets), buckets - 1)
            run = m.guide[f, bucket]
            run += search(totals + run, m.guide[f, bucket + 1] - run + 1, position)
            position -= totals[run - 1] if run else 0
            last = min((run + 1) * ROWS_IN_RUN, m.p.entities)
            for x in range(run * ROWS_IN_RUN, last):
                prefetch(m.place(m.p.susceptibility, x, f), 1)
            for x in range(run * ROWS_IN_RUN, last):
                position -= m.weight(m.p.susceptibility, x, f) if x != owner else 0
                if position < 0:
                    if x != y:
                        return x
                    break

    cdef Py_ssize_t child(self, DrawTables m, Py_ssize_t y, Py_ssize_t k) noexcept nogil:
        """The entity of a child of y on timescale k."""
        cdef double u, v, part, position = self.uniform() * offspring(&m.p, y, k) - self_excitation(&m.p, y, k)
        cdef Py_ssize_t f, first, count, chosen = -1
        cdef const double* totals = &m.pair_totals[k, 0]
        if m.pair_targets.shape[0] and position >= 0:
            first, count = m.pair_starts[y], m.pair_starts[y + 1] - m.pair_starts[y]
            part = totals[first + count] - totals[first]
            if position < part:
                return m.pair_targets[first + search(totals + first + 1, count, totals[first] + position)]
            position -= part
        for f in range(m.p.blocks[k], m.p.blocks[k + 1]):
            if position < 0:
                break
            u, v = m.weight(m.p.susceptibility, y, f), m.weight(m.p.influence, y, f)
            part = children_through(m.largest[f], m.rest[f], u, v)
            if part > 0:
                position, chosen = position - part, f
        return y if chosen < 0 else self.responder(m, chosen, y)

    cdef double next_background(self, DrawTables m, double time, double end, double step) noexcept nogil:
        """`step` is exponential. The periods are crossed exactly, and the cycle is thinned."""
        cdef const Clock* clock = &m.p.clock
        cdef Py_ssize_t period = moment_at(clock, self.opening + time).period
        cdef double rate, edge
        while time <= end:
            rate = self.size * m.mode_totals[period, clock.modes - 1] * m.cycle_peak
            edge = clock.edges[period] - self.opening if period + 1 < clock.periods else INFINITY
            if rate > 0 and time + step / rate <= edge:
                time += step / rate
                if clock.steps == 1 or self.uniform() * m.cycle_peak < moment_at(clock, self.opening + time).cycle:
                    break
            else:
                time, period = edge, period + 1
            step = -log(self.uniform())
        return time

    cdef Py_ssize_t in_background(self, DrawTables m, double time) noexcept nogil:
        cdef Py_ssize_t mode = 0, modes = m.p.clock.modes
        if modes > 1:
            mode = self.choose(&m.mode_totals[moment_at(&m.p.clock, self.opening + time).period, 0], modes)
        return self.choose(&m.base_totals[mode, 0], m.p.entities)

    cdef int schedule(self, Parent source, double end) except -1 nogil:
        """Draw the source's next child after `source.time`, and queue it if it comes by `end`."""
        cdef double step = self.uniform()
        if source.entity != BACKGROUND and step >= source.mass:  # the usual case needs no logarithm
            return 0
        step = -log(1 - step)
        if source.entity == BACKGROUND:
            source.time = self.next_background(self.model, source.time, end, step)
        elif step < source.mass:
            source.time -= log(1 - step / source.mass) / self.model.p.decays[source.timescale]
            source.mass -= step
        else:
            return 0
        if source.time > end:
            return 0
        if source.entity >= 0 and self.waiting < SHORT_QUEUE:
            fetch_rows(&self.model.p, source.entity)
        return self.push(source)

    cdef int push(self, Parent source) except -1 nogil:
        cdef Py_ssize_t place = self.waiting
        cdef Parent* grown
        if place == self.heap_capacity:
            grown = <Parent*> realloc(self.heap, (2 * place + 64) * sizeof(Parent))
            if grown == NULL:
                raise MemoryError
            self.heap, self.heap_capacity = grown, 2 * place + 64
        while place and self.heap[(place - 1) // 2].time > source.time:
            self.heap[place] = self.heap[(place - 1) // 2]
            place = (place - 1) // 2
        self.heap[place] = source
        self.waiting += 1
        return 0

    cdef Parent pop(self) noexcept nogil:
        self.waiting -= 1
        cdef Parent earliest = self.heap[0], moved = self.heap[self.waiting]
        cdef Py_ssize_t place = 0, below = 1
        while below < self.waiting:
            below += below + 1 < self.waiting and self.heap[below + 1].time < self.heap[below].time
            if self.heap[below].time >= moved.time:
                break
            self.heap[place] = self.heap[below]
            place, below = below, 2 * below + 1
        self.heap[place] = moved
        return earliest

    cdef int grow(self) except -1 with gil:
        self.on_growth(self.recorded)
        self.entities = np.pad(self.entities, (0, self.recorded))
        self.marks = np.pad(self.marks, (0, self.recorded if self.marks.shape[0] else 0))
        self.times = np.pad(self.times, (0, self.recorded))
        return 0

    cdef int record(self, Py_ssize_t x, double time, Py_ssize_t mark) except -1 nogil:
        if self.recorded == self.times.shape[0]:
            self.grow()
        self.entities[self.recorded], self.times[self.recorded] = <int32_t> x, time
        if self.marks.shape[0]:
            self.marks[self.recorded] = <int32_t> mark
        self.recorded += 1
        return 0

    cdef int64_t run(self, double end, bint background, int64_t earlier) except -1 nogil:
        """One draw on [0, end], after `earlier` events and from the sources already queued. Returns its events."""
        cdef Parent source
        cdef Py_ssize_t x, y, k, place = 0, mark = 0, marks = self.model.mark_totals.shape[0]
        cdef int64_t count = 0
        cdef const double* multipliers
        self.draw += 1
        if background:
            self.schedule(Parent(0, 0, BACKGROUND, 0), end)
        while self.waiting and count < self.cap:
            if self.model.cancelled:
                raise InterruptedError
            source = self.pop()
            if self.waiting >= SHORT_QUEUE and self.heap[0].entity >= 0:
                fetch_rows(&self.model.p, self.heap[0].entity)
            self.schedule(source, end)
            y, k = source.entity, source.timescale
            if y == OBSERVED:
                y = self.observed[self.choose(&self.observed_totals[k, 0], self.observed.shape[0])]
            if y == BACKGROUND:
                x = self.in_background(self.model, source.time)
            else:
                x = self.child(self.model, y, k)
            if self.new_only:
                if self.last_draw[x] >= self.draw:
                    continue
                self.last_draw[x] = self.draw
            while place + 1 < self.model.places and (earlier + count) >> place:
                place += 1
            if marks > 1:
                mark = self.choose(&self.model.mark_totals[0], marks)
            count += 1
            if self.recording:
                self.record(x, source.time, mark)
            multipliers = self.model.p.multipliers + (place * marks + mark) * self.model.p.timescales
            for k in range(self.model.p.timescales):
                source.mass = self.size * multipliers[k] * offspring(&self.model.p, x, k)
                source.entity, source.timescale = x, k
                self.schedule(source, end)
        self.waiting = 0
        return count

    def sequences(self, const double[::1] sizes, double opening, double duration, uint64_t seed, on_growth):
        """A sequence for each size. Returns lengths, entities, times since the `opening`, and classes of marks.

        `on_growth(events)` is called before more memory is taken.
        """
        cdef int64_t[::1] lengths = np.empty(len(sizes), np.int64)
        cdef Py_ssize_t h
        self.entities, self.times = np.empty(1 << 16, np.int32), np.empty(1 << 16)
        self.marks, self.opening = np.empty(1 << 16 if len(self.model.mark_totals) > 1 else 0, np.int32), opening
        self.random_state, self.on_growth, self.recording, self.recorded = seed, on_growth, True, 0
        with nogil:
            for h in range(sizes.shape[0]):
                self.size = sizes[h]
                lengths[h] = self.run(duration, True, 0)
        drawn = [np.asarray(self.entities), np.asarray(self.times), np.asarray(self.marks)]
        return np.asarray(lengths), *[column[:self.recorded] for column in drawn]

    def continuations(
        self, const int32_t[::1] observed, const double[::1] ages, classes, double opening, double horizon,
        bint background, uint64_t seed, const double[::1] sizes, Py_ssize_t most_capped,
    ):
        """The number of further events in a draw for each size. Ends early once `most_capped` have hit the cap.

        `observed` has the rows of the events so far, and `ages` how long before the `opening` each was.
        """
        cdef int64_t[::1] counts = np.empty(len(sizes), np.int64)
        cdef Py_ssize_t j, k, done = 0, n = observed.shape[0]
        cdef const Process* p = &self.model.p
        cdef const int32_t* class_of = ints(classes)
        cdef double mass
        self.observed, self.observed_totals = observed, np.empty((p.timescales, n))
        self.random_state, self.recording, self.opening = seed, False, opening
        for k in range(p.timescales):
            mass = 0
            for j in range(n):
                mass += multiplier(p, class_of, j, k) * offspring(p, observed[j], k) * exp(-p.decays[k] * ages[j])
                self.observed_totals[k, j] = mass
        self.mark_observed(INT64_MAX)
        with nogil:
            while done < sizes.shape[0] and most_capped > 0:
                self.size = sizes[done]
                for k in range(p.timescales if n else 0):
                    mass = self.size * self.observed_totals[k, n - 1]
                    self.schedule(Parent(0, mass, OBSERVED, <int32_t> k), horizon)
                counts[done] = self.run(horizon, background, n)
                most_capped -= counts[done] == self.cap
                done += 1
        self.mark_observed(0)
        return np.asarray(counts)[:done]

    cdef void mark_observed(self, int64_t draw) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.observed.shape[0] if self.new_only else 0):
            self.last_draw[self.observed[j]] = draw
