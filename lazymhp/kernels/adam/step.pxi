# Adam's step for the entities of one sequence.

cdef extern from * nogil:
    """
    /* Good to three digits or more, which is plenty for the length of a step. */
    STEP vec inverse_root(vec x) {
    #if LANES == 16
        return _mm512_rsqrt14_ps(x);
    #elif LANES == 8
        return _mm256_rsqrt_ps(x);
    #else
        for (int lane = 0; lane < LANES; lane++) x[lane] = 1 / __builtin_sqrtf(x[lane]);
        return x;
    #endif
    }

    /* (1 - exp(-x)) / x = P / (1 + x P), where P stands for (exp(x) - 1) / x. Its coefficients are fitted so
     * that the relative error of the result is below 3e-5 for every x >= 0. */
    STEP vec sigma_ratio(vec x) {
        vec y = at_most(x, splat(30)), square = y * y;
        vec low = (1.0f + 0.500702941f * y) + square * (0.16060855f + 0.057482318f * y);
        vec high = (0.0107122628f * y - 0.00924466975f) + square * (0.000267890078f * y - 0.00216288802f);
        vec p = low + square * square * high;
        return p / (1.0f + x * p);
    }

    /* Fetch floats that will be written, so that another core gives them up in one exchange. */
    STEP void prefetch_write(const float *first, int count) {
        for (int at = 0; at < count; at += 16)
    #if LANES == 16
            __asm__ volatile("prefetchw %0" : : "m"(first[at]));
    #else
            __builtin_prefetch(first + at, 1);
    #endif
    }
    """
    vec inverse_root(vec x)
    vec sigma_ratio(vec x)
    void prefetch_write(const float* first, int count)

cdef float LEAST = 1e-15  # the floor of a parameter: products of two stay within float32
cdef float TINY = 1e-18  # added to a second moment at each step, in the place of Adam's ε

# An entity's record starts with these. Then come its s and μ and their two moments, `own_width` floats each;
# then the two moments of u, the two of v, and the exposure of u, `stride` floats each.
cdef enum:
    FIRST_WEIGHT, SECOND_WEIGHT  # what each moment would be if every gradient were 1
    PORTION  # 1 / n: what one visit takes of a term that belongs to the whole data set
    SHARE  # p
    RATE_SCALE  # multiplies the learning rate
    IS_VISITED  # in this epoch
    HEAD_SIZE = 8

cdef struct StepRule:
    float rate
    float keep_first  # each moment becomes keep · itself + take · what is new
    float take_first
    float keep_second
    float take_second

# The sums over the whole data set, and the priors, as the epoch before left them.
cdef struct DataSums:
    const float* mass  # W, D × K
    const float* drive  # ẑ, as high + low: 2 × width
    const float* prior_rates  # c / θ₀ of u, then of v: 2 × width
    const float* ceiling  # width: the greatest value, and 0 in the padding
    const float* own  # 4 × own_width, for s and μ: c, c / p, c / θ₀ (+ T for μ), and the ceiling
    float susceptibility_count
    float influence_count
    float scaled_time


# The chain from a gain to a new value is longer than the processor looks ahead. So it is cut in two: one loop
# leaves the gradients and σ of a row in the workspace, and another takes the steps.

cdef inline void stage_gradient(vec value, vec slope, vec count, float* staged) noexcept nogil:
    """Store ∂F/∂raw and σ = dθ/draw = 1 − exp(−θ), where θ = softplus(raw) and ∂F/∂θ = slope + count / θ."""
    cdef vec ratio = sigma_ratio(value)
    store(staged, ratio * (value * slope + count))
    store(staged + LANES, ratio * value)


cdef inline void step_row(
    const StepRule* rule, float rate, const float* staged, const float* ceiling, float* row, float* moments, int stride,
    float* moved
) noexcept nogil:
    """Take Adam's step for one row of θ = softplus(raw), and add the change to `moved` unless that is NULL.

    raw is not stored: a step δ in it adds log(1 + σ·(exp(δ) − 1)) to θ.

    The series to δ² keeps θ positive for |δ| ≤ 1, and costs no logarithm.
    """
    cdef vec one = splat(1), gradient, sigma, first, second, delta, old, new
    cdef int j, at
    for j in range(vectors_in(stride)):
        at = j * LANES
        gradient, sigma, old = load(staged + 2 * at), load(staged + 2 * at + LANES), load_row(row, at, stride)
        # m ← β₁ m + (1 − β₁) g, and n ← β₂ n + (1 − β₂) g²
        first = splat(rule.keep_first) * load_row(moments, at, stride) + splat(rule.take_first) * gradient
        second = splat(rule.keep_second) * load_row(moments + stride, at, stride) + splat(TINY)
        second = second + splat(rule.take_second) * gradient * gradient
        store_row(moments, at, stride, first)
        store_row(moments + stride, at, stride, second)
        # δ = rate · m / √n
        delta = at_most(at_least(splat(rate) * first * inverse_root(second), -one), one)
        new = old + sigma * delta * (one + delta * (splat(0.5) - splat(0.5) * sigma))
        new = at_most(at_least(new, splat(LEAST)), load(ceiling + at))
        store_row(row, at, stride, new)
        if moved != NULL:
            store(moved + at, load(moved + at) + (new - old))


cdef inline float advance_weights(const StepRule* rule, float* weights) noexcept nogil:
    """Count a step, and return Adam's correction for moments that began at zero."""
    cdef float first = rule.keep_first * weights[FIRST_WEIGHT] + rule.take_first
    cdef float second = rule.keep_second * weights[SECOND_WEIGHT] + rule.take_second
    weights[FIRST_WEIGHT], weights[SECOND_WEIGHT] = first, second
    return sqrtf(second) / first


cdef inline void store_exposure(
    const SharedModel* shared, const DataSums* sums, int64_t x, float* row, int form
) noexcept nogil:
    """Store the exposure of u_x, ẑ − W_x · v_x + c / θ₀. Once v_x has moved, its part would not cancel."""
    cdef int stride = shared.shape.stride, j, at
    cdef vec mass, v, others
    for j in range(vectors_in(stride)):
        at = j * LANES
        mass = spread(sums.mass + x * shared.shape.timescales, shared.shape.block + at, form)
        v = load_row(shared.influence + x * stride, at, stride)
        others = less_product(load(sums.drive + at), load(sums.drive + shared.shape.width + at), mass, v)
        store_row(row, at, stride, at_least(others, splat(0)) + load(sums.prior_rates + at))


cdef inline void stage_factor_gradients(
    const SharedModel* shared, const DataSums* sums, Workspace* work, int64_t x, float* slot, const float* ahead,
    int form
) noexcept nogil:
    """Stage the gradients of u_x and v_x, clear their gains, and prefetch the record `ahead` a little at a time."""
    cdef int stride = shared.shape.stride, width = shared.shape.width, j, at
    cdef const int32_t* block = shared.shape.block
    cdef const float* record = shared.records + x * shared.record_size
    cdef const float* exposure = record + HEAD_SIZE + 3 * shared.own_width + 4 * stride
    cdef vec zero = splat(0), expected = zero, portion = splat(record[PORTION]), u, v, others, mass, slope, gain
    cdef vec susceptibility_count = splat(record[PORTION] * record[SHARE] * sums.susceptibility_count)
    cdef vec influence_count = splat(record[PORTION] * sums.influence_count)
    for j in range(vectors_in(stride)):
        at = j * LANES
        prefetch_write(ahead + 5 * at, 5 * min(stride - at, <int>LANES))
        u = load_row(shared.susceptibility + x * stride, at, stride)
        v = load_row(shared.influence + x * stride, at, stride)
        others = (load(work.others + at) - u) + (load(work.others + width + at) + load(work.moved + at))
        others, gain = at_least(others, zero), load(slot + at)
        mass = spread(own_part(shared, slot, MASS), block + at, form)
        expected = expected + mass * (others * v)
        slope = load(work.lane_decays + at) * spread(own_part(shared, slot, SLOPE), block + at, form)
        store(work.decay_gradient + at, load(work.decay_gradient + at) + u * gain - slope * (others * v))
        # ∂F/∂u_x = gain − exposure / n, and ∂F/∂v_y = gain − W · (û − u_y), each with its prior
        stage_gradient(u, gain - portion * load_row(exposure, at, stride), susceptibility_count, work.state + 2 * at)
        slope = load(slot + width + at) - portion * load(sums.prior_rates + width + at) - mass * others
        stage_gradient(v, slope, influence_count, work.state + 2 * (width + at))
        store(slot + at, zero)
        store(slot + width + at, zero)
    work.log_likelihood -= lane_sum(expected)


cdef inline void stage_own_gradients(
    const SharedModel* shared, const DataSums* sums, Workspace* work, const float* record, float* slot, int timescales
) noexcept nogil:
    """Stage the gradients of s_x and μ_x, and clear the rest of the slot."""
    cdef int width = shared.own_width, j, k, at
    cdef const float* own = record + HEAD_SIZE
    cdef float expected = record[PORTION] * sums.scaled_time * own[timescales]
    cdef vec portion = splat(record[PORTION]), slope, count
    for k in range(timescales):
        expected += own_part(shared, slot, MASS)[k] * own[k]
        work.own_decay_gradient[k] -= work.decays[k] * own_part(shared, slot, SLOPE)[k] * own[k]
    work.log_likelihood -= expected
    for j in range(vectors_in(width)):
        at = j * LANES
        slope = load_row(own_part(shared, slot, MASS), at, width) + portion * load_row(sums.own + 2 * width, at, width)
        slope = load_row(own_part(shared, slot, OWN_GAIN), at, width) - slope
        count = load_row(sums.own, at, width) + splat(record[SHARE]) * load_row(sums.own + width, at, width)
        stage_gradient(load_row(own, at, width), slope, portion * count, work.own_staged + 2 * at)
    for j in range(OWN_PARTS * width // LANES):
        store(own_part(shared, slot, 0) + j * LANES, splat(0))


cdef inline void step_entities(
    const SharedModel* shared, const DataSums* sums, const StepRule* rule, Workspace* work,
    const OneSequence* sequence, int form
) noexcept nogil:
    """Take one step in μ, s, u and v of each entity that acts in the sequence."""
    cdef int stride = shared.shape.stride, own_width = shared.own_width, own_size = HEAD_SIZE + 3 * own_width
    cdef const float* ahead
    cdef float* record
    cdef float* slot
    cdef float* own
    cdef float rate
    cdef int64_t visit, x
    for visit in range(sequence.visits):
        x, slot = sequence.row[visit], slot_of(shared, work, visit)
        record = shared.records + x * shared.record_size
        ahead = shared.records + sequence.row[visit + 1] * shared.record_size
        prefetch_write(ahead, own_size)
        if record[IS_VISITED] == 0:
            store_exposure(shared, sums, x, record + own_size + 4 * stride, form)
            record[IS_VISITED] = 1
        rate, own = rule.rate * record[RATE_SCALE] * advance_weights(rule, record), record + HEAD_SIZE
        stage_factor_gradients(shared, sums, work, x, slot, ahead + own_size, form)
        stage_own_gradients(shared, sums, work, record, slot, 1 if form == ONE_BLOCK else shared.shape.timescales)
        step_row(rule, rate, work.own_staged, sums.own + 3 * own_width, own, own + own_width, own_width, NULL)
        step_row(
            rule, rate, work.state, sums.ceiling, shared.susceptibility + x * stride, record + own_size, stride,
            work.moved,
        )
        step_row(
            rule, rate, work.state + 2 * shared.shape.width, sums.ceiling, shared.influence + x * stride,
            record + own_size + 2 * stride, stride, NULL,
        )
