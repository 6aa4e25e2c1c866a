# Every entity's rate at chosen times.

cdef double FADED = 1e-200  # an r below this counts as zero, which keeps slow denormals out of the products


@cython.final
cdef class Past:
    """The entities that have acted in one sequence, and r of each. It moves forward without starting over."""

    cdef Process process
    cdef Sequences events
    cdef const int32_t* classes
    cdef object kept_alive
    cdef int32_t* slot  # each model row's place in `active`, or -1
    cdef int32_t* active
    cdef double* r
    cdef Excitation z
    cdef Py_ssize_t count, sequence, stop
    cdef double now

    def __init__(self, process, events, rows, classes):
        self.classes = ints(classes)
        self.process, self.events, self.sequence = process_of(process), sequences_of(events, rows), -1
        most = min(self.process.entities, np.diff(events.offsets).max(initial=0))
        slot, active = np.full(self.process.entities, -1, np.int32), np.empty(most, np.int32)
        r, z = np.empty((most, self.process.timescales)), np.empty((4, self.process.dim))
        self.slot, self.active, self.r = ints(slot), ints(active), doubles(r)
        self.z = excitation_in(doubles(z), self.process.dim)
        self.kept_alive = process, events, rows, classes, slot, active, r, z

    cdef void move(self, Py_ssize_t sequence, Py_ssize_t stop, double now) noexcept nogil:
        cdef Py_ssize_t a, i, k, x, timescales = self.process.timescales
        cdef double left
        if sequence != self.sequence or stop < self.stop or now < self.now:
            for a in range(self.count):
                self.slot[self.active[a]] = -1
            self.sequence, self.stop, self.now, self.count = sequence, self.events.offsets[sequence], now, 0
        for k in range(timescales):
            left = exp(-self.process.decays[k] * (now - self.now))
            for a in range(self.count):
                self.r[a * timescales + k] *= left
        for i in range(self.stop, stop):
            x = self.events.rows[self.events.entity[i]]
            if self.slot[x] < 0:
                self.slot[x], self.active[self.count] = <int32_t> self.count, <int32_t> x
                memset(self.r + self.count * timescales, 0, timescales * sizeof(double))
                self.count += 1
            for k in range(timescales):
                left = exp(-self.process.decays[k] * (now - self.events.time[i]))
                self.r[self.slot[x] * timescales + k] += multiplier(&self.process, self.classes, i, k) * left
        for i in range(self.count * timescales):
            self.r[i] = self.r[i] if self.r[i] > FADED else 0
        self.stop, self.now = stop, now

    def children_to_come(self, queries):
        """For each query and timescale, the children that its past has yet to trigger if nobody drops out."""
        cdef Py_ssize_t q, a, k, count = len(queries.times), timescales = self.process.timescales
        found = np.zeros((count, timescales))
        cdef double* children = doubles(found)
        cdef const int64_t* sequences = longs(queries.sequences)
        cdef const int64_t* stops = longs(queries.stops)
        cdef const double* times = doubles(queries.times)
        for q in range(count):
            self.move(sequences[q], stops[q], times[q])
            for a in range(self.count):
                for k in range(timescales):
                    children[k] += self.r[a * timescales + k] * offspring(&self.process, self.active[a], k)
            children += timescales
        return found

    def answer(self, queries, base_weights, weights, Py_ssize_t room):
        """Query q is at `times[q]`, and sees the events of `sequences[q]` before `stops[q]`.

        Returns the drives of `Rates` in scoring/rates.py, then the query, row, score and r of each entity that has
        acted. All queries together see at most `room` of those. Each query has a row of both kinds of weights.
        """
        cdef Py_ssize_t q, count = len(queries.times)
        drives, counts = np.pad(base_weights, ((0, 0), (self.process.dim, 0))), np.empty(count, np.int64)
        active, scores, r = np.empty(room, np.int32), np.empty(room), np.empty((room, self.process.timescales))
        cdef const int64_t* sequences = longs(queries.sequences)
        cdef const int64_t* stops = longs(queries.stops)
        cdef const double* times = doubles(queries.times)
        cdef Answer answer = Answer(doubles(weights), doubles(drives), ints(active), doubles(scores))
        cdef double* own_events = doubles(r)
        cdef int64_t* acted = longs(counts)
        cdef const Process* p = &self.process
        with nogil:
            for q in range(count):
                self.move(sequences[q], stops[q], times[q])
                if p.is_single:
                    fill(self, &answer, <const float*> p.susceptibility, <const float*> p.influence)
                else:
                    fill(self, &answer, <const double*> p.susceptibility, <const double*> p.influence)
                acted[q] = self.count
                if p.pair_starts != NULL and self.count:
                    memmove(own_events, self.r, self.count * p.timescales * sizeof(double))
                    own_events += self.count * p.timescales
                answer.weights += p.timescales
                answer.drives += p.dim + p.clock.modes
                answer.active += self.count
                answer.scores += self.count
        used = slice(counts.sum())
        return drives, np.repeat(np.arange(count), counts), active[used], scores[used], r[used]


cdef struct Answer:
    const double* weights
    double* drives
    int32_t* active
    double* scores


cdef void fill(Past past, const Answer* answer, const floating* u, const floating* v) noexcept nogil:
    cdef const Process* p = &past.process
    cdef Excitation* z = &past.z
    cdef Py_ssize_t a, f, k, x
    forget(p, z, True)
    for a in range(past.count):
        for k in range(p.timescales):
            if past.r[a * p.timescales + k] > 0:
                excite(p, z, k, past.active[a], v + past.active[a] * p.dim, past.r[a * p.timescales + k], 0, True)
    for k in range(p.timescales):
        for f in range(p.blocks[k], p.blocks[k + 1]):
            answer.drives[f] = answer.weights[k] * (z.lead[f] + z.rest[f])
    for a in range(past.count):
        x = answer.active[a] = past.active[a]
        answer.scores[a] = rate_of(
            p, z, x, u + x * p.dim, v + x * p.dim, past.r + a * p.timescales,
            dot(mode_rates(p, x), answer.drives + p.dim, p.clock.modes), answer.weights, True,
        )
