# An entity's own events: r and r′ going forward, and q going backward. They are z, z′ and b without the rows.

cdef inline float chain_multiplier(const Walk* walk, int64_t place, int k) noexcept nogil:
    return multipliers_of(walk, walk.terms.chain_classes[place])[walk.shape.width + k]


cdef void chains_forward(const Walk* walk, Workspace* workspace, int64_t first, int64_t last) noexcept nogil:
    """Compute r and r′ at the chain places first:last. They depend on times alone, so no thread waits for another."""
    cdef int timescales = walk.shape.timescales, count, k, i
    cdef double r, r_before, r_lag, fade, gap, decay
    cdef double* state = workspace.chain_state
    memset(state, 0, 3 * timescales * sizeof(double))
    while first < last:
        count = min(last - first, <int64_t>CHUNK)
        fill_fades(walk, walk.chain_gap + first, count, workspace.chain_fades)
        for k in range(timescales):
            r, r_before, r_lag, decay = state[3 * k], state[3 * k + 1], state[3 * k + 2], walk.decays[k]
            for i in range(count):
                fade, gap = workspace.chain_fades[i * timescales + k], walk.chain_gap[first + i]
                # r ← r · exp(−β · gap), and r′ = Σ age · (each event's part of r)
                r *= fade
                r_lag = r_lag * fade + gap * r
                r_before = r if gap > 0 else r_before
                # r ← r + β · e
                r += decay * chain_multiplier(walk, first + i, k) if walk.has_terms else decay
                walk.r[(first + i) * timescales + k], walk.r_lag[(first + i) * timescales + k] = r_before, r_lag
            state[3 * k], state[3 * k + 1], state[3 * k + 2] = r, r_before, r_lag
        first += count


cdef void chains_backward(const Walk* walk, Workspace* workspace, int64_t first, int64_t last) noexcept nogil:
    """Compute q at the chain places first:last, after the forward walk has given their rates."""
    cdef int timescales = walk.shape.timescales, count, k, i
    cdef double q, q_after
    cdef double* state = workspace.chain_state
    memset(state, 0, 3 * timescales * sizeof(double))
    while first < last:
        count = min(last - first, <int64_t>CHUNK)
        last -= count
        fill_fades(walk, walk.chain_gap + last, count, workspace.chain_fades)
        for k in range(timescales):
            q, q_after = state[2 * k], state[2 * k + 1]
            for i in range(count - 1, -1, -1):
                walk.q[(last + i) * timescales + k] = q_after
                # q ← (q + 1 / λ_i) · exp(−β · gap)
                q = (q + walk.chain_inverse_rate[last + i]) * workspace.chain_fades[i * timescales + k]
                q_after = q if walk.chain_gap[last + i] > 0 else q_after
            state[2 * k], state[2 * k + 1] = q, q_after
