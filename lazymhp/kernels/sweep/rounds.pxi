# One sweep on many threads. `training/sweeping/stream.py` has given each thread its events and gain rows of its own.

cimport cython

# What the threads need of the arguments of `Walker`'s methods.
cdef struct Parts:
    void* walker
    bint forward
    const int64_t* tiles
    const int64_t* events
    const int64_t* repeats
    const int64_t* sequences
    const float* received


@cython.final
cdef class Walker:
    """The state of one sweep. Its methods add to `gains`, and to `log_rate`, `factor_lag` and `own_lag`.

    Each part keeps its own sums, so they do not depend on which thread ran it.
    """

    cdef Walk walk
    cdef int threads
    cdef object kept_alive
    cdef float* scratch
    cdef double* sums
    cdef Py_ssize_t scratch_stride, sums_stride
    cdef object sums_by_part, arrays
    cdef float* records
    cdef float* recent
    cdef double* term_sums
    cdef int64_t* adds
    cdef double* breakpoints
    cdef double* background_sums
    cdef Py_ssize_t records_stride, breakpoints_stride, background_stride

    def __init__(self, shape, stream, gains, scratch, int threads):
        """`scratch` has an aligned row of `scratch_size(shape)` floats for each part of a round."""
        self.threads, self.scratch, self.scratch_stride = threads, floats(scratch), scratch.shape[1]
        self.sums_by_part = np.zeros((len(scratch), shape.width + 4 * shape.timescales + LINE))
        self.sums, self.sums_stride = doubles(self.sums_by_part), self.sums_by_part.shape[1]
        decays = np.zeros(shape.width + LANES * shape.timescales, np.float32)
        events = np.arange(LANES * shape.timescales, dtype=np.int32).reshape(-1, LANES) // shape.timescales
        events = events - events[:, :1]
        self.kept_alive = shape, stream, gains, scratch, decays, events
        cdef Walk* walk = &self.walk
        walk.shape, walk.gains, walk.tiled_events = shape_of(shape), tables_of(gains), ints(events)
        walk.factor_decays, walk.tiled_decays = floats(decays), floats(decays) + walk.shape.width
        walk.row, walk.slot, walk.repeat = ints(stream.row), ints(stream.slot), ints(stream.repeat)
        walk.gap, walk.inverse_rate = floats(stream.gap), floats(stream.inverse_rate)
        walk.holdout_bucket = flags(stream.holdout_bucket)
        walk.chain_gap, walk.chain_inverse_rate = floats(stream.chain_gap), floats(stream.chain_inverse_rate)
        walk.r, walk.r_lag, walk.q = floats(stream.r), floats(stream.r_lag), floats(stream.r)

    @staticmethod
    def scratch_size(shape):
        return (STATE_VECTORS + 2 * LINE) * shape.width + (LINE + 2) * LINE + 2 * CHUNK * shape.timescales

    @staticmethod
    def record_size(shape):
        return 2 * shape.width + RECORD_FIELDS * shape.padded_timescales + MODES

    def use_terms(self, arrays):
        """Take the `TermArrays` for the next sweep. A part's sums are `arrays.sums` plus `arrays.recent`."""
        adds = np.zeros((len(arrays.sums), LINE), np.int64)
        self.walk.has_terms, self.walk.terms, self.arrays = True, term_arrays_of(arrays), (arrays, adds)
        self.records, self.records_stride = floats(arrays.records), arrays.records.shape[1]
        self.recent, self.term_sums, self.adds = floats(arrays.recent), doubles(arrays.sums), longs(adds)
        if (background := arrays.background) is not None:
            self.breakpoints, self.breakpoints_stride = doubles(background.breakpoints), background.breakpoints.shape[1]
            self.background_sums, self.background_stride = doubles(background.sums), background.sums.shape[1]

    @property
    def rates_only(self):
        return self.walk.rates_only

    @rates_only.setter
    def rates_only(self, bint value):
        self.walk.rates_only = value

    def begin(self, parameters, decays, int held_out_buckets):
        """Take the parameters, which the caller keeps alive. `decays` is float32, and padded."""
        self.walk.parameters, self.walk.decays = tables_of(parameters), floats(decays)
        self.walk.held_out_buckets, self.walk.weight = held_out_buckets, 255.0 / (255 - held_out_buckets)
        self.sums_by_part[...] = 0
        cdef float* by_lane = <float*>self.walk.factor_decays
        cdef Shape shape = self.walk.shape
        cdef int lane
        self.walk.first_decay = self.walk.decays[0]
        for lane in range(shape.width):
            by_lane[lane] = self.walk.decays[shape.block[lane]]
        for lane in range(LANES * shape.timescales):
            by_lane[shape.width + lane] = self.walk.decays[lane % shape.timescales]

    def totals(self):
        """Return Σ log λ, its held-out part, the risk set's penalty, L by factor, and L's self-excited part (K)."""
        cdef Shape shape = self.walk.shape
        sums = np.add.reduce(self.sums_by_part)
        return *sums[:3].tolist(), sums[3:3 + shape.dim], sums[3 + shape.width:3 + shape.width + shape.timescales]

    cdef Workspace workspace(self, Py_ssize_t part) noexcept nogil:
        cdef Workspace workspace
        cdef int width = self.walk.shape.width
        workspace.state = self.scratch + part * self.scratch_stride
        workspace.excitations = <vec*>(workspace.state + STATE_VECTORS * width)
        workspace.lags = <vec*>(workspace.state + (STATE_VECTORS + LINE) * width)
        workspace.factor_rates = <vec*>(workspace.state + (STATE_VECTORS + 2 * LINE) * width)
        workspace.own_rates = <float*>(workspace.factor_rates + LANES)
        workspace.fades, workspace.faded = workspace.own_rates + LINE, -1
        workspace.chain_fades = workspace.fades + CHUNK * self.walk.shape.timescales
        workspace.records, workspace.adds = self.records + part * self.records_stride, self.adds + part * LINE
        workspace.first_record = -1
        workspace.recent = self.recent + part * self.walk.terms.all_sums
        workspace.sums = self.term_sums + part * self.walk.terms.all_sums
        workspace.breakpoints = self.breakpoints + part * self.breakpoints_stride
        workspace.background_sums = self.background_sums + part * self.background_stride
        workspace.log_rate = self.sums + part * self.sums_stride
        workspace.penalty, workspace.factor_lag = workspace.log_rate + 2, workspace.log_rate + 3
        workspace.own_lag = workspace.factor_lag + width
        workspace.chain_state = workspace.own_lag + self.walk.shape.timescales
        return workspace

    def whole_sequences(self, tiles, events, repeats, sequences):
        """Part p walks the tiles `tiles[p]:tiles[p + 1]`, each there and back while its rows are in cache.

        Tile t has the events `events[t]:events[t + 1]`, and the repeats and the whole sequences likewise.
        """
        cdef Parts job = Parts(<void*>self, True, longs(tiles), longs(events), longs(repeats), longs(sequences), NULL)
        parallel_for(<Work>walk_tiles, &job, len(tiles) - 1, self.threads)

    def chains(self, bint forward, repeats):
        """Part p takes the whole chains in `repeats[p]:repeats[p + 1]`."""
        cdef Parts job = Parts(<void*>self, forward, NULL, NULL, longs(repeats), NULL, NULL)
        parallel_for(<Work>walk_chains, &job, len(repeats) - 1, self.threads)

    def frailties_of_pieces(self, events, sequences):
        """Compute the compensators and frailties of the sequences outside the tiles, the long and the empty ones.

        Their pieces `events` are walked afterwards. Part p takes the sequences `sequences[p]:sequences[p + 1]`.
        """
        cdef Parts job = Parts(<void*>self, True, NULL, longs(events), NULL, longs(sequences), NULL)
        parallel_for(<Work>increments_of_piece, &job, len(events) - 1, self.threads)
        parallel_for(<Work>frailties_of_part, &job, len(sequences) - 1, self.threads)

    def first_states(self, bint forward, events):
        """The state with which each piece `events[p]:events[p + 1]` begins its walk: pieces × 2 · width."""
        return first_states(&self.walk, forward, events, self.threads)

    def pieces(self, bint forward, events, received):
        """Part p walks `events[p]:events[p + 1]` one way, from the state `received[p]`."""
        cdef Parts job = Parts(<void*>self, forward, NULL, longs(events), NULL, NULL, floats(received))
        parallel_for(<Work>walk_piece, &job, len(events) - 1, self.threads)


cdef inline void clear_state(const Walk* walk, Workspace* workspace) noexcept nogil:
    memset(workspace.state, 0, 3 * walk.shape.width * sizeof(float))


cdef void walk_tiles(const Parts* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef Walk own = (<Walker>job.walker).walk
    cdef const Walk* walk = &own
    cdef Workspace workspace = (<Walker>job.walker).workspace(part)
    cdef uint64_t mode = flush_denormals()
    cdef const int64_t* events = job.events
    cdef const int64_t* repeats = job.repeats
    cdef bint has_risk_set = walk.terms.has_risk_set, factors_fixed = walk.terms.factors_fixed
    cdef int64_t most_records = (<Walker>job.walker).records_stride // (2 * walk.shape.width), tile, first, last
    for tile in range(job.tiles[part], job.tiles[part + 1]):
        first, last = events[tile], events[tile + 1]
        if has_risk_set and not factors_fixed:
            walk_risk_set(True, walk, &workspace, first, last)
        elif not factors_fixed:
            chains_forward(walk, &workspace, repeats[tile], repeats[tile + 1])
            if walk.terms.background.topics > 1:
                workspace.first_record = first if last - first <= most_records else -1
                own.rates_only, own.gains_only = True, False
                clear_state(walk, &workspace)
                walk_forward(walk, &workspace, first, last)
                own.rates_only, own.gains_only = False, workspace.first_record >= 0
        if walk.has_terms:
            compute_increments(walk, first, last)
            compute_frailties(walk, &workspace, job.sequences[tile], job.sequences[tile + 1])
        if has_risk_set or factors_fixed:
            invert_rates(walk, &workspace, first, last)
        else:
            clear_state(walk, &workspace)
            walk_forward(walk, &workspace, first, last)
            chains_backward(walk, &workspace, repeats[tile], repeats[tile + 1])
            clear_state(walk, &workspace)
            walk_backward(walk, &workspace, first, last)
        if has_risk_set and not factors_fixed:
            walk_risk_set(False, walk, &workspace, first, last)
        if walk.has_terms:
            add_exposures(walk, &workspace, first, last)
        else:  # nothing of this tile is read again, so the next takes its place, and most pages are never touched
            own.inverse_rate -= last - first
            own.r = own.q = own.r - (repeats[tile + 1] - repeats[tile]) * own.shape.timescales
            own.r_lag -= (repeats[tile + 1] - repeats[tile]) * own.shape.timescales
    set_float_mode(mode)


cdef void increments_of_piece(const Parts* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef uint64_t mode = flush_denormals()
    compute_increments(&(<Walker>job.walker).walk, job.events[part], job.events[part + 1])
    set_float_mode(mode)


cdef void frailties_of_part(const Parts* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef Workspace workspace = (<Walker>job.walker).workspace(part)
    cdef uint64_t mode = flush_denormals()
    compute_frailties(&(<Walker>job.walker).walk, &workspace, job.sequences[part], job.sequences[part + 1])
    set_float_mode(mode)


cdef void walk_chains(const Parts* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef const Walk* walk = &(<Walker>job.walker).walk
    cdef Workspace workspace = (<Walker>job.walker).workspace(part)
    cdef uint64_t mode = flush_denormals()
    if job.forward:
        chains_forward(walk, &workspace, job.repeats[part], job.repeats[part + 1])
    else:
        chains_backward(walk, &workspace, job.repeats[part], job.repeats[part + 1])
    set_float_mode(mode)


cdef void walk_piece(const Parts* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef const Walk* walk = &(<Walker>job.walker).walk
    cdef Workspace workspace = (<Walker>job.walker).workspace(part)
    cdef const float* received = job.received + part * 2 * walk.shape.width
    cdef int64_t first = job.events[part], last = job.events[part + 1]
    cdef uint64_t mode = flush_denormals()
    cdef int length = vectors_in(walk.shape.stride) * LANES
    clear_state(walk, &workspace)
    memcpy(workspace.state, received, length * sizeof(float))
    if job.forward:
        memcpy(workspace.state + length, received + walk.shape.width, length * sizeof(float))
        if walk.terms.factors_fixed:
            invert_rates(walk, &workspace, first, last)
        else:
            walk_forward(walk, &workspace, first, last)
        if walk.has_terms and not walk.rates_only:
            add_exposures(walk, &workspace, first, last)
    else:
        # Pieces never part tied events, so all that was received comes later.
        memcpy(workspace.state + length, received, length * sizeof(float))
        walk_backward(walk, &workspace, first, last)
    set_float_mode(mode)
