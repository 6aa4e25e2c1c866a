# Simulation by branching, where entities may repeat.
#
# An event's children on one timescale are a Poisson process whose rate fades. Only the next child of each such
# parent waits in the queue, so memory follows the events so far, however many children are to come.

cdef enum:
    BACKGROUND = -1
    OBSERVED = -2  # all of a sequence's observed events, as one parent
    SHORT_QUEUE = 16  # rows are fetched on joining a queue this short, else on reaching its head


@cython.final
cdef class Branching(Sampler):
    cdef double children_of(self, Py_ssize_t y, Py_ssize_t k) noexcept nogil:
        return offspring(&self.model.p, y, k)

    cdef int begin(self, bint background) except -1 nogil:
        cdef Py_ssize_t k, n = self.observed.shape[0]
        for k in range(self.model.p.timescales if n else 0):
            self.schedule(Arrival(0, self.size * self.observed_totals[k, n - 1], OBSERVED, <int32_t> k))
        return self.schedule(Arrival(0, 0, BACKGROUND, 0)) if background else 0

    cdef Py_ssize_t entity_of(self, Arrival arrival) except -2 nogil:
        cdef Py_ssize_t y = arrival.entity, k = arrival.timescale
        if self.waiting >= SHORT_QUEUE and self.heap[0].entity >= 0:
            prefetch_rows(&self.model.p, self.heap[0].entity)
        self.schedule(arrival)
        if y == OBSERVED:
            y = self.observed[self.choose(&self.observed_totals[k, 0], self.observed.shape[0])]
        return self.in_background(self.model, arrival.time) if y == BACKGROUND else self.child(self.model, y, k)

    cdef int trigger(self, Py_ssize_t y, Py_ssize_t k, double time, double drive) except -1 nogil:
        return self.schedule(Arrival(time, drive * offspring(&self.model.p, y, k), <int32_t> y, <int32_t> k))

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

    cdef double next_background(self, DrawTables m, double time, double step) noexcept nogil:
        """The time by which the background expects `step` more events. Each period begins with a new step."""
        cdef const Background* calendar = &m.p.background
        cdef Py_ssize_t period = moment_at(calendar, self.opening + time).period
        cdef double rate, edge, found
        cdef Moment now
        while time <= self.end:
            rate = self.size * m.mode_totals[period, calendar.modes - 1]
            edge = calendar.edges[period] - self.opening if period + 1 < calendar.periods else INFINITY
            if rate > 0:
                found = time + step / (rate * calendar.cycle[0])
                if calendar.steps > 1:
                    now = moment_at(calendar, self.opening + time)
                    found = max(time_at(calendar, now.period, now.since_anchor + step / rate) - self.opening, time)
                if found <= edge:
                    return found
            time, period, step = edge, period + 1, -log(self.uniform())
        return time

    cdef Py_ssize_t in_background(self, DrawTables m, double time) noexcept nogil:
        cdef Py_ssize_t mode = 0, modes = m.p.background.modes
        if modes > 1:
            mode = self.choose(&m.mode_totals[moment_at(&m.p.background, self.opening + time).period, 0], modes)
        return self.choose(&m.base_totals[mode, 0], m.p.entities)

    cdef int schedule(self, Arrival parent) except -1 nogil:
        """Draw the parent's next child after `parent.time`, and queue it if it comes by the end."""
        cdef double step = self.uniform()
        if parent.entity != BACKGROUND and step >= parent.mass:  # the usual case needs no logarithm
            return 0
        step = -log(1 - step)
        if parent.entity == BACKGROUND:
            parent.time = self.next_background(self.model, parent.time, step)
        elif step < parent.mass:
            parent.time -= log(1 - step / parent.mass) / self.model.p.decays[parent.timescale]
            parent.mass -= step
        else:
            return 0
        if parent.time > self.end:
            return 0
        if parent.entity >= 0 and self.waiting < SHORT_QUEUE:
            prefetch_rows(&self.model.p, parent.entity)
        return self.push(parent)
