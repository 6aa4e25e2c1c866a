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

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t k, n = self.observed.shape[0]
        for k in range(self.model.p.timescales if n else 0):
            self.schedule(Arrival(0, self.size * self.observed_totals[k, n - 1], OBSERVED, <int32_t> k))
        return 0

    cdef int queue_background(self) except -1 nogil:
        """Each combined mode is a parent, whose `timescale` is its number and whose `mass` its integral so far."""
        cdef Py_ssize_t j
        for j in range(self.model.p.background.combined):
            self.schedule(Arrival(0, 0, BACKGROUND, <int32_t> j))
        return 0

    cdef Py_ssize_t entity_of(self, Arrival arrival) except -2 nogil:
        cdef Py_ssize_t y = arrival.entity, k = arrival.timescale
        if self.waiting >= SHORT_QUEUE and self.heap[0].entity >= 0:
            prefetch_rows(&self.model.p, self.heap[0].entity)
        self.schedule(arrival)
        if y == OBSERVED:
            y = self.observed[self.choose(&self.observed_totals[k, 0], self.observed.shape[0])]
        return self.in_background(self.model, k) if y == BACKGROUND else self.child(self.model, y, k)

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

    cdef Py_ssize_t in_background(self, DrawTables m, Py_ssize_t j) noexcept nogil:
        """The entity of a background event from combined mode j."""
        cdef const double* totals = m.base_column(self.topic, j)
        cdef double position = self.uniform() * totals[m.base_totals.shape[1] - 1], weight
        cdef Py_ssize_t x, run = search(totals, m.base_totals.shape[1], position), chosen = run * m.base_run
        position -= totals[run - 1] if run else 0
        for x in range(chosen, min(chosen + m.base_run, m.p.entities) if m.base_run > 1 else 0):
            weight = m.base_weight(x, self.topic, j)
            if weight > 0 and position >= 0:
                position, chosen = position - weight, x
        return chosen

    cdef int schedule(self, Arrival parent) except -1 nogil:
        """Draw the parent's next child after `parent.time`, and queue it if it comes by the end."""
        cdef double step = self.uniform(), rate = 0, left = parent.mass
        if parent.entity == BACKGROUND:
            rate = self.size * self.model.base_column(self.topic, parent.timescale)[self.model.base_totals.shape[1] - 1]
            left = rate * (self.background_mass(parent.timescale) - parent.mass)
        if step >= left:  # the usual case needs no logarithm
            return 0
        step = -log(1 - step)
        if parent.entity == BACKGROUND and step < left:
            parent.mass += step / rate
            parent.time = max(self.background_time(parent.timescale, parent.mass), parent.time)
        elif step < left:
            parent.time -= log(1 - step / parent.mass) / self.model.p.decays[parent.timescale]
            parent.mass -= step
        else:
            return 0
        if parent.time > self.end:
            return 0
        if parent.entity >= 0 and self.waiting < SHORT_QUEUE:
            prefetch_rows(&self.model.p, parent.entity)
        return self.push(parent)
