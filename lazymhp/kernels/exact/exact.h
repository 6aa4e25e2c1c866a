/* What the float64 kernels need and Cython cannot say. */
#include <stddef.h>

#define STEP static inline __attribute__((always_inline))

typedef double four_doubles __attribute__((vector_size(32)));
#define FOUR(row, i) ((four_doubles){(row)[i], (row)[(i) + 1], (row)[(i) + 2], (row)[(i) + 3]})

/* Returns the sum of `term` over i, where `four` is four terms at once. The order of the additions is fixed. */
#define RETURN_SUM(count, four, term)                               \
    four_doubles even = {0}, odd = {0};                             \
    double tail = 0;                                                \
    ptrdiff_t i = 0;                                                \
    while (i + 8 <= (count)) {                                      \
        even += four, i += 4;                                       \
        odd += four, i += 4;                                        \
    }                                                               \
    for (; i < (count); i++) tail += term;                          \
    even += odd;                                                    \
    return tail + ((even[0] + even[2]) + (even[1] + even[3]))

STEP double total(const double *terms, ptrdiff_t count) { RETURN_SUM(count, FOUR(terms, i), terms[i]); }

#define DEFINE_DOT(name, left_type, right_type)                                               \
    STEP double name(const left_type *left, const right_type *right, ptrdiff_t count) { \
        RETURN_SUM(count, FOUR(left, i) * FOUR(right, i), (double)left[i] * right[i]);        \
    }
DEFINE_DOT(dot_floats, float, float)
DEFINE_DOT(dot_mixed, float, double)
DEFINE_DOT(dot_doubles, double, double)
#define dot(left, right, count) \
    _Generic(*(left), float: _Generic(*(right), float: dot_floats, double: dot_mixed), double: dot_doubles)(left, right, count)

/* The empty asm keeps GCC from dropping a caller that does nothing but prefetch. */
STEP void prefetch(const void *address, ptrdiff_t size) {
    const char *bytes = (const char *)address;
    for (ptrdiff_t offset = 0; offset < size - 1; offset += 64) __builtin_prefetch(bytes + offset, 0, 2);
    __builtin_prefetch(bytes + size - 1, 0, 2);
    __asm__ volatile("");
}

/* Results below 1e-308 become zero, in this thread only. Inputs are still read exactly. */
#ifdef __SSE2__
#include <xmmintrin.h>
STEP unsigned flush_denormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
    return mode;
}
STEP void restore_denormals(unsigned mode) { _mm_setcsr(mode); }
#else
STEP unsigned flush_denormals(void) { return 0; }
STEP void restore_denormals(unsigned mode) { (void)mode; }
#endif
