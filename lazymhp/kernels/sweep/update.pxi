# The EM step θ ← (θ · gain + c) / (exposure + c / θ₀), and the momentum on top of it.
#
# `point` holds the parameters that were swept, and `fitted` the EM step before. Both are overwritten, with
# the next point and the new step, and the gains are cleared for the next sweep.

# Bounds on every parameter. The product of two stays inside the range of float32.
cdef float LEAST = 1e-15
cdef float GREATEST = 1e12
cdef float ROUNDING = 1e-6  # a divisor below this share of the sum that it came from is noise

PARAMETER_RANGE = (LEAST, GREATEST)

cdef enum:
    # Each range of entities has these sums: three by timescale for s, and two by factor for each of u and v.
    REPEATS, SELF_SLOPE, SELF_HISTORY_SLOPE, TRIGGERED, NEW_TOTAL, SLOPE, HISTORY_SLOPE
    SUMS

cdef struct Update:
    Shape shape
    Tables point
    float* fitted_base_rate
    float* fitted_self_excitation
    Steps u
    Steps v
    Tables gains
    const float* mass  # W
    const float* slope  # W′
    const float* history_slope  # NULL without history
    const float* share  # p
    float momentum
    float boost
    float u_blend
    float v_blend
    const float* blend_scales  # 4 × width

# What one side's update needs for each factor: `width` floats each.
cdef struct Side:
    float* high  # the sum that an entity's own term is taken from, as high + low
    float* low
    float* prior_rate  # c / θ₀
    float* rescale  # keeps û near 1; it changes neither A nor the objective
    float* least  # 0 in the padding
    float prior_count

# What the threads need for the ranges of entities in `bounds`.
cdef struct Ranges:
    const Update* update
    const Side* side
    const int64_t* bounds
    double* sums
    const float* background_events
    float base_count
    float base_divisor
    float self_count
    const float* self_rate


cdef inline vec within_range(vec value, vec least) noexcept nogil:
    return at_most(at_least(value, least), least * splat(GREATEST / LEAST))


cdef inline vec extrapolate(const Update* update, vec new, vec old, vec point, vec least) noexcept nogil:
    """new · (new / old)^momentum · (new / point)^boost.

    Each power is its Padé approximant, which costs no logarithm and bounds the extrapolation by itself.
    """
    cdef vec more = splat(1 + update.momentum), less = splat(1 - update.momentum)
    cdef vec above = more * new + less * old, below = less * new + more * old
    more, less = splat(1 + update.boost), splat(1 - update.boost)
    above, below = above * (more * new + less * point), below * (less * new + more * point)
    return within_range(new * (above / below), least)


cdef inline vec step(vec count, vec divisor, vec noise, vec unchanged, vec least) noexcept nogil:
    """Return count / divisor within the parameters' range, or `unchanged` where the divisor is only rounding noise."""
    return within_range(if_above(divisor, noise, count / divisor, unchanged), least)


def update_tables(problem, point, fitted, sweep, totals, counts, rates, extrapolation):
    """Update μ, s, u and v, in that order. The arguments are those of `training.solvers.em.EM`.

    Returns, by timescale: the triggered events R, and Σ W′·out in its positive part and its part for history.
    """
    exposure = sweep.exposure
    cdef Shape shape = shape_of(problem.shape)
    scales = np.zeros((4, shape.width), np.float32)
    cdef Update update = Update(
        shape, tables_of(point), floats(fitted.base_rate), floats(fitted.self_excitation),
        steps_of(point.susceptibility, fitted.susceptibility), steps_of(point.influence, fitted.influence),
        tables_of(sweep.gains), floats(exposure.mass), floats(exposure.slope), floats(exposure.history_slope),
        floats(problem.share), extrapolation.momentum, extrapolation.boost, extrapolation.u_blend,
        extrapolation.v_blend, floats(scales),
    )
    cdef int threads = problem.threads, f, k
    cdef Py_ssize_t parts = len(problem.row_ranges) - 1
    sums = np.zeros((parts, SUMS + 1, shape.width))  # an unused row parts the threads
    by_lane = np.zeros(5 * shape.width + LINE * shape.timescales, np.float32)
    cdef float* rows = floats(by_lane)
    cdef Side side = Side(
        rows, rows + shape.width, rows + 2 * shape.width, rows + 3 * shape.width, rows + 4 * shape.width, 0
    )

    cdef float* self_rate = rows + 5 * shape.width
    cdef Ranges job = Ranges(
        &update, &side, longs(problem.row_ranges), doubles(sums), floats(sweep.background_events), counts.base_rate,
        problem.exposed_time(sweep) + rates.base_rate, counts.self_excitation, self_rate,
    )
    cdef const double* rate = doubles(rates.self_excitation)
    for k in range(LINE * shape.timescales):
        self_rate[k] = rate[k % shape.timescales]

    # Dividing u by the û that was swept, and multiplying v, keeps û near 1 without a pass of its own.
    cdef const double* scale = doubles(totals.susceptibility)
    cdef const double* drive = doubles(totals.drive)
    side.prior_count, rate = counts.susceptibility, doubles(rates.susceptibility)
    for f in range(shape.dim):
        set_factor(&side, f, drive[f], rate[f], 1 / scale[f])
    parallel_for(<Work>update_all_but_influence, &job, parts, threads)

    side.prior_count, rate = counts.influence, doubles(rates.influence)
    for f in range(shape.dim):
        set_factor(&side, f, over_parts(&job, parts, NEW_TOTAL, f), rate[f] / scale[f], scale[f])
    if extrapolation.u_blend:
        triggered, total = np.add.reduce(sums)[TRIGGERED:NEW_TOTAL + 1, :shape.dim] + 1e-9
        scales[:, :shape.dim] = triggered / total, total, total**2 / triggered, triggered / total**2
    parallel_for(<Work>update_influence_last, &job, parts, threads)

    decay_sums = np.zeros((3, shape.timescales))
    cdef double* by_timescale = doubles(decay_sums)
    cdef int[3] factor_rows = [TRIGGERED, SLOPE, HISTORY_SLOPE]
    cdef int row
    for row in range(3):
        for k in range(shape.timescales):
            by_timescale[row * shape.timescales + k] = over_parts(&job, parts, row, k)
        for f in range(shape.dim):
            by_timescale[row * shape.timescales + shape.block[f]] += over_parts(&job, parts, factor_rows[row], f)
    return decay_sums


cdef void update_all_but_influence(const Ranges* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef int64_t first = job.bounds[part], last = job.bounds[part + 1], width = job.update.shape.width
    cdef double* sums = job.sums + part * (SUMS + 1) * width
    update_base_rates(job.update, job.background_events, job.base_count, job.base_divisor, first, last)
    update_self_excitation(job.update, job.self_count, job.self_rate, first, last, sums)
    update_side(job.update[0], job.side[0], False, first, last, sums + TRIGGERED * width)


cdef void update_influence_last(const Ranges* job, Py_ssize_t part, int _thread) noexcept nogil:
    cdef double* sums = job.sums + (part * (SUMS + 1) + SLOPE) * job.update.shape.width
    update_side(job.update[0], job.side[0], True, job.bounds[part], job.bounds[part + 1], sums)


cdef double over_parts(const Ranges* job, Py_ssize_t parts, int row, int column) noexcept:
    cdef double total = 0
    cdef Py_ssize_t part
    for part in range(parts):
        total += job.sums[(part * (SUMS + 1) + row) * job.update.shape.width + column]
    return total


cdef void set_factor(Side* side, int f, double total, double prior_rate, double rescale) noexcept:
    side.high[f], side.prior_rate[f], side.rescale[f], side.least[f] = total, prior_rate, rescale, LEAST
    side.low[f] = total - side.high[f]


cdef inline vec update_vector(const Update* update, float* point, float* fitted, vec count, vec divisor) noexcept nogil:
    """Update one vector of μ or s, and return the step."""
    cdef vec least = splat(LEAST), swept = load(point), new = step(count, divisor, splat(0), swept, least)
    store(point, extrapolate(update, new, load(fitted), swept, least))
    store(fitted, new)
    return new


# Ranges of rows start at multiples of 16 and the arrays are padded, so these two run in whole vectors.

cdef void update_base_rates(
    const Update* update, const float* background_events, float prior_count, float divisor, int64_t first, int64_t last
) noexcept nogil:
    cdef uint64_t mode = flush_denormals()
    cdef float* point = update.point.base_rate
    cdef vec count
    while first < last:
        # μ_x ← (μ_x · gain + c · p_x) / (T + c / μ₀)
        count = load(point + first) * load(update.gains.base_rate + first) + load(background_events + first)
        count = count + splat(prior_count) * load(update.share + first)
        update_vector(update, point + first, update.fitted_base_rate + first, count, splat(divisor))
        store(update.gains.base_rate + first, splat(0))
        first += LANES
    set_float_mode(mode)


cdef void update_self_excitation(
    const Update* update, float prior_count, const float* prior_rate, int64_t first, int64_t last, double* sums
) noexcept nogil:
    """Update s for the rows first:last. `prior_rate` repeats the K rates 16 times, as the rows of s do."""
    cdef uint64_t mode = flush_denormals()
    cdef int timescales = update.shape.timescales, width = update.shape.width, k, phase, lane
    cdef float* point = update.point.self_excitation
    cdef double lanes[3][LANES]
    cdef int64_t at
    cdef vec triggered, divisor, new
    # In every K-th vector, the lanes stand for the same timescales.
    for phase in range(timescales):
        memset(lanes, 0, sizeof(lanes))
        at = first * timescales + phase * LANES
        while at < last * timescales:
            # s ← (s · gain + c) / (W + c / s₀)
            triggered = load(point + at) * load(update.gains.self_excitation + at)
            divisor = load(update.mass + at) + load(prior_rate + phase * LANES)
            new = triggered + splat(prior_count)
            new = update_vector(update, point + at, update.fitted_self_excitation + at, new, divisor)
            store(update.gains.self_excitation + at, splat(0))
            accumulate(lanes[0], widen(triggered))
            accumulate(lanes[1], widen(new * load(update.slope + at)))
            if update.history_slope != NULL:
                accumulate(lanes[2], widen(new * load(update.history_slope + at)))
            at += LANES * timescales
        for lane in range(LANES):
            k = (phase * LANES + lane) % timescales
            sums[REPEATS * width + k] += lanes[0][lane]
            sums[SELF_SLOPE * width + k] += lanes[1][lane]
            sums[SELF_HISTORY_SLOPE * width + k] += lanes[2][lane]
    set_float_mode(mode)


cdef inline void fetch_update(const Update* update, bint is_influence, int64_t at) noexcept nogil:
    fetch_steps(&update.u, at)
    if is_influence:
        fetch_steps(&update.v, at)
    else:
        prefetch(update.v.point + at)
    prefetch((update.gains.influence if is_influence else update.gains.susceptibility) + at)


cdef inline void update_susceptibility(
    const Update* update, const Side* side, int64_t first, int64_t last, int at, double* sums, int form
) noexcept nogil:
    cdef int stride = update.shape.stride
    cdef vec high = load(side.high + at), low = load(side.low + at), least = load(side.least + at)
    cdef vec prior_rate = load(side.prior_rate + at), rescale = load(side.rescale + at)
    cdef vec zero = splat(0), all_triggered = zero, swept, triggered, mass, divisor, new, old
    cdef double exact_sum[LANES]
    cdef int64_t x, row
    memset(exact_sum, 0, sizeof(exact_sum))
    for x in range(first, last):
        row = x * stride
        fetch_update(update, False, row + ROWS_AT_ONCE * stride + at)
        swept = load_row(update.point.susceptibility + row, at, stride)
        triggered = swept * load_row(update.gains.susceptibility + row, at, stride)
        mass = spread(update.mass + x * update.shape.timescales, update.shape.block + at, form)
        # The exposure of u_x is ẑ − W_x v_x.
        divisor = less_product(high, low, mass, load_row(update.point.influence + row, at, stride))
        divisor = at_least(divisor, zero) + prior_rate
        swept, old = swept * rescale, step_at(&update.u, row, at) * rescale
        # u_x ← (u_x · gain + c · p_x) / (exposure + c / u₀)
        new = (triggered + splat(side.prior_count * update.share[x])) * rescale
        new = step(new, divisor, splat(ROUNDING) * high, swept, least)
        put_steps(&update.u, row, at, new, extrapolate(update, new, old, swept, least))
        store_row(update.gains.susceptibility + row, at, stride, zero)
        all_triggered = all_triggered + triggered
        accumulate(exact_sum, widen(new))
    accumulate(sums + at, widen(all_triggered))
    add_lanes(sums + update.shape.width + at, exact_sum)


cdef inline void update_influence(
    const Update* update, const Side* side, int64_t first, int64_t last, int at, double* sums, int form
) noexcept nogil:
    cdef int stride = update.shape.stride, timescales = update.shape.timescales
    cdef const int32_t* block = update.shape.block + at
    cdef vec high = load(side.high + at), low = load(side.low + at), least = load(side.least + at)
    cdef vec prior_rate = load(side.prior_rate + at), rescale = load(side.rescale + at)
    cdef vec zero = splat(0), slope = zero, history_slope = zero, swept, others, mass, new, old
    cdef int64_t x, row
    for x in range(first, last):
        row = x * stride
        fetch_update(update, True, row + ROWS_AT_ONCE * stride + at)
        swept = load_row(update.point.influence + row, at, stride)
        new = swept * load_row(update.gains.influence + row, at, stride) + splat(side.prior_count)
        # The exposure of v_y is W_y · (û − u_y).
        others = at_least((high - step_at(&update.u, row, at)) + low, zero)
        mass = spread(update.mass + x * timescales, block, form)
        swept, old = swept * rescale, step_at(&update.v, row, at) * rescale
        # v_y ← (v_y · gain + c) / (exposure + c / v₀)
        new = step(new, mass * others + prior_rate, splat(ROUNDING) * mass * high, swept, least)
        put_steps(&update.v, row, at, new, extrapolate(update, new, old, swept, least))
        store_row(update.gains.influence + row, at, stride, zero)
        # Σ W′_y · out_y, for the decays
        slope = slope + spread(update.slope + x * timescales, block, form) * (others * new)
        if update.history_slope != NULL:
            history_slope = history_slope + spread(update.history_slope + x * timescales, block, form) * (others * new)
    accumulate(sums + at, widen(slope))
    accumulate(sums + update.shape.width + at, widen(history_slope))


cdef inline void update_rows(
    const Update* update, const Side* side, bint is_influence, int64_t first, int64_t last, double* sums, int form
) noexcept nogil:
    cdef int j
    for j in range(vectors_in(update.shape.stride)):
        if is_influence:
            update_influence(update, side, first, last, j * LANES, sums, form)
        else:
            update_susceptibility(update, side, first, last, j * LANES, sums, form)


cdef void update_side(
    Update update, Side side, bint is_influence, int64_t first, int64_t last, double* sums
) noexcept nogil:
    cdef uint64_t mode = flush_denormals()
    cdef int form = block_form(update.shape.timescales)
    cdef int64_t end
    while first < last:
        end = min(first + ROWS_AT_ONCE, last)
        if form == ONE_BLOCK:
            update_rows(&update, &side, is_influence, first, end, sums, ONE_BLOCK)
        elif form == FEW_BLOCKS:
            update_rows(&update, &side, is_influence, first, end, sums, FEW_BLOCKS)
        else:
            update_rows(&update, &side, is_influence, first, end, sums, MANY_BLOCKS)
        if is_influence and update.u_blend:
            blend_rows(&update, first, end)
        first = end
    set_float_mode(mode)
