/* Piecewise quintics. A chunk of reports falls in few pieces, which vectors can hold. */

/* `p` has the piece's left edge, 1/width and coefficients: of scalars, or of vectors. */
#define QUINTIC(result, p, x)                                                                      \
    do {                                                                                           \
        const __typeof__(result) t = ((x) - p[0]) * p[1], square = t * t;                          \
        result += (p[2] + p[3] * t) + square * ((p[4] + p[5] * t) + square * (p[6] + p[7] * t));   \
    } while (0)

#if FF_BYTES > 16

/* column[index] for each lane, where the indices are below 1, 2 or 4 times LANES64. */
INLINE vf64 pick(const double *column, vi64 index, int vectors)
{
    const vf64 *v = (const vf64 *)column;
#if FF_BYTES == 64
    const __m512i at = (__m512i)index;
    if (vectors == 1)
        return _mm512_permutexvar_pd(at, v[0]);
    const vf64 low = _mm512_permutex2var_pd(v[0], at, v[1]);
    if (vectors == 2)
        return low;
    return _mm512_mask_blend_pd(_mm512_test_epi64_mask(at, _mm512_set1_epi64(16)), low,
                                _mm512_permutex2var_pd(v[2], at, v[3]));
#else
    const __m256i at = (__m256i)((index << 1) + (index << 33) + ((int64_t)1 << 32));
#define PICK(k) (__m256d) _mm256_permutevar8x32_ps((__m256)v[k], at)
    if (vectors == 1)
        return PICK(0);
    const __m256d odd = (__m256d)((vu64)index << 61), low = _mm256_blendv_pd(PICK(0), PICK(1), odd);
    if (vectors == 2)
        return low;
    return _mm256_blendv_pd(low, _mm256_blendv_pd(PICK(2), PICK(3), odd),
                            (__m256d)((vu64)index << 60));
#endif
}

/* For reports that all fall in `length` pieces, whose columns start at `knots`. */
INLINE void add_pieces(const double *knots, size_t stride, size_t length, int vectors,
                       const double *reports, double *sums, size_t count)
{
    double columns[FF_PIECE][4 * LANES64] ALIGNED;
    UNROLL(8) for (size_t k = 0; k < FF_PIECE; k++)
        for (int v = 0; v < vectors; v++)
            AT(vf64, columns[k] + v * LANES64) = AT(const vf64, knots + k * stride + v * LANES64);
    for (size_t at = 0; at < count; at += TOGETHER * LANES64) {
        const vf64 *x = (const vf64 *)(reports + at);
        vi64 index[TOGETHER] = {{0}};
        for (size_t piece = 1; piece < length; piece++)
            UNROLL(4) for (size_t v = 0; v < TOGETHER; v++)
                index[v] = count_above(index[v], x[v], splat(knots[piece]));
        UNROLL(4) for (size_t v = 0; v < TOGETHER; v++) {
            vf64 p[FF_PIECE], sum = AT(vf64, sums + at + v * LANES64);
            UNROLL(8) for (size_t k = 0; k < FF_PIECE; k++)
                p[k] = pick(columns[k], index[v], vectors);
            QUINTIC(sum, p, x[v]);
            AT(vf64, sums + at + v * LANES64) = sum;
        }
    }
}

INLINE unsigned lanes_above(vf64 x, double level)
{
#if FF_BYTES == 64
    return _mm512_cmp_pd_mask(splat(level), x, _CMP_LT_OQ);
#else
    return (unsigned)_mm256_movemask_pd((__m256d)(x > level));
#endif
}

/* The first knot of the pieces that the values fall in, and their number. It walks by branches,
 * which the processor predicts, since every chunk of a sensor has nearly the same ends. */
INLINE size_t narrow(const double *knots, size_t *length, const double *values, size_t count)
{
    enum { ALL = (1 << LANES64) - 1, LEAP = 16 };
    const vf64 *v = (const vf64 *)values;
    vf64 low = v[0], high = low;
    for (size_t i = 0; i < count / LANES64; i += 4) {
        low = at_most(low, at_most(at_most(v[i], v[i + 1]), at_most(v[i + 2], v[i + 3])));
        high = at_least(high, at_least(at_least(v[i], v[i + 1]), at_least(v[i + 2], v[i + 3])));
    }
    size_t first = 0;
    while (first + LEAP < *length && lanes_above(low, knots[first + LEAP]) == ALL)
        first += LEAP;
    while (first + 1 < *length && lanes_above(low, knots[first + 1]) == ALL)
        first++;
    size_t end = first + 1;
    while (end + LEAP < *length && lanes_above(high, knots[end + LEAP]))
        end += LEAP;
    while (end < *length && lanes_above(high, knots[end]))
        end++;
    *length = end - first;
    return first;
}

#endif

static void add_curve(const ff_curves *curves, size_t curve, const double *reports, double *sums,
                      size_t count)
{
    size_t index[CHUNK] ALIGNED, first = (size_t)curves->start[curve];
    size_t length = (size_t)curves->start[curve + 1] - first;
#if FF_BYTES > 16
    first += narrow(curves->columns + first, &length, reports, count);
    if (length <= 4 * LANES64) {
        WITH_3(DOUBLINGS, (length > LANES64) + (length > 2 * LANES64),
            add_pieces(curves->columns + first, curves->stride, length, 1 << DOUBLINGS, reports,
                       sums, count))
        return;
    }
#endif
    find_knots(curves->columns + first, length, reports, count, index);
    for (size_t i = 0; i < count; i++) {
        const double *p = curves->pieces + FF_PIECE * (first + index[i]);
        QUINTIC(sums[i], p, reports[i]);
    }
}
