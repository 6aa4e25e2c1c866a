# A sequence too long for one thread is cut into pieces. States are linear in the events, so each piece begins
# with a faded sum of what the others leave.

from libc.math cimport exp

cdef double FADED = 80  # exp(−80) is 0 to `exp_minus`

cdef struct PieceStates:
    const Walk* walk
    bint forward
    const int64_t* events
    float* own_states
    double* spans


cdef first_states(const Walk* walk, bint forward, events, int threads):
    cdef Py_ssize_t pieces = len(events) - 1, size = 2 * walk.shape.width, piece, step
    states, left, spans = np.zeros((pieces, size), np.float32), np.zeros((pieces, size), np.float32), np.zeros(pieces)
    cdef float* received = floats(states)
    cdef PieceStates job = PieceStates(walk, forward, longs(events), floats(left), doubles(spans))
    parallel_for(<Work>own_state_of_piece, &job, pieces - 1, threads)
    for step in range(pieces - 1):
        piece = step if forward else pieces - 1 - step
        state_after_piece(
            walk, received + piece * size, job.spans[piece], job.own_states + piece * size,
            received + (piece + 1 if forward else piece - 1) * size,
        )
    return states


cdef void own_state_of_piece(const PieceStates* job, Py_ssize_t item, int _thread) noexcept nogil:
    """Sum the state that a piece's own events leave: β·z and β·z′ at its last event, or b before its first.

    The sum starts at the end that borders the next piece of the walk, and stops where the slowest timescale has faded.
    `job.spans` gets the time that it covered.
    """
    cdef const Walk* walk = job.walk
    cdef bint forward = job.forward
    cdef Py_ssize_t piece = item if forward else item + 1  # the last piece of a walk hands nothing over
    cdef int64_t first = job.events[piece], last = job.events[piece + 1]
    cdef float* total = job.own_states + piece * 2 * walk.shape.width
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
            term = term * exp_minus(decay * splat(age)) * (decay if forward else splat(walk.inverse_rate[event]))
            if forward and walk.has_terms:
                term = term * load(multipliers_of(walk, walk.terms.classes[event]) + j * LANES)
            store(total + j * LANES, load(total + j * LANES) + term)
            store(lag + j * LANES, load(lag + j * LANES) + splat(age) * term)
        if forward:
            age += walk.gap[event]
    set_float_mode(mode)
    job.spans[piece] = age


cdef void state_after_piece(
    const Walk* walk, const float* received, double span, const float* own_states, float* passed
) noexcept nogil:
    """Age the state that a piece received by its span, and add the state of its own events."""
    cdef int width = walk.shape.width, f
    cdef double fade
    for f in range(walk.shape.dim):
        fade = exp(-span * walk.decays[walk.shape.block[f]])
        passed[f] = own_states[f] + fade * received[f]
        passed[width + f] = own_states[width + f] + fade * (received[width + f] + span * received[f])
