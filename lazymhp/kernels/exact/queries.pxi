# Rates at chosen times: an `Evaluator`, moved from query to query.

cdef double NEGLIGIBLE = 1e-200  # excitation below this counts as zero, which keeps slow denormals out of NumPy


@cython.final
cdef class Cursor:
    """A place in the events. Each method takes the `Queries` of scoring/queries.py.

    It goes on from one query to the next where it can, and otherwise starts the sequence again.
    """

    cdef KernelModel model
    cdef Sequences events
    cdef Evaluator state
    cdef Py_ssize_t sequence, stop  # the state has the events of this sequence before this position
    cdef const int64_t* sequences  # these three are the columns of the current queries
    cdef const int64_t* stops
    cdef const double* times
    cdef object kept_alive

    def __init__(self, model, events, rows, classes):
        self.model, self.events, self.sequence = model_of(model), sequences_of(events, rows, classes), -1
        self.kept_alive = model, events, rows, classes
        if not create(&self.state, &self.model):
            raise MemoryError

    def __dealloc__(self):
        destroy(&self.state)

    cdef Py_ssize_t take(self, queries) except -1:
        self.sequences, self.stops, self.times = longs(queries.sequences), longs(queries.stops), doubles(queries.times)
        return len(queries.times)

    cdef int seek(self, Py_ssize_t q) except -1 nogil:
        """Bring the state to query q."""
        cdef Py_ssize_t h = self.sequences[q], stop = self.stops[q]
        if h != self.sequence or stop < self.stop or self.times[q] < self.state.now:
            if not begin_sequence(&self.state, &self.events, h, True):
                raise MemoryError
            self.sequence, self.stop, self.state.now = h, self.events.offsets[h], min(self.state.now, self.times[q])
        cdef unsigned mode = flush_denormals()
        if self.model.is_single:
            add_events(self, <const float*> self.model.susceptibility, <const float*> self.model.influence, stop)
        else:
            add_events(self, <const double*> self.model.susceptibility, <const double*> self.model.influence, stop)
        advance(&self.state, self.times[q])
        restore_denormals(mode)
        return 0

    cdef double rate(self, Py_ssize_t x) noexcept nogil:
        """λ_x at g = 1, or the sum over all entities if x is -1. Its background is left in the state."""
        cdef const KernelModel* p = &self.model
        cdef Py_ssize_t z
        if x < 0:
            self.state.background = 0
            for z in range(p.background.topics):
                self.state.background += self.state.topic_weights[z] * dot(
                    self.state.rates_at_risk + z * p.background.combined, self.state.mode_values, p.background.combined
                )
            return self.state.background + dot(p.decays, self.state.children_to_come, p.timescales)
        if p.has_risk_set and self.state.active.keys[slot_of(&self.state.active, x)] == x:
            self.state.background = 0
            return 0
        if p.is_single:
            return rate(&self.state, <const float*> p.susceptibility, <const float*> p.influence, x)
        return rate(&self.state, <const double*> p.susceptibility, <const double*> p.influence, x)

    def rates(self, queries, Py_ssize_t row):
        """Queries × 2: λ and its background, for the entity in this row, or for all together if it is -1."""
        cdef Py_ssize_t q, count = self.take(queries)
        found = np.empty((count, 2))
        cdef double* answers = doubles(found)
        with nogil:
            for q in range(count):
                self.seek(q)
                answers[2 * q] = frailty(&self.state) * self.rate(row)
                answers[2 * q + 1] = frailty(&self.state) * self.state.background
        return found

    def posteriors(self, queries):
        """A row for each query, with the fields of `Posterior` in scoring/queries.py side by side."""
        cdef Py_ssize_t q, count = self.take(queries)
        found = np.empty((count, 1 + 3 * self.model.background.topics))
        cdef double* rows = doubles(found)
        with nogil:
            for q in range(count):
                self.seek(q)
                write_posterior(&self.state, rows, q)
        return found

    def children_to_come(self, queries):
        """Queries × timescales: Σ_y r[y,k] · out[y,k], the children still to come if every entity could act."""
        cdef Py_ssize_t q, a, k, count = self.take(queries)
        cdef ActiveEntities* active = &self.state.active
        found = np.zeros((count, self.model.timescales))
        cdef double* children = doubles(found)
        cdef const double* r
        for q in range(count):
            self.seek(q)
            for a in range(active.count):
                r = aged_entry(&self.model, active, active.order[a], self.state.now)
                for k in range(self.model.timescales):
                    children[k] += r[k] * offspring(&self.model, active.keys[active.order[a]], k)
            children += self.model.timescales
        return found

    def factored_rates(self, queries, mode_weights, weights, Py_ssize_t room):
        """Every entity's rate, with a query's row of `mode_weights` in place of the combined modes, and of
        `weights` in place of β.

        The sparse links are left out. Returns the `drives` of `Rates` in scoring/rates.py, the `posteriors`, and for
        each entity that has acted its query, row, score and r. All queries together may see at most `room` of those.
        """
        cdef const KernelModel* p = &self.model
        cdef Py_ssize_t q, count = self.take(queries)
        drives = np.pad(mode_weights, ((0, 0), (p.dim, p.background.topics)))
        posteriors = np.empty((count, 1 + 3 * p.background.topics))
        query, row = np.empty(room, np.int64), np.empty(room, np.int32)
        score, r = np.empty(room), np.empty((room, p.timescales))
        cdef Listing listing = Listing(
            doubles(weights), doubles(drives), longs(query), ints(row), doubles(score), doubles(r), 0
        )
        cdef double* rows = doubles(posteriors)
        with nogil:
            for q in range(count):
                self.seek(q)
                write_posterior(&self.state, rows, q)
                if p.is_single:
                    list_rates(&self.state, &listing, <const float*> p.susceptibility, <const float*> p.influence, q)
                else:
                    list_rates(&self.state, &listing, <const double*> p.susceptibility, <const double*> p.influence, q)
        return drives, posteriors, *[column[:listing.count] for column in (query, row, score, r)]


cdef void add_events(Cursor cursor, const floating* u, const floating* v, Py_ssize_t stop) noexcept nogil:
    cdef const Sequences* events = &cursor.events
    cdef Evaluator* state = &cursor.state
    cdef bint has_topics = cursor.model.background.topics > 1
    cdef Py_ssize_t i, after
    while cursor.stop < stop:
        after = end_of_instant(events, cursor.stop, stop)
        advance(state, events.time[cursor.stop])
        for i in range(cursor.stop, after if has_topics and state.now >= state.start else cursor.stop):
            rate(state, u, v, events.rows[events.entity[i]])
            note_event(state, events.rows[events.entity[i]], i - cursor.stop)
        for i in range(cursor.stop, after):
            add_event(state, u, v, fetch_row(state, events, i), multipliers_of(&cursor.model, events.classes, i))
        if has_topics:
            normalise_topics(state)
        cursor.stop = after


cdef inline void write_posterior(const Evaluator* state, double* rows, Py_ssize_t q) noexcept nogil:
    cdef Py_ssize_t z, topics = state.model.background.topics
    cdef double* row = rows + q * (1 + 3 * topics)
    row[0] = state.events
    for z in range(topics):
        row[1 + z], row[1 + 2 * topics + z] = state.compensators[z], state.topic_weights[z]
        row[1 + topics + z] = exp(state.log_posterior[z]) if topics > 1 else 1


# The arguments and results of `Cursor.factored_rates`.
cdef struct Listing:
    const double* weights
    double* drives
    int64_t* query
    int32_t* row
    double* score
    double* r
    Py_ssize_t count  # of the entities listed so far


cdef void list_rates(
    Evaluator* state, Listing* listing, const floating* u, const floating* v, Py_ssize_t q
) noexcept nogil:
    cdef const KernelModel* p = state.model
    cdef const double* weights = listing.weights + q * p.timescales
    cdef double* drives = listing.drives + q * (p.dim + p.background.combined + p.background.topics)
    cdef Py_ssize_t a, f, k, x
    cdef const double* r
    cdef double excitation, background
    cdef unsigned mode = flush_denormals()
    for k in range(p.timescales):
        for f in range(p.blocks[k], p.blocks[k + 1]):
            excitation = state.z.lead[f] + state.z.rest[f]
            drives[f] = weights[k] * excitation if excitation > NEGLIGIBLE else 0
    memmove(drives + p.dim + p.background.combined, state.topic_weights, p.background.topics * sizeof(double))
    for a in range(state.active.count):
        x = state.active.keys[state.active.order[a]]
        r = aged_entry(p, &state.active, state.active.order[a], state.now)
        listing.query[listing.count], listing.row[listing.count] = q, <int32_t> x
        background = background_rate(p, x, drives + p.dim) * topic_factor(p, x, state.topic_weights)
        listing.score[listing.count] = rate_of(
            p, &state.z, x, u + x * p.dim, v + x * p.dim, r, background, weights, True
        )
        for k in range(p.timescales if p.incoming.starts != NULL else 0):
            listing.r[listing.count * p.timescales + k] = r[k] if r[k] > NEGLIGIBLE else 0
        listing.count += 1
    restore_denormals(mode)
