"""What the processor offers."""

cdef extern from *:
    """
    #ifdef __x86_64__
    #define HAS(feature) __builtin_cpu_supports(feature)
    #else
    #define HAS(feature) 0
    #endif
    #define RUNS_AVX2 (HAS("avx2") && HAS("fma"))
    #define RUNS_AVX512 (RUNS_AVX2 && HAS("avx512f") && HAS("avx512dq") && HAS("avx512vl") && HAS("avx512bw"))
    """
    bint RUNS_AVX2, RUNS_AVX512

# The vector paths that this processor can run, narrowest first.
VECTOR_PATHS = ("baseline",) + (("avx2",) if RUNS_AVX2 else ()) + (("avx512",) if RUNS_AVX512 else ())
