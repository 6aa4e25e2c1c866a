# What both ways of drawing share: the random numbers, the queue of coming events, and the loop over a draw.

cdef struct Arrival:
    double time
    # For `Branching`, these describe its parent. For `FirstArrivals`, `entity` is its own and the others are unused.
    double mass  # the children that the parent is expected to have after this one
    int32_t entity
    int32_t timescale


cdef class Sampler:
    """One thread's draws, each of which stops at `cap` events. A subclass says how events arise."""

    cdef DrawTables model
    cdef BackgroundPlan plan
    cdef Py_ssize_t topic  # of this draw
    cdef const int32_t[::1] observed
    cdef double[:, ::1] observed_totals  # K × observed events: running totals of the children to come
    cdef double[:, ::1] observed_drives  # K × observed events: e · exp(−β · age)
    cdef int64_t cap
    cdef bint recording
    cdef uint64_t random_state
    cdef Arrival* heap
    cdef Py_ssize_t waiting, heap_capacity, recorded
    cdef double size, opening, end  # g of this draw, the time on the calendar at which it begins, and its length
    cdef int32_t[::1] entities, classes
    cdef double[::1] times
    cdef object on_growth

    def __init__(self, DrawTables model, int64_t cap):
        self.model, self.cap, self.observed = model, cap, np.empty(0, np.int32)
        self.plan = BackgroundPlan(model)

    def __dealloc__(self):
        free(self.heap)

    cdef double children_of(self, Py_ssize_t y, Py_ssize_t k) noexcept nogil:
        """The expected draws that one event of y causes on timescale k, at e = g = 1."""
        return 0

    cdef int begin(self) except -1 nogil:
        """Start a draw, and queue what the observed events trigger."""
        return 0

    cdef int queue_background(self) except -1 nogil:
        """Queue the background, as the plan has it."""
        return 0

    cdef void forget_arrivals(self, Py_ssize_t _only_actor) noexcept nogil:
        """Empty the queue, in a draw in which one entity has acted."""
        self.waiting = 0

    cdef inline double background_mass(self, Py_ssize_t j) noexcept nogil:
        """The integral of a combined mode over the rest of the draw."""
        return self.plan.total(j) if self.model.p.background.varies else self.end

    cdef inline double background_time(self, Py_ssize_t j, double integral) noexcept nogil:
        """The time since the opening by which a combined mode has this integral."""
        if not self.model.p.background.varies:
            return integral
        return min(max(self.plan.time_of(j, integral) - self.opening, 0.0), self.end)

    cdef Py_ssize_t entity_of(self, Arrival arrival) except -2 nogil:
        """The entity that acts at an arrival which has left the queue, or -1 if nobody does."""
        return -1

    cdef int trigger(self, Py_ssize_t y, Py_ssize_t k, double time, double drive) except -1 nogil:
        """Queue what an event of y triggers on timescale k, where `drive` is g · e."""
        return 0

    cdef void exclude_observed(self, bint is_excluded) noexcept nogil:
        pass

    cdef inline double uniform(self) noexcept nogil:
        """SplitMix64, mapped into the open interval (0, 1)."""
        self.random_state += 0x9E3779B97F4A7C15ULL
        cdef uint64_t bits = self.random_state
        bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
        bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
        return (<int64_t> ((bits ^ (bits >> 31)) >> 12) + 0.5) / 4503599627370496.0

    cdef inline Py_ssize_t choose(self, const double* totals, Py_ssize_t count) noexcept nogil:
        return search(totals, count, self.uniform() * totals[count - 1])

    cdef int push(self, Arrival arrival) except -1 nogil:
        cdef Py_ssize_t place = self.waiting
        cdef Arrival* grown
        if place == self.heap_capacity:
            grown = <Arrival*> realloc(self.heap, (2 * place + 64) * sizeof(Arrival))
            if grown == NULL:
                raise MemoryError
            self.heap, self.heap_capacity = grown, 2 * place + 64
        while place and self.heap[(place - 1) // 2].time > arrival.time:
            self.heap[place] = self.heap[(place - 1) // 2]
            place = (place - 1) // 2
        self.heap[place] = arrival
        self.waiting += 1
        return 0

    cdef Arrival pop(self) noexcept nogil:
        self.waiting -= 1
        cdef Arrival earliest = self.heap[0], moved = self.heap[self.waiting]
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
        self.classes = np.pad(self.classes, (0, self.recorded if self.classes.shape[0] else 0))
        self.times = np.pad(self.times, (0, self.recorded))
        return 0

    cdef int record(self, Py_ssize_t x, double time, Py_ssize_t kind) except -1 nogil:
        if self.recorded == self.times.shape[0]:
            self.grow()
        self.entities[self.recorded], self.times[self.recorded] = <int32_t> x, time
        if self.classes.shape[0]:
            self.classes[self.recorded] = <int32_t> kind
        self.recorded += 1
        return 0

    cdef inline Py_ssize_t class_of(self, double time, int64_t earlier_events) noexcept nogil:
        """The combined class of a new event."""
        cdef Py_ssize_t number, kind = 0
        cdef const ClassRule* rule
        cdef double covariate
        for number in range(self.model.rule_count):
            rule, covariate = self.model.rules + number, earlier_events
            if rule.covariate == DRAW:
                covariate = self.uniform() * rule.span
            elif rule.covariate == TIME:
                covariate = self.opening + time
                covariate -= rule.span * floor(covariate / rule.span) if rule.span else 0
            kind = kind * (rule.edge_count + 1) + count_at_most(rule.edges, rule.edge_count, 1, covariate)
        return kind

    cdef int64_t run(self, bint background) except -1 nogil:
        """One draw on [0, end], after the observed events. Returns the number of its events."""
        cdef Arrival arrival
        cdef Py_ssize_t x, k, kind
        cdef int64_t count = 0
        cdef const double* multipliers
        cdef bint waits_for_first = self.model.p.background.bins > 1 and self.observed.shape[0] == 0
        if waits_for_first:
            self.plan.lay_out(INFINITY, self.opening, self.opening + self.end)
        self.begin()
        if background:
            self.queue_background()
        while self.waiting and count < self.cap:
            if self.model.cancelled:
                raise InterruptedError
            arrival = self.pop()
            x = self.entity_of(arrival)
            if x < 0:
                continue
            if waits_for_first and count == 0:  # the ages count from now, so the background starts again
                self.forget_arrivals(x)
                self.plan.lay_out(self.opening + arrival.time, self.opening + arrival.time, self.opening + self.end)
                self.queue_background()
            kind = self.class_of(arrival.time, self.observed.shape[0] + count)
            count += 1
            if self.recording:
                self.record(x, arrival.time, kind)
            multipliers = self.model.p.multipliers + kind * self.model.p.timescales
            for k in range(self.model.p.timescales):
                self.trigger(x, k, arrival.time, self.size * multipliers[k])
        self.waiting = 0
        return count

    def sequences(
        self, const double[::1] sizes, const int64_t[::1] topics, double opening, double duration, uint64_t seed,
        on_growth,
    ):
        """A sequence for each size and topic. Returns lengths, entities, times since the `opening`, and classes.

        `on_growth(events)` is called before more memory is taken.
        """
        cdef int64_t[::1] lengths = np.empty(len(sizes), np.int64)
        cdef Py_ssize_t h
        self.entities, self.times = np.empty(1 << 16, np.int32), np.empty(1 << 16)
        self.classes, self.opening = np.empty(1 << 16 if self.model.rule_count else 0, np.int32), opening
        self.random_state, self.on_growth, self.recording, self.recorded = seed, on_growth, True, 0
        self.observed, self.end = np.empty(0, np.int32), duration
        with nogil:
            self.plan.lay_out(INFINITY, opening, opening + duration)
            for h in range(sizes.shape[0]):
                self.size, self.topic = sizes[h], topics[h]
                lengths[h] = self.run(True)
        drawn = [np.asarray(self.entities), np.asarray(self.times), np.asarray(self.classes)]
        return np.asarray(lengths), *[column[:self.recorded] for column in drawn]

    def continuations(
        self, const int32_t[::1] observed, const double[::1] ages, observed_classes, double opening, double horizon,
        bint background, uint64_t seed, const double[::1] sizes, const int64_t[::1] topics, Py_ssize_t most_capped,
    ):
        """The number of further events in a draw for each size. Ends early once `most_capped` have hit the cap.

        `observed` has the rows of the events so far, and `ages` how long before the `opening` each was.
        """
        cdef int64_t[::1] counts = np.empty(len(sizes), np.int64)
        cdef Py_ssize_t j, k, done = 0, n = observed.shape[0]
        cdef const KernelModel* p = &self.model.p
        cdef const int32_t* classes = ints(observed_classes)
        cdef double mass
        self.observed, self.end = observed, horizon
        self.observed_totals, self.observed_drives = np.empty((2, p.timescales, n))
        self.random_state, self.recording, self.opening = seed, False, opening
        with nogil:
            for k in range(p.timescales):
                mass = 0
                for j in range(n):
                    self.observed_drives[k, j] = multipliers_of(p, classes, j)[k] * exp(-p.decays[k] * ages[j])
                    mass += self.observed_drives[k, j] * self.children_of(observed[j], k)
                    self.observed_totals[k, j] = mass
            self.plan.lay_out(opening - ages[0] if n else INFINITY, opening, opening + horizon)
            self.exclude_observed(True)
            while done < sizes.shape[0] and most_capped > 0:
                self.size, self.topic = sizes[done], topics[done]
                counts[done] = self.run(background)
                most_capped -= counts[done] == self.cap
                done += 1
            self.exclude_observed(False)
        return np.asarray(counts)[:done]
