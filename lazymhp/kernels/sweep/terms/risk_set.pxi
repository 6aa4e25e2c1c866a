# The walks under a risk set. No entity repeats, and event j loses all that it would have sent to the entity of event i
# after t_i:
#
#     j before i:  e_j v_j · u_i · exp(−β (t_i − t_j)) · W_i          j after i:  e_j v_j · u_i · W_j
#
# The two agree for a tie. The loss is counted as children that nobody saw, so it adds to the gains and the update
# stays as it is. Those are weighted by g, which the forward walk is needed for: so it keeps its states, and the
# backward walk adds all the gains.
#
# The likelihood says nothing about a link whose target has always acted before its source, so nothing would hold such
# a weight down. Therefore the objective charges a share ε_y of the second kind of loss, as if it were exposure:
#
#     penalty = Σ_j ε_{y_j} · g · W_j · e_j v_j · Σ_{i ≠ j, t_i ≤ t_j} u_i

cdef enum:
    # A record has z and U = Σ u of the events before one, and then these by timescale.
    FADE, MASS, DELAY
    RECORD_FIELDS


cdef inline int record_length(const Walk* walk) noexcept nogil:
    return 2 * walk.shape.width + RECORD_FIELDS * walk.terms.padded + MODES


cdef inline float* record_field(const Walk* walk, float* record, int which) noexcept nogil:
    return record + 2 * walk.shape.width + which * walk.terms.padded


cdef inline void begin_record(const Walk* walk, float* record, int64_t event) noexcept nogil:
    cdef const TermArrays* t = &walk.terms
    cdef vec parts[3]
    cdef vec decay
    cdef int j
    for j in range(vectors_in(t.padded)):
        decay = load_row(t.decays, j * LANES, t.padded)
        kernel_in_window(decay, t.span, t.lead, event, parts)
        store_row(record_field(walk, record, FADE), j * LANES, t.padded, exp_minus(decay * splat(walk.gap[event])))
        store_row(record_field(walk, record, MASS), j * LANES, t.padded, parts[0])
        store_row(record_field(walk, record, DELAY), j * LANES, t.padded, mean_delay(decay, parts))


cdef inline void risk_set_forward(
    const Walk* walk, float* record, int64_t first, int64_t last, int stride, int form
) noexcept nogil:
    """Compute each event's rate from the factors and what it takes from Λ, and keep its states in a record."""
    cdef int width = (stride + LINE - 1) // LINE * LINE, length = record_length(walk), j, at
    cdef const float* u
    cdef const float* v
    cdef const float* e
    cdef float* following
    cdef float* instant = record
    cdef vec z, acted, response, drive, rate, lost, stays
    cdef int64_t event
    memset(record, 0, 2 * width * sizeof(float))
    for event in range(first, min(first + AHEAD, last + 1)):
        begin_record(walk, record + (event - first) * length, event)
    for event in range(first, last):
        if event + AHEAD <= last:
            begin_record(walk, record + AHEAD * length, event + AHEAD)
        fetch_parameters(walk, event, stride)
        u = walk.parameters.susceptibility + <int64_t>walk.row[event] * stride
        v = walk.parameters.influence + <int64_t>walk.row[event] * stride
        e, following, rate, lost = multipliers_of(walk, walk.terms.classes[event]), record + length, splat(0), splat(0)
        instant = record if walk.gap[event] > 0 else instant
        stays = if_above(splat(NEW_SEQUENCE), splat(walk.gap[event + 1]), splat(1), splat(0))
        for j in range(vectors_in(stride)):
            at = j * LANES
            z, acted, response = load(record + at), load(record + width + at), load_row(u, at, stride)
            drive = load(e + at) * load_row(v, at, stride)
            # Tied events must not excite each other, so the rate takes the z of the instant's first.
            rate = rate + response * decays_at(walk, j, form) * load(instant + at)
            lost = lost + by_factor(walk, record_field(walk, record, MASS), j, form) * (response * z + drive * acted)
            store(following + at, (z + drive) * by_factor(walk, record_field(walk, following, FADE), j, form))
            store(following + width + at, (acted + response) * stays)
        walk.terms.triggered[event], walk.terms.lost[event] = lane_sum(rate), lane_sum(lost)
        record = following


cdef inline void risk_set_backward(
    const Walk* walk, Workspace* workspace, int64_t first, int64_t last, int stride, int form
) noexcept nogil:
    """Add the gains of u and v, the children by class, L and the penalty, for the events first:last.

    b = Σ (β / λ + g W) u · fade and `later` = Σ g W e v are over the later events. `waiting` has b's part from ties.
    """
    cdef int width = (stride + LINE - 1) // LINE * LINE, length = record_length(walk), j, at
    cdef float* b = workspace.state
    cdef float* later = b + width
    cdef float* waiting = later + width
    cdef float* delays = waiting + width
    cdef float* record
    cdef float* u_gain
    cdef float* v_gain
    cdef float* children
    cdef const float* u
    cdef const float* v
    cdef const float* e
    cdef vec g, seen, gap, stays, z, acted, response, drive, mass, weight, gain, onward
    cdef vec uncharged, unseen, penalty = splat(0)
    cdef int64_t event, instant = last
    memset(workspace.state, 0, STATE_VECTORS * width * sizeof(float))
    for event in range(last - 1, first - 1, -1):
        fetch_all(walk, max(event - AHEAD, first), stride)
        record, e = workspace.records + (event - first) * length, multipliers_of(walk, walk.terms.classes[event])
        u = walk.parameters.susceptibility + <int64_t>walk.row[event] * stride
        v = walk.parameters.influence + <int64_t>walk.row[event] * stride
        u_gain = walk.gains.susceptibility + <int64_t>walk.slot[event] * stride
        v_gain = walk.gains.influence + <int64_t>walk.slot[event] * stride
        children, gap = class_sums_of(walk, workspace, walk.terms.classes[event]), splat(walk.gap[event])
        g, seen = splat(walk.terms.frailty[event]), if_above(gap, splat(0), splat(walk.inverse_rate[event]), splat(0))
        stays = if_above(splat(NEW_SEQUENCE), gap, splat(1), splat(0))
        uncharged = splat(1 - walk.terms.penalty_shares[walk.row[event]])
        for j in range(vectors_in(stride)):
            at = j * LANES
            z, acted = load(record + at), load(record + width + at)
            response, drive = load_row(u, at, stride), load_row(v, at, stride)
            mass = g * by_factor(walk, record_field(walk, record, MASS), j, form)
            unseen, weight = uncharged * mass, mass + seen * decays_at(walk, j, form)
            add_to_row(u_gain, at, stride, weight * z + load(later + at))
            gain = load(e + at) * (load(b + at) + unseen * acted)
            add_to_row(v_gain, at, stride, gain)
            store(children + at, load(children + at) + drive * gain)
            onward, drive = load(b + at) + weight * response, load(e + at) * drive
            # L: each gap counts for all the children that cross it, and an unseen child comes M / W after t_i.
            gain = g * by_factor(walk, record_field(walk, record, DELAY), j, form)
            gain = gain * (response * z + uncharged * drive * acted)
            store(delays + at, load(delays + at) + (gap * z * onward + gain))
            store(b + at, onward * by_factor(walk, record_field(walk, record, FADE), j, form))
            store(later + at, (load(later + at) + unseen * drive) * stays)
            penalty = penalty + (mass - unseen) * drive * acted
        if walk.gap[event] == 0:
            instant = min(instant, event)
            while walk.gap[instant] == 0:
                instant -= 1
            for j in range(vectors_in(stride)):
                at, weight = j * LANES, splat(walk.inverse_rate[event]) * decays_at(walk, j, form)
                add_to_row(u_gain, at, stride, weight * load(workspace.records + (instant - first) * length + at))
                store(waiting + at, load(waiting + at) + weight * load_row(u, at, stride))
        elif event == instant:
            for j in range(vectors_in(stride)):
                at, onward = j * LANES, load(waiting + j * LANES)
                store(delays + at, load(delays + at) + gap * load(record + at) * onward)
                store(b + at, load(b + at) + onward * by_factor(walk, record_field(walk, record, FADE), j, form))
                store(waiting + at, splat(0))
            penalise_ties(walk, workspace, record, event, last)
        if (event - first) % CHUNK == 0:
            workspace.penalty[0], penalty = workspace.penalty[0] + lane_sum(penalty), splat(0)
            for j in range(vectors_in(stride)):
                accumulate(workspace.factor_lag + j * LANES, widen(load(delays + j * LANES)))
                store(delays + j * LANES, splat(0))
            count_adds(walk, workspace, min(last - event, <int64_t>CHUNK))


cdef void penalise_ties(
    const Walk* walk, Workspace* workspace, float* record, int64_t first, int64_t end
) noexcept nogil:
    """The penalty on links to tied events that are listed later. The walk has charged those listed earlier.

    The tie begins at the event `first`, whose `record` this is, and is over by the event `end`.
    """
    cdef int stride = walk.shape.stride, form = block_form(walk.shape.timescales), j, at
    cdef int64_t event, last = first + 1, row, slot
    cdef float* own
    cdef vec sources, targets, charged, v, lag, penalty
    while last < end and walk.gap[last] == 0:
        last += 1
    for j in range(vectors_in(stride)):
        at, sources, targets, lag, penalty = j * LANES, splat(0), splat(0), splat(0), splat(0)
        for event in range(first, last):
            row, slot = <int64_t>walk.row[event] * stride, <int64_t>walk.slot[event] * stride
            add_to_row(walk.gains.susceptibility + slot, at, stride, -sources)
            own = record + (event - first) * record_length(walk)
            charged = charged_share(walk, event, at) * by_factor(walk, record_field(walk, own, MASS), j, form)
            sources = sources + charged * load_row(walk.parameters.influence + row, at, stride)
        for event in range(last - 1, first - 1, -1):
            row, slot = <int64_t>walk.row[event] * stride, <int64_t>walk.slot[event] * stride
            own = record + (event - first) * record_length(walk)
            v = load_row(walk.parameters.influence + row, at, stride)
            charged = charged_share(walk, event, at) * targets
            lag = lag + charged * v * by_factor(walk, record_field(walk, own, DELAY), j, form)
            charged = charged * by_factor(walk, record_field(walk, own, MASS), j, form)
            add_to_row(walk.gains.influence + slot, at, stride, -charged)
            add_to_row(class_sums_of(walk, workspace, walk.terms.classes[event]), at, walk.shape.width, -charged * v)
            penalty = penalty + charged * v
            targets = targets + load_row(walk.parameters.susceptibility + row, at, stride)
        accumulate(workspace.factor_lag + at, widen(-lag))
        workspace.penalty[0] += lane_sum(penalty)


cdef inline vec charged_share(const Walk* walk, int64_t event, int at) noexcept nogil:
    """ε · g · e of an event, for the factors from `at`."""
    cdef float share = walk.terms.penalty_shares[walk.row[event]] * walk.terms.frailty[event]
    return splat(share) * load(multipliers_of(walk, walk.terms.classes[event]) + at)


cdef inline void fetch_all(const Walk* walk, int64_t event, int stride) noexcept nogil:
    prefetch(walk.terms.penalty_shares + walk.row[event])
    prefetch_row(walk.gains.susceptibility + <int64_t>walk.slot[event] * stride, stride)
    prefetch_row(walk.gains.influence + <int64_t>walk.slot[event] * stride, stride)
    prefetch_row(walk.parameters.susceptibility + <int64_t>walk.row[event] * stride, stride)
    prefetch_row(walk.parameters.influence + <int64_t>walk.row[event] * stride, stride)


cdef inline void risk_set_steps(
    bint forward, const Walk* walk, Workspace* workspace, int64_t first, int64_t last, int stride, int form
) noexcept nogil:
    if forward:
        risk_set_forward(walk, workspace.records, first, last, stride, form)
    else:
        risk_set_backward(walk, workspace, first, last, stride, form)


cdef void walk_risk_set(
    bint forward, const Walk* shared, Workspace* workspace, int64_t first, int64_t last
) noexcept nogil:
    """Walk the events first:last, which must be whole sequences, in one direction."""
    cdef Walk walk = shared[0]  # a copy, which the compiler knows that no store can change
    if block_form(walk.shape.timescales) == MANY_BLOCKS:
        risk_set_steps(forward, &walk, workspace, first, last, walk.shape.stride, MANY_BLOCKS)
    elif LANES > 4 and walk.shape.stride == 48:
        risk_set_steps(forward, &walk, workspace, first, last, 48, FEW_BLOCKS)
    elif LANES > 4 and walk.shape.stride == 56:
        risk_set_steps(forward, &walk, workspace, first, last, 56, FEW_BLOCKS)
    else:
        risk_set_steps(forward, &walk, workspace, first, last, walk.shape.stride, FEW_BLOCKS)
