/* Vector types, and the few operations that C's operators do not give.
 *
 * Every operation here is exact or correctly rounded, and the compiler may fuse no multiply-add
 * by itself, so all paths compute the same bits. There are no gathers: on AMD, and on Intel with
 * current microcode, scalar loads are faster.
 */
#define INLINE static inline __attribute__((always_inline))
#define UNROLL(times) FF_PRAGMA(GCC unroll times)
#define RARELY(condition) __builtin_expect(!!(condition), 0)

/* Loads and stores through these types need no alignment, and may alias anything. */
#define VECTOR(name, type, bytes) \
    typedef type name __attribute__((vector_size(bytes), aligned(1), may_alias))
VECTOR(vf32, float, FF_BYTES);
VECTOR(vu16, uint16_t, FF_BYTES);
VECTOR(vi32, int32_t, FF_BYTES);
VECTOR(vu32, uint32_t, FF_BYTES);
VECTOR(vf64, double, FF_BYTES);
VECTOR(vi64, int64_t, FF_BYTES);
VECTOR(vu64, uint64_t, FF_BYTES);
VECTOR(hf32, float, FF_BYTES / 2); /* as many lanes as a vf64 */
VECTOR(hi32, int32_t, FF_BYTES / 2);

enum { LANES16 = FF_BYTES / 2, LANES32 = FF_BYTES / 4, LANES64 = FF_BYTES / 8 };
enum { TOGETHER = 4 }; /* vectors, or tables, that a loop works on while they are in registers */

#define AT(type, address) (*(type *)(address))
#define CONVERT(value, type) __builtin_convertvector(value, type)
#define ALIGNED __attribute__((aligned(64)))

INLINE vf64 splat(double x) { return x - (vf64){0}; }

#if FF_BYTES == 64

INLINE vf32 square_root(vf32 x) { return _mm512_sqrt_ps(x); }
INLINE vf32 fused(vf32 a, vf32 b, vf32 c) { return _mm512_fmadd_ps(a, b, c); }
INLINE vf64 widen_floats(hf32 x) { return _mm512_cvtps_pd(x); }
INLINE vf64 widen_ints(hi32 x) { return _mm512_cvtepi32_pd((__m256i)x); }
/* Both give `x` where it is NaN. */
INLINE vf64 at_least(vf64 x, vf64 low) { return _mm512_max_pd(low, x); }
INLINE vf64 at_most(vf64 x, vf64 high) { return _mm512_min_pd(high, x); }
/* a − b, or 0 where that is negative. */
INLINE vu16 excess(vu16 a, vu16 b) { return (vu16)_mm512_subs_epu16((__m512i)a, (__m512i)b); }
/* A bit for each lane where a < b. */
INLINE unsigned less_bits(vi32 a, vi32 b)
{
    return _mm512_cmplt_epi32_mask((__m512i)a, (__m512i)b);
}

#elif FF_BYTES == 32

INLINE vf32 square_root(vf32 x) { return _mm256_sqrt_ps(x); }
INLINE vf32 fused(vf32 a, vf32 b, vf32 c) { return _mm256_fmadd_ps(a, b, c); }
INLINE vf64 widen_floats(hf32 x) { return _mm256_cvtps_pd(x); }
INLINE vf64 widen_ints(hi32 x) { return _mm256_cvtepi32_pd((__m128i)x); }
INLINE vf64 at_least(vf64 x, vf64 low) { return _mm256_max_pd(low, x); }
INLINE vf64 at_most(vf64 x, vf64 high) { return _mm256_min_pd(high, x); }
INLINE vu16 excess(vu16 a, vu16 b) { return (vu16)_mm256_subs_epu16((__m256i)a, (__m256i)b); }
INLINE unsigned sign_bits(vi32 x) { return (unsigned)_mm256_movemask_ps((__m256)x); }

#else

INLINE vf32 square_root(vf32 x)
{
#ifdef __x86_64__
    return _mm_sqrt_ps(x);
#elif defined(__aarch64__)
    return vsqrtq_f32(x);
#else
    return (vf32){sqrtf(x[0]), sqrtf(x[1]), sqrtf(x[2]), sqrtf(x[3])};
#endif
}
INLINE vu16 excess(vu16 a, vu16 b)
{
#ifdef __x86_64__
    return (vu16)_mm_subs_epu16((__m128i)a, (__m128i)b);
#else
    return (a - b) & (vu16)(a > b);
#endif
}
INLINE unsigned sign_bits(vi32 x)
{
#ifdef __x86_64__
    return (unsigned)_mm_movemask_ps((__m128)x);
#else
    x &= (vi32){1, 2, 4, 8};
    return (unsigned)(x[0] | x[1] | x[2] | x[3]);
#endif
}
#ifdef __x86_64__
/* SSE2 has no FMA. Doubles hold the product exactly, and rounding the sum twice can only go wrong
 * where it lands midway between two floats. */
INLINE vf32 fused(vf32 a, vf32 b, vf32 c)
{
#define UPPER(x) _mm_cvtps_pd(_mm_movehl_ps(x, x))
    const __m128d low = _mm_cvtps_pd(a) * _mm_cvtps_pd(b) + _mm_cvtps_pd(c);
    const __m128d high = UPPER(a) * UPPER(b) + UPPER(c);
    const vi32 dropped = (vi32)_mm_shuffle_ps((__m128)low, (__m128)high, 0x88) & 0x1fffffff;
    vf32 result = _mm_movelh_ps(_mm_cvtpd_ps(low), _mm_cvtpd_ps(high));
    if (RARELY(sign_bits(dropped == 0x10000000)))
        for (int lane = 0; lane < 4; lane++)
            result[lane] = fmaf(a[lane], b[lane], c[lane]);
    return result;
}
#elif defined(__aarch64__)
INLINE vf32 fused(vf32 a, vf32 b, vf32 c) { return vfmaq_f32(c, a, b); }
#else
INLINE vf32 fused(vf32 a, vf32 b, vf32 c)
{
    for (int lane = 0; lane < 4; lane++)
        c[lane] = fmaf(a[lane], b[lane], c[lane]);
    return c;
}
#endif
INLINE vf64 widen_floats(hf32 x) { return CONVERT(x, vf64); }
INLINE vf64 widen_ints(hi32 x) { return CONVERT(x, vf64); }
INLINE vf64 at_least(vf64 x, vf64 low)
{
    return (vf64){x[0] < low[0] ? low[0] : x[0], x[1] < low[1] ? low[1] : x[1]};
}
INLINE vf64 at_most(vf64 x, vf64 high)
{
    return (vf64){x[0] > high[0] ? high[0] : x[0], x[1] > high[1] ? high[1] : x[1]};
}

#endif

#if FF_BYTES < 64
INLINE unsigned less_bits(vi32 a, vi32 b) { return sign_bits(a < b); }
#endif

/* `count`, plus 1 in each lane where x > level. */
INLINE vi64 count_above(vi64 count, vf64 x, vf64 level)
{
#if FF_BYTES == 64
    return (vi64)_mm512_mask_sub_epi64((__m512i)count, _mm512_cmp_pd_mask(level, x, _CMP_LT_OQ),
                                       (__m512i)count, _mm512_set1_epi64(-1));
#else
    return count - (vi64)(x > level);
#endif
}

INLINE vf64 clamp(vf64 x, vf64 low, vf64 high) { return at_most(at_least(x, low), high); }

/* a·b + c in floats, rounded once. Each may be a scalar. */
#define FUSED(a, b, c) fused((a) - (vf32){0}, (b) - (vf32){0}, (c) - (vf32){0})
#define FOR_FLOATS(i, count) for (size_t i = 0; i < (count); i += LANES32)

/* Runs `statement` with `name` as a compile-time copy of `value`. */
#define WITH_2(name, value, statement) \
    if (value) { enum { name = 1 }; statement; } else { enum { name = 0 }; statement; }
#define WITH_3(name, value, statement) \
    if ((value) == 2) { enum { name = 2 }; statement; } else WITH_2(name, value, statement)
