# A model as the float64 kernels read it: `KernelModel` in scoring/adjacency/operator.py.

cimport cython
from cython cimport floating
from libc.math cimport exp, expm1, log

include "../buffers.pxi"

cdef extern from "exact.h" nogil:
    double total(const double* terms, Py_ssize_t count)
    double dot(const void* left, const void* right, Py_ssize_t count)  # of floats or of doubles
    void prefetch(const void* address, Py_ssize_t size)
    unsigned flush_denormals()
    void restore_denormals(unsigned mode)

include "background.pxi"

# `LinkLists` there. `starts` is NULL if there are none.
cdef struct LinkLists:
    const int64_t* starts
    const int32_t* others
    const double* weights

cdef struct KernelModel:
    Py_ssize_t entities, dim, timescales, scalars_width
    const double* scalars
    const void* susceptibility
    const void* influence
    bint is_single  # those two are float32, and not float64
    const double* decays
    const int64_t* blocks
    Background background
    const double* mode_totals
    const double* multipliers
    double frailty_shape
    bint has_risk_set
    LinkLists incoming, outgoing


cdef LinkLists lists_of(source) except *:
    if source is None:
        return LinkLists(NULL, NULL, NULL)
    return LinkLists(longs(source.starts), ints(source.others), doubles(source.weights))


cdef KernelModel model_of(source) except *:
    u, v, terms = source.susceptibility, source.influence, source.terms
    cdef int size = u.itemsize
    return KernelModel(
        len(u), u.shape[1], len(source.decays), source.scalars.shape[1], doubles(source.scalars),
        address(u, True, size), address(v, True, size), size == 4, doubles(source.decays), longs(source.blocks),
        background_of(terms.backgrounds), doubles(terms.mode_totals), doubles(terms.multipliers), terms.frailty_shape,
        terms.has_risk_set, lists_of(terms.incoming), lists_of(terms.outgoing),
    )


cdef inline const double* scalars_of(const KernelModel* p, Py_ssize_t x) noexcept nogil:
    return p.scalars + x * p.scalars_width


cdef inline const double* mixes_of(const KernelModel* p, Py_ssize_t x) noexcept nogil:
    """The entity's row of `BackgroundProduct.entity_factors`, which only a model with a background term has."""
    return scalars_of(p, x) + 1 + 2 * p.timescales


cdef inline const double* topic_mix(const KernelModel* p, Py_ssize_t x) noexcept nogil:
    return mixes_of(p, x) + p.background.modes + p.background.curves


cdef inline double background_rate(const KernelModel* p, Py_ssize_t x, const double* values) noexcept nogil:
    """The background of x before its topic's factor, if the combined modes have these values."""
    if p.background.varies:
        return entity_background(&p.background, mixes_of(p, x), values)
    return scalars_of(p, x)[0] * values[0]


cdef inline double topic_factor(const KernelModel* p, Py_ssize_t x, const double* weights) noexcept nogil:
    """Σ_z weights[z] · mix″[x,z]."""
    return dot(topic_mix(p, x), weights, p.background.topics) if p.background.varies else 1


cdef inline const double* multipliers_of(const KernelModel* p, const int32_t* classes, Py_ssize_t j) noexcept nogil:
    """e[j,k] of event j for each timescale. `classes` is NULL if there is only one."""
    return p.multipliers if classes == NULL else p.multipliers + classes[j] * p.timescales


cdef inline Py_ssize_t find_link(const LinkLists* lists, Py_ssize_t x, Py_ssize_t other) noexcept nogil:
    """The number of x's link with the other entity, or -1 if there is none."""
    cdef Py_ssize_t first = lists.starts[x], last = lists.starts[x + 1], middle
    while first < last:
        middle = (first + last) // 2
        if lists.others[middle] < other:
            first = middle + 1
        else:
            last = middle
    return first if first < lists.starts[x + 1] and lists.others[first] == other else -1


cdef inline double self_excitation(const KernelModel* p, Py_ssize_t x, Py_ssize_t k) noexcept nogil:
    return scalars_of(p, x)[1 + k]


cdef inline double offspring(const KernelModel* p, Py_ssize_t y, Py_ssize_t k) noexcept nogil:
    """out[y,k] = Σ_x (A_k + S_k)[x,y]."""
    return scalars_of(p, y)[1 + p.timescales + k]


cdef inline double children_through(double largest, double rest, double u, double v) noexcept nogil:
    """v[y,f] · Σ_{x≠y} u[x,f], from the column's largest value and the sum of its others, so it cannot cancel."""
    return (rest + (largest - u)) * v


cdef inline void prefetch_rows(const KernelModel* p, Py_ssize_t x) noexcept nogil:
    cdef Py_ssize_t size = p.dim * (4 if p.is_single else 8)
    prefetch(scalars_of(p, x), p.scalars_width * sizeof(double))
    prefetch(<const char*>p.susceptibility + x * size, size)
    prefetch(<const char*>p.influence + x * size, size)


cdef inline double fade(double exponent) noexcept nogil:
    """exp(−exponent), and 0 where that would be denormal."""
    return exp(-exponent) if exponent < 708 else 0.0


cdef inline double one_less(double left, double x) noexcept nogil:
    """1 − exp(−x) to 1e-14 of itself, given left = exp(−x). Where the subtraction would cancel, it is the series."""
    if x > 0.02:
        return 1 - left
    return x * (1 - x * (1.0 / 2 - x * (1.0 / 6 - x * (1.0 / 24 - x * (1.0 / 120 - x * (1.0 / 720))))))
