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

cdef struct Process:
    Py_ssize_t entities, dim, timescales
    const double* own  # for each entity: μ, then s and out for each timescale
    const void* susceptibility
    const void* influence
    bint is_single  # those two are float32
    const double* decays
    const int64_t* blocks  # timescale k has the factors blocks[k]:blocks[k + 1]


cdef Process process_of(source) except *:
    u, v = source.susceptibility, source.influence
    cdef int size = u.itemsize
    return Process(
        len(u), u.shape[1], len(source.decays), doubles(source.own), address(u, True, size), address(v, True, size),
        size == 4, doubles(source.decays), longs(source.blocks),
    )


cdef inline const double* own_row(const Process* p, Py_ssize_t x) noexcept nogil:
    return p.own + x * (1 + 2 * p.timescales)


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
    prefetch(own_row(p, x), (1 + 2 * p.timescales) * sizeof(double))
    prefetch(<const char*>p.susceptibility + x * size, size)
    prefetch(<const char*>p.influence + x * size, size)


cdef inline double fade(double exponent) noexcept nogil:
    return exp(-exponent) if exponent < 708 else 0.0
