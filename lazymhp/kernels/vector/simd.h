/* One vector of floats, as wide as this build's flags allow. GCC and Clang compile the operators;
 * intrinsics stand only where they have no operator, and each has a portable form. */
#include <stdint.h>
#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__x86_64__)
#include <xmmintrin.h>
#endif

#if defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX2__)
#define LANES 8
#else
#define LANES 4
#endif

#define STEP static inline __attribute__((always_inline))

typedef float vec __attribute__((vector_size(4 * LANES)));
typedef int32_t mask __attribute__((vector_size(4 * LANES)));
typedef uint32_t bits __attribute__((vector_size(4 * LANES)));
typedef float loose_vec __attribute__((vector_size(4 * LANES), aligned(4)));
typedef int32_t loose_mask __attribute__((vector_size(4 * LANES), aligned(4)));
typedef float half_vec __attribute__((vector_size(2 * LANES), aligned(4)));
typedef double half_wide __attribute__((vector_size(4 * LANES), aligned(8)));
typedef struct { half_wide low, high; } wide; /* the lanes of a vec, in float64 */

static const int32_t LANE_NUMBERS[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};

STEP vec splat(float value) { return value - (vec){0}; }
STEP vec load(const float *from) { return *(const loose_vec *)from; }
STEP void store(float *to, vec value) { *(loose_vec *)to = value; }

STEP vec load_flags(const uint8_t *from) {
#if LANES == 16
    return _mm512_cvtepi32_ps(_mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)from)));
#elif LANES == 8
    return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)from)));
#else
    return (vec){from[0], from[1], from[2], from[3]};
#endif
}

/* What lies past `count` may be another thread's. */
STEP void store_first(float *to, vec value, int count) {
    if (count == LANES) store(to, value);
    else for (int lane = 0; lane < count; lane++) to[lane] = value[lane];
}

/* Rows are padded to a multiple of 8 floats, so the widest path may end on half a vector. */
STEP vec load_row(const float *row, int at, int stride) {
#if LANES == 16
    if (stride - at < LANES) return _mm512_zextps256_ps512(*(const half_vec *)(row + at));
#endif
    return load(row + at);
}

STEP void store_row(float *row, int at, int stride, vec value) {
#if LANES == 16
    if (stride - at < LANES) { *(half_vec *)(row + at) = _mm512_castps512_ps256(value); return; }
#endif
    store(row + at, value);
}

/* An extrapolation's offset in a byte: the difference between the bits of two floats, which is nearly the logarithm of
 * their ratio, as a sign, four bits of exponent and three of mantissa.
 * The offset is rounded to that, so the step is recovered exactly. */
#define LEAST_OFFSET ((127 + 11) << 3)

STEP mask offset_of(mask code) {
    mask size = code & 127;
    return __builtin_convertvector((vec)(((size + LEAST_OFFSET) << 20) | (mask)((bits)(code & 128) << 24)), mask) & (size > 0);
}

STEP vec decode_step(vec point, const uint8_t *row, int at, int stride) {
#if LANES == 16
    const __m128i *from = (const __m128i *)(row + at);
    mask code = (mask)_mm512_cvtepu8_epi32(stride - at < LANES ? _mm_loadl_epi64(from) : _mm_loadu_si128(from));
#elif LANES == 8
    mask code = (mask)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(row + at)));
#else
    mask code = {row[at], row[at + 1], row[at + 2], row[at + 3]};
#endif
    return (vec)((mask)point - offset_of(code));
}

/* Returns the point that the rounded offset reaches. */
STEP vec encode_step(vec step, vec point, uint8_t *row, int at, int stride) {
    mask offset = (mask)__builtin_convertvector((mask)point - (mask)step, vec);
    mask size = (((offset & 0x7FFFFFFF) + (1 << 19)) >> 20) - LEAST_OFFSET;
    mask code = ((size & (size > 0)) | (size > 127)) & 127;
    code |= (mask)((bits)offset >> 24) & 128;
#if LANES == 16
    __m128i bytes = _mm512_cvtepi32_epi8((__m512i)code);
    if (stride - at < LANES) _mm_storel_epi64((__m128i *)(row + at), bytes);
    else _mm_storeu_si128((__m128i *)(row + at), bytes);
#elif LANES == 8
    __m128i words = _mm_packus_epi32(_mm256_castsi256_si128((__m256i)code), _mm256_extracti128_si256((__m256i)code, 1));
    _mm_storel_epi64((__m128i *)(row + at), _mm_packus_epi16(words, words));
#else
    for (int lane = 0; lane < LANES; lane++) row[at + lane] = code[lane];
#endif
    return (vec)((mask)step + offset_of(code));
}

/* In each lane: left > right ? yes : no. */
STEP vec if_above(vec left, vec right, vec yes, vec no) {
#if LANES == 16
    return _mm512_mask_blend_ps(_mm512_cmp_ps_mask(left, right, _CMP_GT_OQ), no, yes);
#elif LANES == 8
    return _mm256_blendv_ps(no, yes, _mm256_cmp_ps(left, right, _CMP_GT_OQ));
#else
    mask above = left > right;
    return (vec)((above & (mask)yes) | (~above & (mask)no));
#endif
}

/* Both give the bound where the value is NaN. */
#if LANES == 16
STEP vec at_least(vec value, vec bound) { return _mm512_max_ps(value, bound); }
STEP vec at_most(vec value, vec bound) { return _mm512_min_ps(value, bound); }
#elif LANES == 8
STEP vec at_least(vec value, vec bound) { return _mm256_max_ps(value, bound); }
STEP vec at_most(vec value, vec bound) { return _mm256_min_ps(value, bound); }
#else
STEP vec at_least(vec value, vec bound) { return if_above(value, bound, value, bound); }
STEP vec at_most(vec value, vec bound) { return if_above(bound, value, value, bound); }
#endif

STEP vec lane_numbers(void) { return __builtin_convertvector(*(const loose_mask *)LANE_NUMBERS, vec); }

/* `value` in the first `count` lanes, and zero in the others. */
STEP vec first_lanes(vec value, float count) { return if_above(splat(count), lane_numbers(), value, splat(0)); }

STEP float lane_sum(vec value) {
#if LANES == 16
    return _mm512_reduce_add_ps(value);
#elif LANES == 8
    __m128 four = _mm256_castps256_ps128(value) + _mm256_extractf128_ps(value, 1);
    __m128 two = four + _mm_movehl_ps(four, four);
    return two[0] + two[1];
#else
    return (value[0] + value[2]) + (value[1] + value[3]);
#endif
}

/* The sums of neighbouring lanes: those of `left`, then those of `right`. */
STEP vec add_pairs(vec left, vec right) {
#if LANES == 16
    __m512i even = (__m512i)(*(const loose_mask *)LANE_NUMBERS * 2), odd = (__m512i)((mask)even + 1);
    return _mm512_permutex2var_ps(left, even, right) + _mm512_permutex2var_ps(left, odd, right);
#elif LANES == 8
    return (vec)_mm256_permute4x64_pd((__m256d)_mm256_hadd_ps(left, right), 0xD8);
#else
    return (vec){left[0], left[2], right[0], right[2]} + (vec){left[1], left[3], right[1], right[3]};
#endif
}

/* Lane i is the sum of the lanes of rows[i]. */
STEP vec lane_sums(const vec *rows) {
#define SUMS_OF_4(r) add_pairs(add_pairs((r)[0], (r)[1]), add_pairs((r)[2], (r)[3]))
#define SUMS_OF_8(r) add_pairs(SUMS_OF_4(r), SUMS_OF_4((r) + 4))
    return LANES == 4 ? SUMS_OF_4(rows) : LANES == 8 ? SUMS_OF_8(rows) : add_pairs(SUMS_OF_8(rows), SUMS_OF_8(rows + 8));
}

/* Give each lane the value of its timescale. `by_block` is read up to 8 floats on. */
enum { ONE_BLOCK, FEW_BLOCKS, MANY_BLOCKS };
STEP int block_form(int timescales) { return timescales == 1 ? ONE_BLOCK : timescales <= 8 ? FEW_BLOCKS : MANY_BLOCKS; }
STEP vec spread(const float *by_block, const int32_t *lane_block, int form) {
    if (form == ONE_BLOCK) return splat(by_block[0]);
#if LANES == 16
    if (form == FEW_BLOCKS)
        return _mm512_permutexvar_ps((__m512i)*(const loose_mask *)lane_block,
                                     _mm512_castps256_ps512(*(const half_vec *)by_block));
#elif LANES == 8
    if (form == FEW_BLOCKS) return _mm256_permutevar8x32_ps(load(by_block), (__m256i)*(const loose_mask *)lane_block);
#endif
    vec value = {0};
    for (int lane = 0; lane < LANES; lane++) value[lane] = by_block[lane_block[lane]];
    return value;
}

/* exp(-x) = scale * (1 + excess), for x >= 0. Past x = 80 the scale is exactly 0. */
STEP vec split_exp(vec x, vec *scale) {
    const vec rounder = splat(12582912.0f); /* 1.5 * 2^23: adding it leaves an integer in the low bits */
    vec y = -at_most(x, splat(80));
    vec shifted = y * 1.44269504f + rounder, twos = shifted - rounder;
    vec r = (y - twos * 0.693359375f) + twos * 2.12194440e-4f; /* log 2 in two parts, the first exact */
    vec series = 1.0f / 720 + r * (1.0f / 5040);
    series = 1.0f / 2 + r * (1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * series)));
    *scale = if_above(splat(80), x, (vec)(((bits)shifted + 127) << 23), splat(0));
    return r + r * r * series;
}

STEP vec exp_minus(vec x) {
    vec scale, excess = split_exp(x, &scale);
    return scale + scale * excess;
}

/* 1 - exp(-x), without cancellation at small x. */
STEP vec one_less_exp_minus(vec x) {
    vec scale, excess = split_exp(x, &scale);
    return (1.0f - scale) - scale * excess;
}

/* Returns m near 1, where x = 2^twos * m is positive and normal. */
STEP vec split_twos(vec x, vec *twos) {
    mask exponent = ((mask)x - 0x3F3504F3) >> 23; /* the bits of sqrt(1/2) */
    *twos = __builtin_convertvector(exponent, vec);
    return (vec)((bits)x - ((bits)exponent << 23));
}

/* The natural logarithm of positive, normal floats, from log m = 2 atanh(s). */
STEP vec logarithm(vec x) {
    vec twos, m = split_twos(x, &twos);
    vec s = (m - 1.0f) / (m + 1.0f), square = s * s;
    vec series = 2.0f + square * (2.0f / 3 + square * (2.0f / 5 + square * (2.0f / 7)));
    return twos * 0.693147181f + s * series;
}

/* Replace LANES / 2 finite float64 values x >= 0 by log(1 + x). As in `logarithm`, but s comes from x itself, whose last
 * digits 1 + x has lost. */
STEP void log_one_plus(double *values) {
    typedef uint64_t wide_bits __attribute__((vector_size(4 * LANES)));
    half_wide x = *(half_wide *)values;
    wide_bits exponent = ((wide_bits)(1.0 + x) - 0x3FE6A09E667F3BCD) >> 52; /* the bits of sqrt(1/2) */
    half_wide power = (half_wide)((exponent + 1023) << 52);
    half_wide twos = (half_wide)(exponent | 0x4330000000000000) - 0x1p52; /* the bits of 2^52 */
    half_wide s = (x + (1.0 - power)) / (x + (1.0 + power)), s2 = s * s, s4 = s2 * s2;
    half_wide even = 2.0 + s4 * (2.0 / 5 + s4 * (2.0 / 9 + s4 * (2.0 / 13 + s4 * (2.0 / 17))));
    half_wide odd = 2.0 / 3 + s4 * (2.0 / 7 + s4 * (2.0 / 11 + s4 * (2.0 / 15 + s4 * (2.0 / 19))));
    *(half_wide *)values = twos * 0.6931471805599453 + s * (even + s2 * odd);
}

/* Uniform in (0, 1): a hash of the key and of the numbers from `first` on, whatever the vector's width. */
STEP vec uniform(uint64_t key, uint32_t first) {
    bits state = ((bits)*(const loose_mask *)LANE_NUMBERS + first) * 0x9E3779B9u + (uint32_t)key;
    state = ((state ^ (state >> 16)) * 0x85EBCA6Bu) ^ (uint32_t)(key >> 32);
    state = (state ^ (state >> 13)) * 0xC2B2AE35u;
    state = (state ^ (state >> 16)) * 0x85EBCA6Bu;
    return (__builtin_convertvector((mask)(state >> 9), vec) + 0.5f) * (1.0f / 8388608);
}

STEP wide widen(vec value) {
#if LANES == 16
    return (wide){_mm512_cvtps_pd(_mm512_castps512_ps256(value)), _mm512_cvtps_pd(_mm512_extractf32x8_ps(value, 1))};
#elif LANES == 8
    return (wide){_mm256_cvtps_pd(_mm256_castps256_ps128(value)), _mm256_cvtps_pd(_mm256_extractf128_ps(value, 1))};
#else
    return (wide){{value[0], value[1]}, {value[2], value[3]}};
#endif
}

/* bound - values, for LANES float64 values, rounded only after the subtraction. */
STEP vec shortfall(const double *values, double bound) {
    half_vec low = __builtin_convertvector(bound - *(const half_wide *)values, half_vec);
    half_vec high = __builtin_convertvector(bound - *(const half_wide *)(values + LANES / 2), half_vec);
#if LANES == 16
    return _mm512_insertf32x8(_mm512_castps256_ps512(low), high, 1);
#elif LANES == 8
    return _mm256_set_m128(high, low);
#else
    return (vec){low[0], low[1], high[0], high[1]};
#endif
}

STEP wide wide_product(wide left, wide right) { return (wide){left.low * right.low, left.high * right.high}; }
STEP wide wide_times(wide value, double factor) { return (wide){value.low * factor, value.high * factor}; }

STEP void accumulate(double *sums, wide value) {
    *(half_wide *)sums += value.low;
    *(half_wide *)(sums + LANES / 2) += value.high;
}

STEP void add_lanes(double *sums, const double *lanes) {
    accumulate(sums, (wide){*(const half_wide *)lanes, *(const half_wide *)(lanes + LANES / 2)});
}

/* total - left * right, where total = high + low. The product is exact, so cancellation costs nothing. */
STEP vec less_product(vec high, vec low, vec left, vec right) {
#if LANES == 16
    return _mm512_fnmadd_ps(left, right, high) + low;
#elif LANES == 8
    return _mm256_fnmadd_ps(left, right, high) + low;
#else
    vec rest = {0};
    for (int lane = 0; lane < LANES; lane++) rest[lane] = high[lane] - (double)left[lane] * right[lane];
    return rest + low;
#endif
}

STEP void prefetch(const float *address) { __builtin_prefetch(address, 0, 3); }

/* Decaying states pass through the denormals, which are many times slower. The caller restores the mode. */
#if defined(__x86_64__)
STEP uint64_t float_mode(void) { return _mm_getcsr(); }
STEP void set_float_mode(uint64_t mode) { _mm_setcsr(mode); }
#define FLUSH_BITS 0x8040
#elif defined(__aarch64__)
STEP uint64_t float_mode(void) { uint64_t mode; __asm__ volatile("mrs %0, fpcr" : "=r"(mode)); return mode; }
STEP void set_float_mode(uint64_t mode) { __asm__ volatile("msr fpcr, %0" : : "r"(mode)); }
#define FLUSH_BITS (1 << 24)
#else
STEP uint64_t float_mode(void) { return 0; }
STEP void set_float_mode(uint64_t mode) { (void)mode; }
#define FLUSH_BITS 0
#endif

STEP uint64_t flush_denormals(void) {
    uint64_t before = float_mode();
    set_float_mode(before | FLUSH_BITS);
    return before;
}

/* One vector of float64 values. It is no wider than a register, or the compiler would keep it in memory. */
#define DOUBLE_LANES (LANES / 2)
typedef half_wide double_vec;
#define ZEROS ((double_vec){0})

STEP double_vec load_doubles(const double *from) { return *(const double_vec *)from; }
STEP double_vec load_as_doubles(const float *from) { return __builtin_convertvector(*(const half_vec *)from, double_vec); }
STEP void store_doubles(double *to, double_vec value) { *(double_vec *)to = value; }
STEP void store_as_floats(float *to, double_vec value) { *(half_vec *)to = __builtin_convertvector(value, half_vec); }
STEP void add_doubles(double *to, double_vec value) { *(double_vec *)to += value; }
STEP void add_as_floats(float *to, double_vec value) { *(half_vec *)to += __builtin_convertvector(value, half_vec); }
STEP double_vec positive_part(double_vec value) { return (double_vec)((mask)value & ~(mask)(value < 0)); }

STEP double sum_of_doubles(double_vec v) {
#if LANES == 16
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
#elif LANES == 8
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v[0] + v[1];
#endif
}
