# Chooses the copy of the walks that was compiled for this row length and number of timescales.

cdef enum:
    MOST_IN_REGISTERS = 8  # vectors in the longest row whose state is a local variable


cdef inline void steps(
    bint forward, const Walk* walk, Workspace* workspace, int64_t first, int count, vec* state, int stride, int form,
    bint terms,
) noexcept nogil:
    if forward:
        forward_steps(walk, workspace, first, count, state, stride, form, terms)
    else:
        backward_steps(walk, workspace, first, count, state, stride, form, terms)


cdef inline void steps_in_registers(
    bint forward, const Walk* walk, Workspace* workspace, int64_t first, int count, int stride, int form, bint terms
) noexcept nogil:
    """With a constant stride the loops over factors unroll, and a local copy of the state needs no memory."""
    cdef Walk fixed = walk[0]  # copies, which the compiler knows that no store can change
    cdef Workspace own = workspace[0]
    cdef vec state[STATE_VECTORS * MOST_IN_REGISTERS]
    cdef vec* kept = <vec*>workspace.state
    cdef int n = min(vectors_in(stride), <int>MOST_IN_REGISTERS), j
    for j in range(n):
        state[j], state[n + j], state[2 * n + j] = kept[j], kept[n + j], kept[2 * n + j]
    steps(forward, &fixed, &own, first, count, state, stride, form, terms)
    for j in range(n):
        kept[j], kept[n + j], kept[2 * n + j] = state[j], state[n + j], state[2 * n + j]


cdef inline void steps_for_stride(
    bint forward, const Walk* walk, Workspace* workspace, int64_t first, int count, int form
) noexcept nogil:
    cdef int stride = walk.shape.stride
    if LANES == 4:
        steps(forward, walk, workspace, first, count, <vec*>workspace.state, stride, form, False)
    elif stride == 8:
        steps_in_registers(forward, walk, workspace, first, count, 8, form, False)
    elif stride == 16:
        steps_in_registers(forward, walk, workspace, first, count, 16, form, False)
    elif stride == 32:
        steps_in_registers(forward, walk, workspace, first, count, 32, form, False)
    elif stride == 48:
        steps_in_registers(forward, walk, workspace, first, count, 48, form, False)
    elif stride == 56:
        steps_in_registers(forward, walk, workspace, first, count, 56, form, False)
    elif stride == 64:
        steps_in_registers(forward, walk, workspace, first, count, 64, form, False)
    else:
        steps(forward, walk, workspace, first, count, <vec*>workspace.state, stride // LINE * LINE, form, False)


cdef void walk_chunk_with_terms(
    bint forward, const Walk* walk, Workspace* workspace, int64_t first, int count
) noexcept nogil:
    """Walk one chunk with terms. Fewer strides have a copy of their own, since each lengthens the build."""
    cdef Walk fixed = walk[0]
    cdef Workspace own = workspace[0]
    if block_form(walk.shape.timescales) == MANY_BLOCKS:
        steps(forward, &fixed, &own, first, count, <vec*>workspace.state, walk.shape.stride, MANY_BLOCKS, True)
    elif LANES > 4 and walk.shape.stride == 48:
        steps_in_registers(forward, walk, workspace, first, count, 48, FEW_BLOCKS, True)
    elif LANES > 4 and walk.shape.stride == 56:
        steps_in_registers(forward, walk, workspace, first, count, 56, FEW_BLOCKS, True)
    else:
        steps(forward, &fixed, &own, first, count, <vec*>workspace.state, walk.shape.stride, FEW_BLOCKS, True)
    count_adds(walk, workspace, 0 if forward else count)


cdef void walk_chunk(bint forward, const Walk* walk, Workspace* workspace, int64_t first, int count) noexcept nogil:
    cdef int form = block_form(walk.shape.timescales)
    if walk.has_terms:
        walk_chunk_with_terms(forward, walk, workspace, first, count)
    elif form == ONE_BLOCK:
        steps_for_stride(forward, walk, workspace, first, count, ONE_BLOCK)
    elif form == FEW_BLOCKS:
        steps_for_stride(forward, walk, workspace, first, count, FEW_BLOCKS)
    else:
        steps(forward, walk, workspace, first, count, <vec*>workspace.state, walk.shape.stride, MANY_BLOCKS, False)


cdef void walk_forward(const Walk* walk, Workspace* workspace, int64_t first, int64_t last) noexcept nogil:
    """Rates, and the gains of μ, s and u, for the events first:last. Continues from `workspace.state`."""
    cdef int count
    while first < last:
        count = min(last - first, <int64_t>CHUNK)
        if not walk.gains_only:
            fill_fades(walk, walk.gap + first, count, workspace.fades)
            workspace.faded = first
        walk_chunk(True, walk, workspace, first, count)
        first += count


cdef void walk_backward(const Walk* walk, Workspace* workspace, int64_t first, int64_t last) noexcept nogil:
    """The gains of v for the events first:last. Continues from `workspace.state`."""
    cdef int count
    while first < last:
        count = (last - first - 1) % CHUNK + 1  # the chunks of the forward walk
        last -= count
        if workspace.faded != last:
            fill_fades(walk, walk.gap + last, count, workspace.fades)
        walk_chunk(False, walk, workspace, last, count)
