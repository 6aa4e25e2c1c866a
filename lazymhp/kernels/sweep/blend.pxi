# The warm-up of a fit: each entity's u and v lend each other a share of their spread over the factors.

cdef void blend_rows(const Update* update, int64_t first, int64_t last) noexcept nogil:
    """Blend u and v of the rows first:last at the next point. The EM step is left as it is.

        u ← (1 − u_blend) · u + u_blend · ρ · v · û / ẑ

        v ← (1 − v_blend) · v + v_blend / ρ · u · ẑ / û

    Here ρ = (u · ẑ) / (v · û). Both products are in events, so that all factors count alike.
    """
    cdef int stride = update.shape.stride, j, at
    cdef const float* drive = update.blend_scales
    cdef const float* total = drive + update.shape.width
    cdef const float* exchange = total + update.shape.width  # û / ẑ, and then its inverse
    cdef vec incoming, outgoing, u, v, least, to_u, to_v
    cdef vec u_kept = splat(1 - update.u_blend), v_kept = splat(1 - update.v_blend)
    cdef float ratio
    cdef int64_t x, row
    for x in range(first, last):
        row, incoming, outgoing = x * stride, splat(0), splat(0)
        for j in range(vectors_in(stride)):
            incoming = incoming + point_at(&update.u, row, j * LANES) * load(drive + j * LANES)
            outgoing = outgoing + point_at(&update.v, row, j * LANES) * load(total + j * LANES)
        ratio = lane_sum(incoming) / lane_sum(outgoing)
        to_u, to_v = splat(update.u_blend * ratio), splat(update.v_blend / ratio)
        for j in range(vectors_in(stride)):
            at = j * LANES
            u, v = point_at(&update.u, row, at), point_at(&update.v, row, at)
            least = first_lanes(splat(LEAST), update.shape.dim - at)
            incoming = within_range(u_kept * u + to_u * v * load(exchange + at), least)
            outgoing = within_range(v_kept * v + to_v * u * load(exchange + update.shape.width + at), least)
            put_steps(&update.u, row, at, step_at(&update.u, row, at), incoming)
            put_steps(&update.v, row, at, step_at(&update.v, row, at), outgoing)
