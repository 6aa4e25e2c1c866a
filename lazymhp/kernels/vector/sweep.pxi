# One sweep on many threads. `training/layout.py` has given each thread its events and gain rows of its own.

cimport cython
from libc.math cimport exp

import numpy as np

cdef double FADED = 80  # exp(−80) is 0 to `exp_minus`

# What the threads need of the arguments of `Sweep`'s methods.
cdef struct Parts:
    void* sweep
    bint forward
    const int64_t* tiles
    const int64_t* events
    const int64_t* links
    const float* received

cdef struct Handing:
    const Walk* walk
    bint forward
    const int64_t* events
    float* handed
    double* spans

cdef struct Merging:
    const Walk* walk
    const int64_t* bounds
    const int32_t* rows
    const int32_t* slots

cdef struct Clearing:
    Tables gains
    Py_ssize_t rows, parts, stride, timescales


@cython.final
cdef class Sweep:
    """The state of one sweep. Its methods add to `gains`, and to `log_rate`, `factor_lag` and `own_lag`.

    Each part keeps its own sums, so they do not depend on which thread ran it.
    """

    cdef Walk walk
    cdef int threads
    cdef object kept_alive
    cdef float[:, ::1] scratch
    cdef double[:, ::1] sums
    cdef float[::1] spread_decays
    cdef int32_t[::1] tiled_events

    def __init__(self, shape, stream, gains, float[:, ::1] scratch, int threads):
        """`scratch` has an aligned row of `scratch_size(shape)` floats for each part of a round."""
        self.kept_alive, self.scratch, self.threads = (shape, stream, gains), scratch, threads
        self.sums = np.zeros((scratch.shape[0], shape.width + 4 * shape.timescales + LINE))
        cdef int width = shape.width
        self.spread_decays = np.zeros(width + LANES * shape.timescales, np.float32)
        events = np.arange(LANES * shape.timescales, dtype=np.int32).reshape(-1, LANES) // shape.timescales
        self.tiled_events = (events - events[:, :1]).ravel()
        self.walk.factor_decays, self.walk.tiled_decays = &self.spread_decays[0], &self.spread_decays[width]
        self.walk.tiled_events = &self.tiled_events[0]
        cdef const uint8_t[::1] scored = stream.scored
        self.walk.shape, self.walk.gains, self.walk.scored = shape_of(shape), tables_of(gains), &scored[0]
        self.walk.row, self.walk.slot, self.walk.link = ints(stream.row), ints(stream.slot), ints(stream.link)
        self.walk.gap, self.walk.weight = floats(stream.gap), floats(stream.weight)
        self.walk.chain_gap, self.walk.chain_weight = floats(stream.chain_gap), floats(stream.chain_weight)
        self.walk.echo, self.walk.echo_lag = floats(stream.echo), floats(stream.echo_lag)

    @staticmethod
    def scratch_size(shape):
        return (STATE_VECTORS + 2 * LINE) * shape.width + (LINE + 2) * LINE + 2 * CHUNK * shape.timescales

    def begin(self, parameters, decays):
        """Take the parameters, which the caller keeps alive. `decays` is float32, and padded."""
        self.walk.parameters, self.walk.decays = tables_of(parameters), floats(decays)
        self.sums[...] = 0
        cdef Shape shape = self.walk.shape
        cdef int lane
        self.walk.first_decay = self.walk.decays[0]
        for lane in range(shape.width):
            self.spread_decays[lane] = self.walk.decays[shape.block[lane]]
        for lane in range(LANES * shape.timescales):
            self.spread_decays[shape.width + lane] = self.walk.decays[lane % shape.timescales]

    def totals(self):
        """Σ log λ, L by factor, and the self-excited part of L by timescale."""
        cdef int width = self.walk.shape.width
        sums = np.add.reduce(np.asarray(self.sums))
        return sums[0], sums[1:1 + self.walk.shape.dim], sums[1 + width:1 + width + self.walk.shape.timescales]

    cdef Desk desk(self, Py_ssize_t part) noexcept nogil:
        cdef Desk desk
        cdef int width = self.walk.shape.width
        desk.state = &self.scratch[part, 0]
        desk.excitations = <vec*>(desk.state + STATE_VECTORS * width)
        desk.lags = <vec*>(desk.state + (STATE_VECTORS + LINE) * width)
        desk.rates = <vec*>(desk.state + (STATE_VECTORS + 2 * LINE) * width)
        desk.own_rates = <float*>(desk.rates + LANES)
        desk.fades, desk.faded = desk.own_rates + LINE, -1
        desk.chain_fades = desk.fades + CHUNK * self.walk.shape.timescales
        desk.log_rate = &self.sums[part, 0]
        desk.factor_lag = desk.log_rate + 1
        desk.own_lag = desk.factor_lag + width
        desk.chain_state = desk.own_lag + self.walk.shape.timescales
        return desk

    def whole_sequences(self, const int64_t[::1] tiles, const int64_t[::1] events, const int64_t[::1] links):
        """Part p walks the tiles `tiles[p]:tiles[p + 1]`, each there and back while its rows are in cache.

        Tile t is whole sequences: the events `events[t]:events[t + 1]`, and the links likewise.
        """
        cdef Parts job = Parts(<void*>self, True, &tiles[0], &events[0], &links[0], NULL)
        share_out(<Work>walk_tiles, &job, tiles.shape[0] - 1, self.threads)

    def chains(self, bint forward, const int64_t[::1] links):
        """Part p takes the whole chains in `links[p]:links[p + 1]`."""
        cdef Parts job = Parts(<void*>self, forward, NULL, NULL, &links[0], NULL)
        share_out(<Work>walk_chains, &job, links.shape[0] - 1, self.threads)

    def first_states(self, bint forward, const int64_t[::1] events):
        """The state with which each piece `events[p]:events[p + 1]` begins its walk: pieces × 2 × width."""
        cdef Py_ssize_t pieces = events.shape[0] - 1, piece, step
        states = np.zeros((pieces, 2, self.walk.shape.width), np.float32)
        cdef float[:, :, ::1] received = states, handed = np.zeros_like(states)
        cdef double[::1] spans = np.zeros(pieces)
        cdef Handing job = Handing(&self.walk, forward, &events[0], &handed[0, 0, 0], &spans[0])
        share_out(<Work>hand_over, &job, pieces - 1, self.threads)
        for step in range(pieces - 1):
            piece = step if forward else pieces - 1 - step
            pass_on(
                &self.walk,
                &received[piece, 0, 0],
                spans[piece],
                &handed[piece, 0, 0],
                &received[piece + 1 if forward else piece - 1, 0, 0],
            )
        return states

    def pieces(self, bint forward, const int64_t[::1] events, const float[:, :, ::1] received):
        """Part p walks `events[p]:events[p + 1]` one way, from the state `received[p]` (2 × width)."""
        cdef Parts job = Parts(<void*>self, forward, NULL, &events[0], NULL, &received[0, 0, 0])
        share_out(<Work>walk_piece, &job, events.shape[0] - 1, self.threads)

    def merge(self, const int64_t[::1] bounds, const int32_t[::1] rows, const int32_t[::1] slots):
        """Move each spare gain row `slots[i]` into `rows[i]`. No row spans two of the ranges in `bounds`."""
        cdef Merging job = Merging(&self.walk, &bounds[0], &rows[0], &slots[0])
        share_out(<Work>merge_rows, &job, bounds.shape[0] - 1, self.threads)


cdef inline void clear_state(const Walk* walk, Desk* desk) noexcept nogil:
    memset(desk.state, 0, 3 * walk.shape.width * sizeof(float))


cdef void walk_tiles(const Parts* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef const Walk* walk = &(<Sweep>job.sweep).walk
    cdef Desk desk = (<Sweep>job.sweep).desk(part)
    cdef uint64_t mode = flush_denormals()
    cdef const int64_t* events = job.events
    cdef const int64_t* links = job.links
    cdef int64_t tile
    for tile in range(job.tiles[part], job.tiles[part + 1]):
        chains_forward(walk, &desk, links[tile], links[tile + 1])
        clear_state(walk, &desk)
        walk_forward(walk, &desk, events[tile], events[tile + 1])
        chains_backward(walk, &desk, links[tile], links[tile + 1])
        clear_state(walk, &desk)
        walk_backward(walk, &desk, events[tile], events[tile + 1])
    set_float_mode(mode)


cdef void walk_chains(const Parts* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef const Walk* walk = &(<Sweep>job.sweep).walk
    cdef Desk desk = (<Sweep>job.sweep).desk(part)
    cdef uint64_t mode = flush_denormals()
    if job.forward:
        chains_forward(walk, &desk, job.links[part], job.links[part + 1])
    else:
        chains_backward(walk, &desk, job.links[part], job.links[part + 1])
    set_float_mode(mode)


cdef void walk_piece(const Parts* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef const Walk* walk = &(<Sweep>job.sweep).walk
    cdef Desk desk = (<Sweep>job.sweep).desk(part)
    cdef const float* received = job.received + part * 2 * walk.shape.width
    cdef int64_t first = job.events[part], last = job.events[part + 1]
    cdef uint64_t mode = flush_denormals()
    cdef int length = vectors_in(walk.shape.stride) * LANES
    clear_state(walk, &desk)
    memcpy(desk.state, received, length * sizeof(float))
    if job.forward:
        memcpy(desk.state + length, received + walk.shape.width, length * sizeof(float))
        walk_forward(walk, &desk, first, last)
    else:
        # Pieces never part tied events, so all that was received comes later.
        memcpy(desk.state + length, received, length * sizeof(float))
        walk_backward(walk, &desk, first, last)
    set_float_mode(mode)


cdef void hand_over(const Handing* job, Py_ssize_t item, int _thread) noexcept nogil:
    """What a piece's own events leave: β·z and β·z′ at its last event, or b at the event before its first.

    It starts at the end that hands over, and stops where the slowest timescale has faded. Its span is the
    time that it covered.
    """
    cdef const Walk* walk = job.walk
    cdef bint forward = job.forward
    cdef Py_ssize_t piece = item if forward else item + 1  # the last piece of a walk hands nothing over
    cdef int64_t first = job.events[piece], last = job.events[piece + 1]
    cdef float* total = job.handed + piece * 2 * walk.shape.width
    cdef float* lag = total + walk.shape.width
    cdef uint64_t mode = flush_denormals()
    cdef int stride = walk.shape.stride, form = block_form(walk.shape.timescales), j, k
    cdef const float* table = walk.parameters.influence if forward else walk.parameters.susceptibility
    cdef double age = 0, slowest = walk.decays[0]
    cdef int64_t step, event, ahead
    cdef vec decay, term
    for k in range(walk.shape.timescales):
        slowest = min(slowest, walk.decays[k])
    for step in range(last - first):
        event = last - 1 - step if forward else first + step
        if not forward:
            age += walk.gap[event]
        if age * slowest > FADED:
            break
        ahead = max(event - 2 * AHEAD, 0) if forward else event + 2 * AHEAD
        prefetch_row(table + <int64_t>walk.row[ahead] * stride, stride)
        for j in range(vectors_in(stride)):
            decay = spread(walk.decays, walk.shape.block + j * LANES, form)
            term = load_row(table + <int64_t>walk.row[event] * stride, j * LANES, stride)
            term = term * exp_minus(decay * splat(age)) * (decay if forward else splat(walk.weight[event]))
            store(total + j * LANES, load(total + j * LANES) + term)
            store(lag + j * LANES, load(lag + j * LANES) + splat(age) * term)
        if forward:
            age += walk.gap[event]
    set_float_mode(mode)
    job.spans[piece] = age


cdef void pass_on(
    const Walk* walk, const float* received, double span, const float* handed, float* passed
) noexcept nogil:
    """The state after a piece: what it received, aged by its span, and what its own events left."""
    cdef int width = walk.shape.width, f
    cdef double fade
    for f in range(walk.shape.dim):
        fade = exp(-span * walk.decays[walk.shape.block[f]])
        passed[f] = handed[f] + fade * received[f]
        passed[width + f] = handed[width + f] + fade * (received[width + f] + span * received[f])


def clear(gains, Py_ssize_t rows, int threads):
    """Zero the first rows of the gains."""
    cdef Clearing job = Clearing(
        tables_of(gains), rows, threads, gains.influence.shape[1], gains.self_excitation.shape[1]
    )
    share_out(<Work>clear_rows, &job, threads, threads)


cdef void clear_rows(const Clearing* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef Py_ssize_t first = job.rows * part // job.parts, count = job.rows * (part + 1) // job.parts - first
    memset(job.gains.base_rate + first, 0, count * sizeof(float))
    memset(job.gains.self_excitation + first * job.timescales, 0, count * job.timescales * sizeof(float))
    memset(job.gains.susceptibility + first * job.stride, 0, count * job.stride * sizeof(float))
    memset(job.gains.influence + first * job.stride, 0, count * job.stride * sizeof(float))


cdef inline void move_row(float* table, int64_t row, int64_t slot, int stride) noexcept nogil:
    cdef int j
    for j in range(vectors_in(stride)):
        add_to_row(table + row * stride, j * LANES, stride, load_row(table + slot * stride, j * LANES, stride))
        store_row(table + slot * stride, j * LANES, stride, splat(0))


cdef void merge_rows(const Merging* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef uint64_t mode = flush_denormals()
    cdef Tables gains = job.walk.gains
    cdef int stride = job.walk.shape.stride, timescales = job.walk.shape.timescales, k
    cdef int64_t last = job.bounds[part + 1], i, row, slot
    for i in range(job.bounds[part], last):
        row, slot = job.rows[min(i + AHEAD, last - 1)], job.slots[min(i + AHEAD, last - 1)]
        prefetch_row(gains.susceptibility + row * stride, stride)
        prefetch_row(gains.influence + row * stride, stride)
        prefetch_row(gains.susceptibility + slot * stride, stride)
        prefetch_row(gains.influence + slot * stride, stride)
        prefetch(gains.base_rate + slot)
        prefetch(gains.self_excitation + slot * timescales)
        row, slot = job.rows[i], job.slots[i]
        move_row(gains.susceptibility, row, slot, stride)
        move_row(gains.influence, row, slot, stride)
        gains.base_rate[row] += gains.base_rate[slot]
        gains.base_rate[slot] = 0
        for k in range(timescales):
            gains.self_excitation[row * timescales + k] += gains.self_excitation[slot * timescales + k]
            gains.self_excitation[slot * timescales + k] = 0
    set_float_mode(mode)
