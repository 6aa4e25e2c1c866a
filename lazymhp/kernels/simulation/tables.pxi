# A model as running totals, from which entities are drawn.

cdef enum:
    ROWS_IN_RUN = 8  # running totals of u are kept for runs of rows, so they are a fraction of its size

COVARIATES = ("earlier_events", "time", "draw")
cdef enum:
    EARLIER_EVENTS, TIME, DRAW

# `ClassRule` in terms/roles/source_multiplier.py.
cdef struct ClassRule:
    int covariate
    const double* edges
    Py_ssize_t edge_count
    double span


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
    cdef KernelModel p
    cdef public bint cancelled
    cdef const double[::1] largest, rest
    # For each topic and combined mode, running totals of the entities' background weights, by runs of entities.
    cdef double[:, ::1] base_totals
    cdef Py_ssize_t base_run
    # A list for each source and timescale: its pairs' targets, and running totals of their weights.
    cdef const int64_t[::1] pair_starts
    cdef const int32_t[::1] pair_targets
    cdef const double[:, ::1] pair_totals
    cdef ClassRule* rules
    cdef Py_ssize_t rule_count
    cdef int64_t[::1] owner  # the entity with the largest u in each factor
    cdef double[:, ::1] run_totals  # d × runs: running totals of u, the owner left out
    cdef int32_t[:, ::1] guide  # d × (buckets + 1): the run in which each equal share of the total begins

    def __init__(self, model, column_sums, outgoing, rules):
        """`outgoing` is the `LinkLists` by source, and `rules` has a `ClassRule` for each source multiplier."""
        self.kept_alive, self.p = (model, rules), model_of(model)
        self.largest, self.rest = column_sums
        self.pair_starts, self.pair_targets, weights = outgoing
        self.pair_totals = np.ascontiguousarray(np.cumsum(np.pad(weights, ((1, 0), (0, 0))), axis=0).T)
        self.rules, self.rule_count = <ClassRule*> realloc(NULL, (len(rules) + 1) * sizeof(ClassRule)), len(rules)
        if self.rules == NULL:
            raise MemoryError
        for number, (covariate, edges, span) in enumerate(rules):
            self.rules[number] = ClassRule(COVARIATES.index(covariate), doubles(edges), len(edges), span)
        self.add_up_runs()
        self.add_up_backgrounds()

    def __dealloc__(self):
        free(self.rules)

    cdef inline const void* place(self, const void* table, Py_ssize_t x, Py_ssize_t f) noexcept nogil:
        return <const char*> table + (x * self.p.dim + f) * (4 if self.p.is_single else 8)

    cdef inline double weight(self, const void* table, Py_ssize_t x, Py_ssize_t f) noexcept nogil:
        cdef const void* at = self.place(table, x, f)
        return (<const float*> at)[0] if self.p.is_single else (<const double*> at)[0]

    cdef inline double base_weight(self, Py_ssize_t x, Py_ssize_t topic, Py_ssize_t j) noexcept nogil:
        """μ_x times its mixes, for a topic and a combined mode."""
        cdef const Background* c = &self.p.background
        if not c.varies:
            return scalars_of(&self.p, x)[0]
        cdef const double* mixes = mixes_of(&self.p, x)
        return mixes[j // c.curves] * mixes[c.modes + j % c.curves] * topic_mix(&self.p, x)[topic]

    cdef inline const double* base_column(self, Py_ssize_t topic, Py_ssize_t j) noexcept nogil:
        return &self.base_totals[topic * self.p.background.combined + j, 0]

    cdef add_up_backgrounds(self):
        """The runs are so long that the totals take at most eight values for each entity."""
        cdef Py_ssize_t combined = self.p.background.combined, topics = self.p.background.topics, run, x, j, z
        self.base_run = (topics * combined + 7) // 8
        self.base_totals = np.empty((topics * combined, (self.p.entities + self.base_run - 1) // self.base_run))
        cdef double total
        for run in range(self.base_totals.shape[1]):
            for z in range(topics):
                for j in range(combined):
                    total = self.base_totals[z * combined + j, run - 1] if run else 0
                    for x in range(run * self.base_run, min((run + 1) * self.base_run, self.p.entities)):
                        total += self.base_weight(x, z, j)
                    self.base_totals[z * combined + j, run] = total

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
