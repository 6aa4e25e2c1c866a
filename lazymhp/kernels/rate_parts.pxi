# The best weights of four parts of an entity's rate, given their values at its events and their integrals.

cdef enum:
    BACKGROUND, REST, POOLED, LINK
    PARTS

cdef double HALF_CHI_SQUARE = 1.920729  # the 95% point of χ²₁, halved
cdef double PROFILE_TOLERANCE = 2e-3  # standard errors

cdef struct Point:  # one event of the target
    double parts[PARTS]  # divided by the model's rate
    double count  # the events that it stands for


cdef double log_likelihood(
    const Point* points, Py_ssize_t count, const double* exposures, const double* weights
) noexcept nogil:
    """ℓ(w) = Σ_i count_i · log(Σ_a w_a · parts_i[a]) − Σ_a w_a · exposures[a], up to a constant."""
    cdef double total = 0, rate
    cdef Py_ssize_t i, a
    for i in range(count):
        rate = 1e-300
        for a in range(PARTS):
            rate += weights[a] * points[i].parts[a]
        total += points[i].count * log(rate)
    for a in range(PARTS):
        total -= weights[a] * exposures[a]
    return total


cdef double maximise(
    const Point* points, Py_ssize_t count, const double* exposures, double* weights, int parts
) noexcept nogil:
    """Maximise `log_likelihood` over the first `parts` weights, each at least 0, and return the maximum.

    This is Newton's method. Coordinate descent finds each step within the bounds, and backtracking its length.
    """
    cdef double gradient[PARTS]
    cdef double curvature[PARTS][PARTS]
    cdef double step[PARTS]
    cdef double tried[PARTS]
    cdef double best = log_likelihood(points, count, exposures, weights)
    cdef double rate, pull, to_zero, moved, promised, length, value
    cdef Py_ssize_t i, a, b, _, _sweep
    for _ in range(100):
        for a in range(PARTS):
            gradient[a], step[a] = -exposures[a], 0
            for b in range(PARTS):
                curvature[a][b] = 0
        for i in range(count):
            rate = 1e-100
            for a in range(PARTS):
                rate += weights[a] * points[i].parts[a]
            rate = 1 / rate
            for a in range(PARTS):
                pull = points[i].count * points[i].parts[a] * rate
                gradient[a] += pull
                for b in range(PARTS):
                    curvature[a][b] += pull * points[i].parts[b] * rate
        for _sweep in range(2000):
            moved = 0
            for a in range(parts):
                pull = gradient[a]
                for b in range(parts):
                    pull -= curvature[a][b] * step[b]
                to_zero = -weights[a] - step[a]
                pull = max(pull / curvature[a][a], to_zero) if curvature[a][a] > 0 else to_zero
                step[a], moved = step[a] + pull, moved + pull * pull * curvature[a][a]
            if moved < 1e-10:
                break
        promised, length = 0, 1
        for a in range(parts):
            promised += gradient[a] * step[a]
        if promised < 1e-6:
            break
        while length > 1e-12:
            for a in range(PARTS):
                tried[a] = max(weights[a] + length * step[a], 0.0)
            value = log_likelihood(points, count, exposures, tried)
            if value >= best + 0.1 * length * promised:
                break
            length /= 2
        if not value > best:
            break
        best = value
        for a in range(PARTS):
            weights[a] = tried[a]
    return best


cdef void em_steps(
    const Point* points, Py_ssize_t count, const double* exposures, double* weights, int parts
) noexcept nogil:
    """Take two steps w_a ← (expected events due to part a) / exposures[a], as a start for `maximise`.

    They cross many orders of magnitude at once, where a Newton step only doubles a tiny weight.
    """
    cdef double events[PARTS]
    cdef double rate
    cdef Py_ssize_t i, a, _
    for _ in range(2):
        for a in range(PARTS):
            events[a] = 0
        for i in range(count):
            rate = 1e-300
            for a in range(PARTS):
                rate += weights[a] * points[i].parts[a]
            rate = points[i].count / rate
            for a in range(PARTS):
                events[a] += weights[a] * points[i].parts[a] * rate
        for a in range(parts):
            weights[a] = events[a] / exposures[a]


cdef double fit_link(
    const Point* points, Py_ssize_t count, const double* exposures, double* weights, double children
) noexcept nogil:
    """Maximise over all parts, from these `weights` of the others and a link with about so many `children`."""
    cdef Py_ssize_t a
    weights[LINK] = (children + 0.1) / exposures[LINK]
    for a in range(POOLED):
        weights[a] += 0.1
    em_steps(points, count, exposures, weights, PARTS)
    return maximise(points, count, exposures, weights, PARTS)


cdef double profile_bound(
    const Point* points, Py_ssize_t count, const double* exposures, const double* fitted, double best, int side
) noexcept nogil:
    """The link's weight below (`side` −1) or above (+1) the `fitted` one at which max ℓ has lost χ²₁(95%) / 2.

    √loss is nearly linear in √(weight · exposure), with a slope of at most about √2. So the secant method is used on
    those, within the bounds that it has found.
    """
    cdef double weights[PARTS]
    cdef double centre = sqrt(fitted[LINK] * exposures[LINK]), wanted = sqrt(HALF_CHI_SQUARE)
    cdef double near = 0, far = INFINITY, distance = wanted / sqrt(2), last = 0, last_root = 0, root, step
    cdef Py_ssize_t a, _
    for _ in range(40):
        distance = min(distance, centre) if side < 0 else distance
        for a in range(LINK):
            weights[a] = fitted[a] + (1e-3 if a < POOLED else 0)  # so that no event is impossible without the link
        weights[LINK] = (centre + side * distance) ** 2 / exposures[LINK]
        em_steps(points, count, exposures, weights, LINK)
        root = sqrt(max(best - maximise(points, count, exposures, weights, LINK), 0.0))
        if fabs(root - wanted) < PROFILE_TOLERANCE or (root < wanted and weights[LINK] == 0):
            break
        near, far = (distance, far) if root < wanted else (near, distance)
        step = (wanted - root) * (distance - last) / (root - last_root) if root != last_root else INFINITY
        last, last_root, distance = distance, root, distance + step
        if not near < distance < min(far, 16 * last):
            distance = (near + far) / 2 if far < INFINITY else 4 * last
    return weights[LINK]
