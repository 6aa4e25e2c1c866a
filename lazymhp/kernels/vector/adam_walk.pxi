# One sequence's share of the gradient: the walks of docs/model.md, into a slip for each of its entities.
# States carry the factor β already.

cdef enum:
    GAP, OWN_GAP, LEAD, SPAN, DURATIONS  # the columns of `Visits.durations`
cdef enum:
    CHUNK = 64  # events whose exponentials are computed together
    AHEAD = 8  # visits between asking for a row and using it
# A slip has the gains of u and of v, `width` floats each, and then these, `own_width` floats each.
cdef enum:
    OWN_GAIN  # of each s, and then of μ
    MASS, SLOPE  # this sequence's W and W′
    ECHO, ECHO_EARLIER, ECHO_LAG  # β·r with and without this instant's events, and β·r′
    REPLY, REPLY_LATER  # q with and without them
    OWN_PARTS

cdef struct Sequence:
    int64_t events
    int64_t visits
    const int32_t* row  # for each visit, and on into the next sequences of the batch
    const int32_t* visit  # for each event
    const float* durations
    const uint8_t* scored

# The model, as every thread reads and writes it.
cdef struct Shared:
    Shape shape
    int own_width  # K + 1, rounded up to 8
    int slip_size
    int64_t record_size
    float* susceptibility
    float* influence
    float* records

# One thread's working memory, and its sums over a batch.
cdef struct Desk:
    float* decays  # K, as they were when the batch began
    float* lane_decays  # width
    float* state  # 5 × width
    float* own_notes  # 2 × own_width
    float* others  # 2 × width: û as it was when the batch began, as high + low
    float* moved  # width: this batch's change of û
    float* decay_gradient  # width: β · ∂LL/∂β, by factor
    float* own_decay_gradient  # K: its part from self-excitation
    float* slips
    int32_t* rows
    float* weight  # for each event: 1 / λ, or 0 for history
    float* fade  # events × K, as are the next three
    float* own_fade
    float* echo
    float* echo_lag
    double log_likelihood


cdef inline float* own_part(const Shared* shared, float* slip, int part) noexcept nogil:
    return slip + 2 * shared.shape.width + part * shared.own_width


cdef inline float* slip_of(const Shared* shared, const Desk* desk, int64_t visit) noexcept nogil:
    return desk.slips + visit * shared.slip_size


cdef inline void walk_times(const Shared* shared, Desk* desk, const Sequence* sequence, int k) noexcept nogil:
    """All that depends on the times alone, for timescale k: fades, r, r′, W and W′."""
    cdef float left[CHUNK * DURATIONS]
    cdef float gone[CHUNK * DURATIONS]
    cdef const float* durations
    cdef float* slip
    cdef float decay = desk.decays[k], fade, total, lag, earlier, reach
    cdef int64_t first = 0, at
    cdef int count, group, event, i
    cdef vec exponent
    while first < sequence.events:
        count, durations = min(sequence.events - first, <int64_t>CHUNK), sequence.durations + first * DURATIONS
        for group in range(vectors_in(count * DURATIONS)):
            exponent = splat(decay) * load(durations + group * LANES)
            store(left + group * LANES, exp_minus(exponent))
            store(gone + group * LANES, one_less_exp_minus(exponent))
        for event in range(count):
            slip, i = slip_of(shared, desk, sequence.visit[first + event]) + k, event * DURATIONS
            at = (first + event) * shared.shape.timescales + k
            fade = left[i + OWN_GAP]
            total = own_part(shared, slip, ECHO)[0] * fade
            lag = own_part(shared, slip, ECHO_LAG)[0] * fade + durations[i + OWN_GAP] * total
            earlier = total if durations[i + OWN_GAP] > 0 else own_part(shared, slip, ECHO_EARLIER)[0]
            own_part(shared, slip, ECHO)[0] = total + decay
            own_part(shared, slip, ECHO_EARLIER)[0] = earlier
            own_part(shared, slip, ECHO_LAG)[0] = lag
            desk.fade[at], desk.own_fade[at], desk.echo[at], desk.echo_lag[at] = left[i + GAP], fade, earlier, lag
            reach = durations[i + SPAN] * left[i + SPAN] - durations[i + LEAD] * gone[i + SPAN]
            own_part(shared, slip, MASS)[0] += left[i + LEAD] * gone[i + SPAN]
            own_part(shared, slip, SLOPE)[0] += left[i + LEAD] * reach
        first += count


cdef inline void walk_forward(const Shared* shared, Desk* desk, const Sequence* sequence, int form) noexcept nogil:
    """Rates, the gains of μ, s and u, and L."""
    cdef int stride = shared.shape.stride, n = vectors_in(stride), j, k, at
    cdef int timescales = 1 if form == ONE_BLOCK else shared.shape.timescales
    cdef vec* total = <vec*>desk.state  # β·z, with the events of this instant
    cdef vec* earlier = total + n  # without them: tied events must not excite each other
    cdef vec* lag = total + 2 * n  # β·z′
    cdef vec* excitation = total + 3 * n  # `earlier`, less the entity's own events
    cdef vec* lagged = total + 4 * n  # β · u · `lag`, likewise
    cdef const int32_t* block = shared.shape.block
    cdef const float* own
    cdef const float* echo
    cdef const float* echo_lag
    cdef float* slip
    cdef vec zero = splat(0), gap, fade, faded, dot, u, v, decay, share
    cdef float rate, weight
    cdef int64_t event, x
    memset(total, 0, 3 * n * sizeof(vec))
    for event in range(sequence.events):
        x = sequence.row[sequence.visit[event] + AHEAD]
        claim(shared.susceptibility + x * stride, stride)
        claim(shared.influence + x * stride, stride)
        claim(shared.records + x * shared.record_size, LINE)

        x, slip = sequence.row[sequence.visit[event]], slip_of(shared, desk, sequence.visit[event])
        echo, echo_lag = desk.echo + event * timescales, desk.echo_lag + event * timescales
        gap, dot = splat(sequence.durations[event * DURATIONS + GAP]), zero
        for j in range(n):
            at = j * LANES
            u = load_row(shared.susceptibility + x * stride, at, stride)
            v = load_row(shared.influence + x * stride, at, stride)
            fade, decay = spread(desk.fade + event * timescales, block + at, form), load(desk.lane_decays + at)
            faded = total[j] * fade
            total[j] = faded + decay * v
            lag[j] = lag[j] * fade + gap * faded
            earlier[j] = if_above(gap, zero, faded, earlier[j])
            excitation[j] = at_least(earlier[j] - spread(echo, block + at, form) * v, zero)
            lagged[j] = decay * at_least(lag[j] - spread(echo_lag, block + at, form) * v, zero) * u
            dot = dot + u * excitation[j]
        own = shared.records + x * shared.record_size + HEAD_SIZE
        rate = own[timescales]
        for k in range(timescales):
            rate += own[k] * echo[k]
        weight = desk.weight[event] = <float>sequence.scored[event] / (rate + lane_sum(dot))

        share = splat(weight)
        for j in range(n):
            at = j * LANES
            store(slip + at, load(slip + at) + share * excitation[j])
            store(desk.decay_gradient + at, load(desk.decay_gradient + at) - share * lagged[j])
        own_part(shared, slip, OWN_GAIN)[timescales] += weight
        for k in range(timescales):
            own_part(shared, slip, OWN_GAIN)[k] += weight * echo[k]
            desk.own_decay_gradient[k] += weight * own[k] * (echo[k] - desk.decays[k] * echo_lag[k])


cdef inline void walk_replies(const Shared* shared, Desk* desk, const Sequence* sequence, int k) noexcept nogil:
    """q for timescale k. It takes the place of r."""
    cdef float* slip
    cdef float total
    cdef int64_t event, at
    for event in range(sequence.events - 1, -1, -1):
        slip, at = slip_of(shared, desk, sequence.visit[event]) + k, event * shared.shape.timescales + k
        desk.echo[at] = own_part(shared, slip, REPLY_LATER)[0]
        total = (own_part(shared, slip, REPLY)[0] + desk.weight[event]) * desk.own_fade[at]
        own_part(shared, slip, REPLY)[0] = total
        if sequence.durations[event * DURATIONS + OWN_GAP] > 0:
            own_part(shared, slip, REPLY_LATER)[0] = total


cdef inline void walk_backward(const Shared* shared, Desk* desk, const Sequence* sequence, int form) noexcept nogil:
    """The gains of v."""
    cdef int stride = shared.shape.stride, n = vectors_in(stride), j, at
    cdef int timescales = 1 if form == ONE_BLOCK else shared.shape.timescales
    cdef vec* total = <vec*>desk.state  # b, with the events of this instant
    cdef vec* later = total + n  # without them
    cdef const int32_t* block = shared.shape.block
    cdef float* gain
    cdef vec zero = splat(0), gap, weight, u, response
    cdef int64_t event, x
    memset(total, 0, 2 * n * sizeof(vec))
    for event in range(sequence.events - 1, -1, -1):
        x = sequence.row[sequence.visit[event]]
        gain = slip_of(shared, desk, sequence.visit[event]) + shared.shape.width
        gap, weight = splat(sequence.durations[event * DURATIONS + GAP]), splat(desk.weight[event])
        for j in range(n):
            at = j * LANES
            u = load_row(shared.susceptibility + x * stride, at, stride)
            response = at_least(later[j] - spread(desk.echo + event * timescales, block + at, form) * u, zero)
            store(gain + at, load(gain + at) + load(desk.lane_decays + at) * response)
            total[j] = (total[j] + weight * u) * spread(desk.fade + event * timescales, block + at, form)
            later[j] = if_above(gap, zero, total[j], later[j])


cdef inline double log_rates(const float* weights, int64_t events) noexcept nogil:
    cdef vec logs = splat(0), weight
    cdef double total = 0
    cdef int64_t first = 0
    while first < events:
        weight = first_lanes(load(weights + first), events - first)
        logs = logs - if_above(weight, splat(0), logarithm(weight), weight)  # a NaN stays one
        first += LANES
        if first % CHUNK == 0 or first >= events:
            total, logs = total + lane_sum(logs), splat(0)
    return total
