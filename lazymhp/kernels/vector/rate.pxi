# The steps of the fast rate and its gradient, which the sweep and Adam share. Each takes one vector of factors.
#
#     λ_i = μ_x + Σ_k β_k · (u_x · (z − v_x r_k) + s[x,k] · r_k)
#
# The forward states z, z′, r and r′ carry the factor β already. A gap of 0 is a tie, and tied events must not
# excite each other: so each state is kept both with and without the events of the present instant.

cdef inline void age_forward(vec* z, vec* z_before, vec* z_lag, vec fade, vec gap) noexcept nogil:
    # z ← z · exp(−β · gap)
    z[0] = z[0] * fade
    # z′ = Σ age · (each event's part of z)
    z_lag[0] = z_lag[0] * fade + gap * z[0]
    z_before[0] = if_above(gap, splat(0), z[0], z_before[0])


cdef inline void add_event(vec* z, vec decay, vec v) noexcept nogil:
    # z ← z + β · v_y
    z[0] = z[0] + decay * v


cdef inline void step_backward(vec* b, vec* b_after, vec inverse_rate, vec u, vec fade, vec gap) noexcept nogil:
    # b ← (b + u_x / λ_i) · exp(−β · gap)
    b[0] = (b[0] + inverse_rate * u) * fade
    b_after[0] = if_above(gap, splat(0), b[0], b_after[0])


cdef inline vec less_own(vec state, vec own_events, vec row) noexcept nogil:
    """z − v_x r, z′ − v_x r′ or b − u_x q. Rounding must not leave it below zero."""
    return at_least(state - own_events * row, splat(0))


cdef inline float plus_self_excitation(float rate, const float* s, const float* r, int timescales) noexcept nogil:
    cdef int k
    for k in range(timescales):
        # + s[x,k] · β_k r_k
        rate += s[k] * r[k]
    return rate
