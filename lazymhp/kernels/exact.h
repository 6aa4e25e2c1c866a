/* What the float64 kernels need and Cython cannot say. */
#include <stddef.h>

/* The one place where additions may be reordered, so that they fill vectors. */
static inline double total(const double *terms, ptrdiff_t count) {
    double lanes[8] = {0}, sum = 0;
    ptrdiff_t i = 0;
    for (; i + 8 <= count; i += 8) {
#pragma omp simd
        for (int lane = 0; lane < 8; lane++) lanes[lane] += terms[i + lane];
    }
    for (; i < count; i++) sum += terms[i];
    return sum + (((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7])));
}

/* The empty asm keeps GCC from dropping a caller that does nothing but prefetch. */
static inline void prefetch(const void *address, ptrdiff_t size) {
    const char *bytes = (const char *)address;
    for (ptrdiff_t offset = 0; offset < size; offset += 64) __builtin_prefetch(bytes + offset);
    __builtin_prefetch(bytes + size - 1);
    __asm__ volatile("");
}

/* Results below 1e-308 become zero, in this thread only. Inputs are still read exactly. */
#ifdef __SSE2__
#include <xmmintrin.h>
static inline unsigned flush_denormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | _MM_FLUSH_ZERO_ON);
    return mode;
}
static inline void restore_denormals(unsigned mode) { _mm_setcsr(mode); }
#else
static inline unsigned flush_denormals(void) { return 0; }
static inline void restore_denormals(unsigned mode) { (void)mode; }
#endif
