# The factors' part of the exact rate.

# z_f = Σ_j e_j · v[y_j,f] · exp(−β · age_j) over the earlier events. An entity's own events are taken out of it by a
# subtraction, which cancels if they are most of it. So a *careful* z keeps apart the entity with the largest part,
# its `leader`: z_f = rest[f] + lead[f]. Otherwise `rest` is all of z.
cdef struct Excitation:
    double* rest
    double* lead
    double* leader
    double* terms  # careful: each factor's part of the last rate, before β
    double subtracted  # not careful: what was taken out of the last rate


cdef inline Excitation excitation_in(double* memory, Py_ssize_t stride) noexcept nogil:
    return Excitation(memory, memory + stride, memory + 2 * stride, memory + 3 * stride, 0)


cdef inline void forget(const KernelModel* p, Excitation* z, bint careful) noexcept nogil:
    cdef Py_ssize_t f
    memset(z.rest, 0, p.dim * sizeof(double))
    for f in range(p.dim if careful else 0):
        z.lead[f], z.leader[f] = 0, -1


cdef inline void scale_excitation(
    const KernelModel* p, Excitation* z, Py_ssize_t k, double factor, bint careful
) noexcept nogil:
    """z ← z · factor on timescale k."""
    cdef Py_ssize_t f
    for f in range(p.blocks[k], p.blocks[k + 1]):
        z.rest[f] *= factor
    for f in range(p.blocks[k], p.blocks[k + 1] if careful else 0):
        z.lead[f] *= factor


cdef inline void excite(
    const KernelModel* p, Excitation* z, Py_ssize_t k, Py_ssize_t y, const floating* v, double amount, double r,
    bint careful,
) noexcept nogil:
    """z ← z + amount · v[y] on timescale k, where y's earlier events count r."""
    cdef Py_ssize_t f
    cdef double added, earlier, lead, leader, overtaken, grown, part
    for f in range(p.blocks[k], p.blocks[k + 1]):
        added = amount * v[f]
        if not careful:
            z.rest[f] += added
            continue
        earlier, lead, leader = v[f] * r, z.lead[f], z.leader[f]
        part, grown, overtaken = earlier + added, lead + added, lead - earlier
        added = overtaken if part > lead else added
        z.rest[f] += 0 if leader == y else added
        z.leader[f] = y if part > lead else leader
        part = part if part > lead else lead
        z.lead[f] = grown if leader == y else part


cdef inline double from_others(
    const KernelModel* p, Excitation* z, Py_ssize_t k, Py_ssize_t x, const floating* u, const floating* v, double r,
    bint careful,
) noexcept nogil:
    """u[x] · (z − v[x] · r) over the factors of timescale k."""
    cdef Py_ssize_t f, first = p.blocks[k], count = p.blocks[k + 1] - first
    cdef double own = 0
    if careful:
        for f in range(first, first + count):
            z.terms[f] = u[f] * (z.rest[f] + (z.leader[f] != x) * (z.lead[f] - v[f] * r))
        return total(z.terms + first, count)
    if r > 0:
        own = r * dot(u + first, v + first, count)
        z.subtracted += p.decays[k] * own
    return dot(u + first, z.rest + first, count) - own


cdef inline double rate_of(
    const KernelModel* p, Excitation* z, Py_ssize_t x, const floating* u, const floating* v, const double* r,
    double outside, const double* weights, bint careful,
) noexcept nogil:
    """λ_x, if `outside` is its rate from outside the factors and the weights are β.

    With the weights 1 − exp(−β · horizon), it is the integral of λ_x over that horizon.
    """
    cdef Py_ssize_t k
    cdef double rate = outside
    z.subtracted = 0
    for k in range(p.timescales):
        # λ_x = μ_x + Σ_k β_k · (u_x · (z − v_x r_k) + s[x,k] · r_k)
        rate += weights[k] * (from_others(p, z, k, x, u, v, r[k], careful) + self_excitation(p, x, k) * r[k])
    return rate


cdef inline double link_weight(
    const KernelModel* p, Py_ssize_t k, Py_ssize_t x, const double* u, Py_ssize_t y, const floating* v
) noexcept nogil:
    """A_k[x,y]: the part of λ_x that one event at y gives, before β and its fade."""
    cdef Py_ssize_t first = p.blocks[k]
    return self_excitation(p, x, k) if x == y else dot(v + first, u + first, p.blocks[k + 1] - first)
