# A model as the float64 kernels read it: `Process` in scoring/adjacency/operator.py.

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

include "calendar.pxi"

cdef struct Process:
    Py_ssize_t entities, dim, timescales, own_width
    const double* own  # for each entity: μ, then s and out for each timescale, then μ by mode if there is a clock
    const void* susceptibility
    const void* influence
    bint is_single  # those two are float32
    const double* decays
    const int64_t* blocks  # timescale k has the factors blocks[k]:blocks[k + 1]
    Clock clock
    const double* mode_totals  # Σ μ by mode
    const double* multipliers  # classes × K
    bint once
    const int64_t* pair_starts  # for each target; NULL without pairs
    const int32_t* pair_sources
    const double* pair_weights  # pairs × K


cdef Process process_of(source) except *:
    u, v, terms = source.susceptibility, source.influence, source.terms
    cdef int size = u.itemsize
    return Process(
        len(u), u.shape[1], len(source.decays), source.own.shape[1], doubles(source.own), address(u, True, size),
        address(v, True, size), size == 4, doubles(source.decays), longs(source.blocks), clock_of(terms.clock),
        doubles(terms.mode_totals), doubles(terms.multipliers), terms.once, longs(terms.pair_starts),
        ints(terms.pair_sources), doubles(terms.pair_weights),
    )


cdef inline const double* own_row(const Process* p, Py_ssize_t x) noexcept nogil:
    return p.own + x * p.own_width


cdef inline const double* mode_rates(const Process* p, Py_ssize_t x) noexcept nogil:
    """Without a clock, μ is the one mode."""
    return own_row(p, x) + (1 + 2 * p.timescales if p.own_width > 1 + 2 * p.timescales else 0)


cdef inline double multiplier(const Process* p, const int32_t* classes, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
    """e[j,k]."""
    return 1 if classes == NULL else p.multipliers[classes[j] * p.timescales + k]


cdef inline Py_ssize_t find_pair(const Process* p, Py_ssize_t x, Py_ssize_t y) noexcept nogil:
    """The pair from y to x, or -1."""
    cdef Py_ssize_t first = p.pair_starts[x], last = p.pair_starts[x + 1], middle
    while first < last:
        middle = (first + last) // 2
        if p.pair_sources[middle] < y:
            first = middle + 1
        else:
            last = middle
    return first if first < p.pair_starts[x + 1] and p.pair_sources[first] == y else -1


cdef inline double base_rate(const Process* p, Py_ssize_t x) noexcept nogil:
    return own_row(p, x)[0]


cdef inline double self_excitation(const Process* p, Py_ssize_t x, Py_ssize_t k) noexcept nogil:
    return own_row(p, x)[1 + k]


cdef inline double offspring(const Process* p, Py_ssize_t y, Py_ssize_t k) noexcept nogil:
    return own_row(p, y)[1 + p.timescales + k]


cdef inline double children_through(double largest, double rest, double u, double v) noexcept nogil:
    """v[y,f] · Σ_{x≠y} u[x,f], from the column's largest value and the sum of its others, so it cannot cancel."""
    return (rest + (largest - u)) * v


cdef inline void fetch_rows(const Process* p, Py_ssize_t x) noexcept nogil:
    cdef Py_ssize_t size = p.dim * (4 if p.is_single else 8)
    prefetch(own_row(p, x), p.own_width * sizeof(double))
    prefetch(<const char*>p.susceptibility + x * size, size)
    prefetch(<const char*>p.influence + x * size, size)


cdef inline double fade(double exponent) noexcept nogil:
    return exp(-exponent) if exponent < 708 else 0.0
