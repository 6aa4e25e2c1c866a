# Simulation where an entity acts at most once: at the first arrival from the background or from any event.
#
# Drawing every child and discarding the repeats would take as long as the weights are large. Instead, lay the
# weights of a source's targets end to end. Its children are a Poisson process along that line. The first point in a
# target's interval gives that target's first arrival, and the walk then skips the rest of the interval. So a source
# draws each target at most once for each factor, whatever the weights.

cdef struct Source:
    double time
    double decay  # or 0 for the background
    double mass  # W, the share of the kernel before the end; or a combined mode's integral
    Py_ssize_t mode


cdef inline Py_ssize_t skip_to(const double* totals, Py_ssize_t first, Py_ssize_t count, double* gap) noexcept nogil:
    """The interval in which a point lies that is `gap` past the start of interval `first`, or else `count`.

    `totals` are the intervals' ends. `gap` becomes the distance from the start of that interval, or from the last end.
    """
    if first == count:
        return count
    cdef double position = start_of(totals, first) + gap[0]
    cdef Py_ssize_t found = count
    if position < totals[count - 1]:
        found = first + search(totals + first, count - first, position)
    if found > first:
        gap[0] = position - totals[found - 1]
    return found


cdef inline double start_of(const double* totals, Py_ssize_t interval) noexcept nogil:
    return totals[interval - 1] if interval else 0


@cython.final
cdef class FirstArrivals(Sampler):
    cdef int64_t draw
    cdef int64_t[::1] last_draw  # for each entity, the last draw in which it had an arrival
    cdef double[::1] earliest  # its earliest arrival in that draw, or −∞ once it has acted
    cdef Source source

    def __init__(self, DrawTables model, int64_t cap):
        super().__init__(model, cap)
        self.last_draw, self.earliest = np.zeros(model.p.entities, np.int64), np.zeros(model.p.entities)

    cdef void exclude_observed(self, bint is_excluded) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.observed.shape[0]):
            self.last_draw[self.observed[j]] = INT64_MAX if is_excluded else 0
            self.earliest[self.observed[j]] = -INFINITY

    cdef double children_of(self, Py_ssize_t y, Py_ssize_t k) noexcept nogil:
        """The length of the line that `spread` walks."""
        cdef Py_ssize_t f
        cdef double length = 0
        if self.model.pair_targets.shape[0]:
            length = self.model.pair_totals[k, self.model.pair_starts[y + 1]]
            length -= self.model.pair_totals[k, self.model.pair_starts[y]]
        for f in range(self.model.p.blocks[k], self.model.p.blocks[k + 1]):
            length += self.model.weight(self.model.p.influence, y, f) * self.factor_length(f, y)
        return length

    cdef inline double factor_length(self, Py_ssize_t f, Py_ssize_t y) noexcept nogil:
        """Σ_x u[x,f]. If y has the largest u, it is left out: it may be far above the sum of the others."""
        return self.model.rest[f] + (self.model.largest[f] if y != self.model.owner[f] else 0)

    cdef int begin(self) except -1 nogil:
        cdef Py_ssize_t j, k, n = self.observed.shape[0]
        cdef double gap, drive
        self.draw += 1
        for k in range(self.model.p.timescales if n else 0):
            drive = self.size * self.set_source(k, 0)
            gap = self.next_gap(drive)
            j = skip_to(&self.observed_totals[k, 0], 0, n, &gap)
            while j < n:
                self.spread(self.observed[j], k, drive * self.observed_drives[k, j], gap / self.observed_drives[k, j])
                gap = self.next_gap(drive)
                j = skip_to(&self.observed_totals[k, 0], j + 1, n, &gap)
        return 0

    cdef int queue_background(self) except -1 nogil:
        cdef Py_ssize_t j
        for j in range(self.model.p.background.combined):
            self.source = Source(0, 0, self.background_mass(j), j)
            self.walk_background(self.model, j, self.size * self.source.mass)
        return 0

    cdef int walk_background(self, DrawTables m, Py_ssize_t j, double density) except -1 nogil:
        """Over the entities' weights in combined mode j."""
        cdef const double* totals = m.base_column(self.topic, j)
        cdef Py_ssize_t x, run, runs = m.base_totals.shape[1]
        cdef double step = self.uniform()
        if step >= density * totals[runs - 1]:  # the usual case needs no logarithm
            return 0
        cdef double gap = -log1p(-step) / density
        run = skip_to(totals, 0, runs, &gap)
        while run < runs:
            for x in range(run * m.base_run, min((run + 1) * m.base_run, m.p.entities)):
                gap = self.cross(x, m.base_weight(x, self.topic, j), density, gap)
            run = skip_to(totals, run + 1, runs, &gap)
        return 0

    cdef void forget_arrivals(self, Py_ssize_t only_actor) noexcept nogil:
        self.waiting, self.draw = 0, self.draw + 1
        self.last_draw[only_actor] = self.draw

    cdef Py_ssize_t entity_of(self, Arrival arrival) except -2 nogil:
        if self.earliest[arrival.entity] == -INFINITY:
            return -1
        self.earliest[arrival.entity] = -INFINITY
        return arrival.entity

    cdef int trigger(self, Py_ssize_t y, Py_ssize_t k, double time, double drive) except -1 nogil:
        cdef double length = self.children_of(y, k), step = self.uniform(), gap
        if step >= drive * length:  # the usual case needs no logarithm
            return 0
        drive *= self.set_source(k, time)
        gap = -log1p(-step) / drive
        return self.spread(y, k, drive, gap) if gap < length else 0

    cdef inline double set_source(self, Py_ssize_t k, double time) noexcept nogil:
        """Let the arrivals that follow come from an event at this time, on timescale k. Returns its W."""
        cdef double decay = self.model.p.decays[k]
        self.source = Source(time, decay, -expm1(-decay * (self.end - time)), 0)
        return self.source.mass

    cdef inline double next_gap(self, double density) noexcept nogil:
        """The distance to the next point of a Poisson model."""
        return -log(self.uniform()) / density

    cdef int spread(self, Py_ssize_t y, Py_ssize_t k, double density, double gap) except -1 nogil:
        """Walk the weights of y's links, the pairs and then each factor, to a first point that is `gap` along."""
        cdef Py_ssize_t f
        cdef double v, length
        if self.model.pair_targets.shape[0]:
            gap = self.walk(
                &self.model.pair_totals[k, 1], &self.model.pair_targets[0], self.model.pair_starts[y],
                self.model.pair_starts[y + 1], density, gap,
            )
        for f in range(self.model.p.blocks[k], self.model.p.blocks[k + 1]):
            v = self.model.weight(self.model.p.influence, y, f)
            length = v * self.factor_length(f, y)
            if gap < length:
                self.walk_factor(self.model, f, y, density * v, gap / v)
                gap = self.next_gap(density)
            else:
                gap -= length
        return 0

    cdef double walk(
        self, const double* totals, const int32_t* targets, Py_ssize_t first, Py_ssize_t last, double density,
        double gap,
    ) except? -1 nogil:
        """Over the intervals first:last of these running totals. Returns how far past them the next point lies."""
        first = skip_to(totals, first, last, &gap)
        while first < last:
            self.arrive(targets[first], gap / (totals[first] - start_of(totals, first)))
            gap = self.next_gap(density)
            first = skip_to(totals, first + 1, last, &gap)
        return gap

    cdef int walk_factor(self, DrawTables m, Py_ssize_t f, Py_ssize_t y, double density, double gap) except -1 nogil:
        """Over u[·, f]: the entity with the largest, and then the runs of the others."""
        cdef Py_ssize_t x, run, runs = m.run_totals.shape[1]
        if y != m.owner[f]:
            gap = self.cross(m.owner[f], m.largest[f], density, gap)
        run = skip_to(&m.run_totals[f, 0], 0, runs, &gap)
        while run < runs:
            for x in range(run * ROWS_IN_RUN, min((run + 1) * ROWS_IN_RUN, m.p.entities)):
                gap = self.cross(x, m.weight(m.p.susceptibility, x, f) if x != m.owner[f] else 0, density, gap)
            run = skip_to(&m.run_totals[f, 0], run + 1, runs, &gap)
        return 0

    cdef inline double cross(self, Py_ssize_t x, double length, double density, double gap) except? -1 nogil:
        """Over the one interval of x. Returns how far past it the next point lies."""
        if gap >= length:
            return gap - length
        self.arrive(x, gap / length)
        return self.next_gap(density)

    cdef int arrive(self, Py_ssize_t x, double share) except -1 nogil:
        """Queue an arrival at x, at the time by which the source has delivered this share of its mass."""
        cdef bint has_arrival = self.last_draw[x] >= self.draw
        if has_arrival and self.earliest[x] <= self.source.time:
            return 0
        cdef double time = share * self.source.mass
        if self.source.decay > 0:
            time = self.source.time - log1p(-time) / self.source.decay
        else:
            time = self.background_time(self.source.mode, time)
        if not time <= self.end or (has_arrival and self.earliest[x] <= time):
            return 0
        self.last_draw[x], self.earliest[x] = self.draw, time
        return self.push(Arrival(time, 0, <int32_t> x, 0))
