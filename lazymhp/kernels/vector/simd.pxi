# What every vector kernel starts from: the operations of simd.h, and the tables of training/parameters.py.

from libc.string cimport memcpy, memset

from lazymhp.kernels.parallel cimport Work, parallel_for

include "../buffers.pxi"

cdef extern from "simd.h" nogil:
    # Cython takes it for a float, and so passes + - * / through to the C compiler's vector operators.
    ctypedef float vec
    ctypedef struct wide:
        pass
    enum: LANES, ONE_BLOCK, FEW_BLOCKS, MANY_BLOCKS

    vec splat(float value)
    vec load(const float* source)
    void store(float* target, vec value)
    vec load_flags(const uint8_t* source)
    void store_first(float* target, vec value, int count)
    vec load_row(const float* row, int at, int stride)
    void store_row(float* row, int at, int stride, vec value)
    vec decode_step(vec point, const uint8_t* row, int at, int stride)
    vec encode_step(vec step, vec point, uint8_t* row, int at, int stride)
    vec if_above(vec left, vec right, vec yes, vec no)
    vec at_least(vec value, vec bound)
    vec at_most(vec value, vec bound)
    vec first_lanes(vec value, float count)
    float lane_sum(vec value)
    vec lane_sums(const vec* rows)
    int block_form(int timescales)
    vec spread(const float* by_block, const int32_t* lane_block, int form)
    vec exp_minus(vec x)
    vec one_less_exp_minus(vec x)
    vec split_twos(vec x, vec* twos)
    vec logarithm(vec x)
    void log_one_plus(double* values)
    vec uniform(uint64_t key, uint32_t first)
    wide widen(vec value)
    vec shortfall(const double* values, double bound)
    wide wide_product(wide left, wide right)
    wide wide_times(wide value, double factor)
    void accumulate(double* sums, wide value)
    void add_lanes(double* sums, const double* lanes)
    vec less_product(vec high, vec low, vec left, vec right)
    void prefetch(const float* address)
    uint64_t flush_denormals()
    void set_float_mode(uint64_t mode)

cdef enum:
    LINE = 16  # floats in a cache line, and in the widest vector

# The four kinds of parameter, or their gains: a row for each entity. Mirrors `Tables` in Python.
cdef struct Tables:
    float* base_rate  # D
    float* self_excitation  # D × K
    float* susceptibility  # D × stride
    float* influence  # D × stride

# Mirrors `Shape` in Python.
cdef struct Shape:
    int dim
    int stride  # dim, rounded up to a multiple of 8 that the walks have code for
    int width  # dim, rounded up to 16: the length of vectors that have a value for each factor
    int timescales
    const int32_t* block  # width: the timescale of each factor


cdef Tables tables_of(source) except *:
    return Tables(
        floats(source.base_rate), floats(source.self_excitation), floats(source.susceptibility),
        floats(source.influence),
    )


cdef Shape shape_of(source) except *:
    return Shape(source.dim, source.stride, source.width, source.timescales, ints(source.lane_block))


cdef inline void prefetch_row(const float* row, int stride) noexcept nogil:
    cdef int line
    for line in range((stride + LINE - 1) // LINE):
        prefetch(row + line * LINE)


cdef inline void add_to_row(float* row, int at, int stride, vec value) noexcept nogil:
    store_row(row, at, stride, load_row(row, at, stride) + value)


cdef inline int vectors_in(int stride) noexcept nogil:
    return (stride + LANES - 1) // LANES
