"""The likelihood ratio of each link (analysis/evidence/README.md).

At the target's events, the rate is a sum of four parts with weights of 0 or more: the background; the rest of the
model, with the link at its usual weight; the pooled excitation of all entities; and the source's own excitation. The
ratio is between the best weights with the last part and the best without.
"""

from libc.math cimport exp, expm1, fabs, log
from libc.stdlib cimport free, malloc

from lazymhp.kernels.parallel cimport Work, parallel_for

include "buffers.pxi"

cdef enum:
    BACKGROUND, REST, POOLED, LINK
    PARTS
    # These two trade the sampling error of a ratio against time.
    SAMPLE = 512  # the target's events that stand for all those that the source does not reach
    RESAMPLE_FACTOR = 32  # a borderline ratio is computed again from so many times as large a sample

# A ratio between these is borderline: outside, sampling error is unlikely to change whether the link passes.
cdef double BORDERLINE_LOW = 4
cdef double BORDERLINE_HIGH = 100
# An event is not reached if a link with one expected child would give less than this share of its rate.
cdef double NEGLIGIBLE = 1e-7

cdef struct Point:  # one event of the target
    double parts[PARTS]  # divided by the model's rate
    double count  # the events that it stands for

cdef struct LinkTests:  # the fields of `LinkTestData` in analysis/evidence/link_test_data.py, then the links
    Py_ssize_t timescales
    bint has_risk_set
    const double* decays
    const double* multipliers
    # For each sequence:
    const double* start
    const double* end
    const double* frailty
    # The entities' events, one entity after the other:
    const int64_t* firsts
    const int32_t* sequence
    const double* time
    const int32_t* classes
    const int32_t* target_row  # in the next three, for a target's event
    const double* rates  # NaN for history
    const double* backgrounds
    const double* pooled_excitation
    # For each entity:
    const double* source_exposure
    const double* exposures  # of the background, of all the rest, and of the pooled_excitation by timescale
    const double* sums  # of those parts over its events, each divided by the rate; then the number of those
    # For each link:
    const int32_t* targets
    const int32_t* sources
    const double* weights
    const double* usual
    double* results
    bint ran_out  # of memory


cdef inline double kernel_mass(const LinkTests* job, Py_ssize_t h, double time, Py_ssize_t k) noexcept nogil:
    """W: the part of kernel k of an event at `time` that falls inside the window of sequence h."""
    cdef double lead = max(job.start[h] - time, 0.0)
    return -exp(-job.decays[k] * lead) * expm1(-job.decays[k] * (job.end[h] - time - lead))


cdef inline int64_t first_in(const LinkTests* job, int64_t first, int64_t last, int32_t h) noexcept nogil:
    """The first of the events first:last that is in sequence h or a later one."""
    cdef int64_t step = 1, middle
    while first + step < last and job.sequence[first + step] < h:
        first, step = first + step, 2 * step
    last = min(last, first + step)
    while first < last:
        middle = (first + last) // 2
        if job.sequence[middle] < h:
            first = middle + 1
        else:
            last = middle
    return first


cdef inline Point point_at(
    const LinkTests* job, int64_t i, const double* mix, double kernel, double excess
) noexcept nogil:
    """The four parts of the rate at the target's event i, each divided by the model's rate.

    `kernel` is the source's excitation there, and `excess` what the link adds beyond its usual weight.
    """
    cdef Py_ssize_t k, target_row = job.target_row[i]
    cdef double inverse = 1 / job.rates[target_row]
    cdef Point point
    point.parts[BACKGROUND], point.parts[LINK], point.count = job.backgrounds[target_row] * inverse, kernel * inverse, 1
    point.parts[REST], point.parts[POOLED] = max(1 - point.parts[BACKGROUND] - excess * inverse, 0.0), 0
    for k in range(job.timescales):
        point.parts[POOLED] += mix[k] * job.pooled_excitation[target_row * job.timescales + k] * inverse
    return point


cdef Py_ssize_t reached_points(
    const LinkTests* job, Py_ssize_t link, const double* mix, double* r, double* mass, Point* points, int64_t* reached
) noexcept nogil:
    """Fill `points` for the target's events that the source excites, and return their number.

    `reached` gets their positions. With a risk set, the source's exposure `mass` (K) loses what falls after the
    target's event. `r` is scratch for the source's faded count on each timescale.
    """
    cdef Py_ssize_t k, count = 0, timescales = job.timescales
    cdef int64_t i = job.firsts[job.targets[link]], last = job.firsts[job.targets[link] + 1]
    cdef int64_t j = job.firsts[job.sources[link]], last_source = job.firsts[job.sources[link] + 1]
    cdef const double* weights = job.weights + link * timescales
    cdef const double* usual = job.usual + link * timescales
    cdef double now, kernel, excess, later, part, exposure = 0
    cdef int32_t h
    for k in range(timescales):
        exposure += mix[k] * mass[k]
    while i < last and j < last_source:
        h = job.sequence[i]
        if job.sequence[j] != h:
            if job.sequence[j] < h:
                j = first_in(job, j, last_source, h)
            else:
                i = first_in(job, i, last, job.sequence[j])
            continue
        now, later = job.time[j], max(job.time[i], job.time[j])
        for k in range(timescales):
            r[k] = 0
            if job.has_risk_set:
                mass[k] -= (
                    job.frailty[h] * job.multipliers[job.classes[j] * timescales + k]
                    * exp(-job.decays[k] * (later - now)) * kernel_mass(job, h, later, k)
                )
        while i < last and job.sequence[i] == h:
            while j < last_source and job.sequence[j] == h and job.time[j] < job.time[i]:
                for k in range(timescales):
                    r[k] = r[k] * exp(-job.decays[k] * (job.time[j] - now))
                    r[k] += job.multipliers[job.classes[j] * timescales + k]
                now, j = job.time[j], j + 1
            kernel, excess = 0, 0
            for k in range(timescales if job.time[i] > now else 0):
                part = job.decays[k] * r[k] * exp(-job.decays[k] * (job.time[i] - now))
                kernel, excess = kernel + mix[k] * part, excess + (weights[k] - usual[k]) * part
            if max(kernel / exposure, fabs(excess)) > NEGLIGIBLE * job.rates[job.target_row[i]]:
                points[count], reached[count] = point_at(job, i, mix, kernel, excess), i
                count += 1
            i += 1
    return count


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


cdef void likelihood_ratio(
    const LinkTests* job, Py_ssize_t link, int64_t sample, Point* points, int64_t* reached, double* mix
) noexcept nogil:
    """Write a link's expected children, and max ℓ with its part less max ℓ without, to `job.results`.

    Of the target's events that the source does not reach, about `sample` evenly spaced ones stand for all.
    """
    cdef Py_ssize_t timescales = job.timescales, x = job.targets[link], y = job.sources[link], count, met, k, a, c
    cdef const double* own = job.exposures + x * (2 + timescales)
    cdef const double* sums = job.sums + x * (3 + timescales)
    cdef double exposures[PARTS]
    cdef double left[PARTS]  # of `sums`, for the events that no point stands for
    cdef double weights[PARTS]
    cdef double* mass = mix + 2 * timescales
    cdef double weight = 0, children = 0, others, without, gain
    cdef int64_t i, first = job.firsts[x], events = job.firsts[x + 1] - first
    exposures[POOLED], exposures[LINK], left[BACKGROUND], left[REST], left[POOLED] = 0, 0, sums[0], sums[1], 0
    for k in range(timescales):
        weight += job.weights[link * timescales + k]
    for k in range(timescales):
        mix[k] = job.weights[link * timescales + k] / weight
        exposures[POOLED] += mix[k] * own[2 + k]
        mass[k] = job.source_exposure[y * timescales + k]
        left[POOLED] += mix[k] * sums[2 + k]
    count = met = reached_points(job, link, mix, mix + timescales, mass, points, reached)
    if met == 0:
        return
    exposures[BACKGROUND], exposures[REST] = own[0], own[1]
    for k in range(timescales):
        exposures[LINK] += mix[k] * mass[k]
        exposures[REST] -= (job.weights[link * timescales + k] - job.usual[link * timescales + k]) * mass[k]
    for c in range(met):
        children += weight * points[c].parts[LINK]
        left[REST] += points[c].parts[REST] + points[c].parts[BACKGROUND] - 1
    others, c = sums[2 + timescales] - met, 0
    for a in range(events if others <= sample else min(events, <int64_t>(sample * events / others))):
        i = first + (a if others <= sample else a * events // min(events, <int64_t>(sample * events / others)))
        while c < met and reached[c] < i:
            c += 1
        if job.rates[job.target_row[i]] > 0 and not (c < met and reached[c] == i):
            points[count] = point_at(job, i, mix, 0, 0)
            count += 1
    # A sample stands for the others. What it misses of their sums is known, and is made up in the exposures.
    for c in range(count):
        points[c].count = 1 if c < met else others / (count - met)
        for a in range(LINK):
            left[a] -= points[c].count * points[c].parts[a]
    for a in range(PARTS):
        exposures[a] -= left[a] if others > sample and a < LINK else 0
        exposures[a] = max(exposures[a], 1e-9 * (own[0] + own[1] if a < POOLED else fabs(exposures[a])) + 1e-300)
        weights[a] = 1 if a < POOLED else (children + 0.1) / exposures[a] if a == POOLED else 0
    em_steps(points, count, exposures, weights, LINK)
    without = maximise(points, count, exposures, weights, LINK)
    weights[LINK] = (children + 0.1) / exposures[LINK]
    for a in range(POOLED):
        weights[a] += 0.1
    em_steps(points, count, exposures, weights, PARTS)
    job.results[2 * link] = children
    gain = maximise(points, count, exposures, weights, PARTS) - without
    job.results[2 * link + 1] = gain if gain > 0 and weights[LINK] > 0 else 0


cdef void run_link_test(LinkTests* job, Py_ssize_t link, int _thread) noexcept nogil:
    cdef int64_t events = job.firsts[job.targets[link] + 1] - job.firsts[job.targets[link]] + 1
    cdef Point* points = <Point*> malloc(events * sizeof(Point))
    cdef int64_t* reached = <int64_t*> malloc(events * sizeof(int64_t))
    cdef double* mix = <double*> malloc(3 * job.timescales * sizeof(double))
    if points == NULL or reached == NULL or mix == NULL:
        job.ran_out = True
    else:
        likelihood_ratio(job, link, SAMPLE, points, reached, mix)
        if events > SAMPLE and BORDERLINE_LOW < job.results[2 * link + 1] < BORDERLINE_HIGH:
            likelihood_ratio(job, link, RESAMPLE_FACTOR * SAMPLE, points, reached, mix)
    free(points)
    free(reached)
    free(mix)


def link_statistics(data, targets, sources, weights, usual, int threads):
    """Return links × 2: each link's expected children, and its log-likelihood ratio.

    `data` is a `LinkTestData`, which numbers the `targets` and `sources`. `weights` and `usual` are links × K.
    """
    results = np.zeros((len(targets), 2))
    cdef LinkTests job = LinkTests(
        len(data.decays), data.has_risk_set, doubles(data.decays), doubles(data.multipliers), doubles(data.start),
        doubles(data.end), doubles(data.frailty), longs(data.firsts), ints(data.sequence), doubles(data.time),
        ints(data.classes), ints(data.target_row), doubles(data.rates), doubles(data.backgrounds),
        doubles(data.pooled_excitation), doubles(data.source_exposure), doubles(data.exposures), doubles(data.sums),
        ints(targets), ints(sources), doubles(weights), doubles(usual), doubles(results), False,
    )
    parallel_for(<Work>run_link_test, &job, len(targets), threads, 8)
    if job.ran_out:
        raise MemoryError
    return results
