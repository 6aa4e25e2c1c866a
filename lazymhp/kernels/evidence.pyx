"""The likelihood ratio of each link, and the interval of its weight (analysis/evidence/README.md).

At the target's events, the rate is a sum of four parts with weights of 0 or more: the background; the rest of the
model, with the link at its usual weight; the pooled excitation of all entities; and the source's own excitation. The
ratio is between the best weights with the last part and the best without.
"""

from libc.math cimport INFINITY, exp, expm1, fabs, log, sqrt
from libc.stdlib cimport free, malloc

from lazymhp.kernels.parallel cimport Work, parallel_for

include "buffers.pxi"
include "rate_parts.pxi"
include "sorted_search.pxi"

cdef enum:
    # These two trade the sampling error of a ratio against time.
    SAMPLE = 512  # the target's events that stand for all those that the source does not reach
    RESAMPLE_FACTOR = 32  # a borderline ratio is computed again from so many times as large a sample

# A ratio between these is borderline: outside, sampling error is unlikely to change whether the link passes.
cdef double BORDERLINE_LOW = 4
cdef double BORDERLINE_HIGH = 100
# An event is not reached if a link with one expected child would give less than this share of its rate.
cdef double NEGLIGIBLE = 1e-7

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
    bint has_pooled  # whether the pooled excitation is a part of the rate
    bint wants_intervals
    bint ran_out  # of memory


cdef inline double kernel_mass(const LinkTests* job, Py_ssize_t h, double time, Py_ssize_t k) noexcept nogil:
    """W: the part of kernel k of an event at `time` that falls inside the window of sequence h."""
    cdef double lead = max(job.start[h] - time, 0.0)
    return -exp(-job.decays[k] * lead) * expm1(-job.decays[k] * (job.end[h] - time - lead))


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
                j = first_at_least(job.sequence, j, last_source, h)
            else:
                i = first_at_least(job.sequence, i, last, job.sequence[j])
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


cdef struct LinkFit:  # the target's events, as the fit of one link sees them
    Point* points
    Py_ssize_t count
    double exposures[PARTS]
    double children  # that the model expects of the link


cdef void gather_points(
    const LinkTests* job, Py_ssize_t link, int64_t sample, LinkFit* fit, int64_t* reached, double* mix
) noexcept nogil:
    """Fill in `fit`. If the source reaches none of the target's events, it gets only the link's exposure.

    Of the target's events that the source does not reach, about `sample` evenly spaced ones stand for all.
    """
    cdef Py_ssize_t timescales = job.timescales, x = job.targets[link], y = job.sources[link], count, met, k, a, c
    cdef const double* own = job.exposures + x * (2 + timescales)
    cdef const double* sums = job.sums + x * (3 + timescales)
    cdef double* exposures = fit.exposures
    cdef Point* points = fit.points
    cdef double left[PARTS]  # of `sums`, for the events that no point stands for
    cdef double* mass = mix + 2 * timescales
    cdef double weight = 0, others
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
    exposures[BACKGROUND], exposures[REST], fit.count, fit.children = own[0], own[1], 0, 0
    for k in range(timescales):
        exposures[LINK] += mix[k] * mass[k]
        exposures[REST] -= (job.weights[link * timescales + k] - job.usual[link * timescales + k]) * mass[k]
    if met == 0:
        return
    for c in range(met):
        fit.children += weight * points[c].parts[LINK]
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
        # An interval is for the link's whole weight, so there the source must leave the pooled excitation.
        points[c].parts[POOLED] -= points[c].parts[LINK] * job.wants_intervals
        points[c].parts[POOLED] = max(points[c].parts[POOLED], 0.0) * job.has_pooled
    exposures[POOLED] -= exposures[LINK] * job.wants_intervals
    for a in range(PARTS):
        exposures[a] -= left[a] if others > sample and a < LINK else 0
        exposures[a] = max(exposures[a], 1e-9 * (own[0] + own[1] if a < POOLED else fabs(exposures[a])) + 1e-300)
    fit.count = count


cdef void start_weights(const LinkFit* fit, double* weights) noexcept nogil:
    """The model's own background and rest, with the link's children given to the pooled excitation."""
    weights[BACKGROUND], weights[REST], weights[LINK] = 1, 1, 0
    weights[POOLED] = (fit.children + 0.1) / fit.exposures[POOLED]
    em_steps(fit.points, fit.count, fit.exposures, weights, LINK)


cdef double likelihood_ratio(const LinkFit* fit) noexcept nogil:
    """max ℓ with the link's part, less max ℓ without it."""
    cdef double weights[PARTS]
    if fit.count == 0:
        return 0
    start_weights(fit, weights)
    cdef double without = maximise(fit.points, fit.count, fit.exposures, weights, LINK)
    cdef double gain = fit_link(fit.points, fit.count, fit.exposures, weights, fit.children) - without
    return gain if gain > 0 and weights[LINK] > 0 else 0


cdef void weight_interval(const LinkFit* fit, double* bounds) noexcept nogil:
    """The weights of the link at which max ℓ is within χ²₁(95%) / 2 of its best."""
    cdef double weights[PARTS]
    if fit.count == 0:  # then ℓ = −weight · exposure
        bounds[0], bounds[1] = 0, HALF_CHI_SQUARE / fit.exposures[LINK] if fit.exposures[LINK] > 0 else INFINITY
        return
    start_weights(fit, weights)
    cdef double best = fit_link(fit.points, fit.count, fit.exposures, weights, fit.children)
    bounds[0] = profile_bound(fit.points, fit.count, fit.exposures, weights, best, -1)
    bounds[1] = profile_bound(fit.points, fit.count, fit.exposures, weights, best, 1)


cdef void run_link_test(LinkTests* job, Py_ssize_t link, int _thread) noexcept nogil:
    cdef int64_t events = job.firsts[job.targets[link] + 1] - job.firsts[job.targets[link]] + 1
    cdef int64_t* reached = <int64_t*> malloc(events * sizeof(int64_t))
    cdef double* mix = <double*> malloc(3 * job.timescales * sizeof(double))
    cdef double* results = job.results + 2 * link
    cdef LinkFit fit
    fit.points = <Point*> malloc(events * sizeof(Point))
    if fit.points == NULL or reached == NULL or mix == NULL:
        job.ran_out = True
    elif job.wants_intervals:
        gather_points(job, link, SAMPLE, &fit, reached, mix)
        weight_interval(&fit, results)
    else:
        gather_points(job, link, SAMPLE, &fit, reached, mix)
        results[0], results[1] = fit.children, likelihood_ratio(&fit)
        if events > SAMPLE and BORDERLINE_LOW < results[1] < BORDERLINE_HIGH:
            gather_points(job, link, RESAMPLE_FACTOR * SAMPLE, &fit, reached, mix)
            results[1] = likelihood_ratio(&fit)
    free(fit.points)
    free(reached)
    free(mix)


cdef run_link_tests(data, targets, sources, weights, usual, bint has_pooled, bint wants_intervals, int threads):
    results = np.zeros((len(targets), 2))
    cdef LinkTests job = LinkTests(
        len(data.decays), data.has_risk_set, doubles(data.decays), doubles(data.multipliers), doubles(data.start),
        doubles(data.end), doubles(data.frailty), longs(data.firsts), ints(data.sequence), doubles(data.time),
        ints(data.classes), ints(data.target_row), doubles(data.rates), doubles(data.backgrounds),
        doubles(data.pooled_excitation), doubles(data.source_exposure), doubles(data.exposures), doubles(data.sums),
        ints(targets), ints(sources), doubles(weights), doubles(usual), doubles(results), has_pooled, wants_intervals,
        False,
    )
    parallel_for(<Work>run_link_test, &job, len(targets), threads, 8)
    if job.ran_out:
        raise MemoryError
    return results


def link_statistics(data, targets, sources, weights, usual, int threads):
    """Return links × 2: each link's expected children, and its log-likelihood ratio.

    `data` is a `LinkTestData`, which numbers the `targets` and `sources`. `weights` and `usual` are links × K.
    If `usual` is None, the link is tested against a weight of zero, and without the pooled excitation.
    """
    null_weights = np.zeros_like(weights) if usual is None else usual
    return run_link_tests(data, targets, sources, weights, null_weights, usual is not None, False, threads)


def weight_intervals(data, targets, sources, weights, int threads):
    """Return links × 2: the 95% profile-likelihood interval of each link's weight, at the delays of `weights`."""
    return run_link_tests(data, targets, sources, weights, np.zeros_like(weights), True, True, threads)
