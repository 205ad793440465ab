/* Piecewise quintics. A chunk of reports falls in few pieces, which vectors can hold. */

/* `p` has the piece's left edge, 1/width and coefficients: of scalars, or of vectors. */
#define QUINTIC(result, p, x)                                                                      \
    do {                                                                                           \
        const __typeof__(result) t = ((x) - p[0]) * p[1], square = t * t;                          \
        result += (p[2] + p[3] * t) + square * ((p[4] + p[5] * t) + square * (p[6] + p[7] * t));   \
    } while (0)

#if FF_BYTES > 16

/* Among up to so many pieces, coefficients are picked from vectors, and knots are counted. */
enum { MOST_PICKED = FF_BYTES == 64 ? 4 * LANES64 : LANES64, MOST_COUNTED = 8 * LANES64 };

/* column[index] for each lane, where the indices are below 1, 2 or 4 `vectors`, and MOST_PICKED. */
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
    return (__m256d)_mm256_permutevar8x32_ps((__m256)v[0], at);
#endif
}

/* For reports in any pieces. Four pieces are loaded as rows, and turned into columns. */
INLINE void add_gathered(const double *pieces, const size_t *index, const double *reports,
                         double *sums, size_t count)
{
    for (size_t at = 0; at < count; at += 4) {
        const double *row[4];
        UNROLL(4) for (int lane = 0; lane < 4; lane++)
            row[lane] = pieces + FF_PIECE * index[at + lane];
        __m256d p[FF_PIECE], sum = _mm256_loadu_pd(sums + at);
        UNROLL(4) for (size_t k = 0; k < FF_PIECE; k += 2) {
            const __m256d even = _mm256_loadu2_m128d(row[2] + k, row[0] + k);
            const __m256d odd = _mm256_loadu2_m128d(row[3] + k, row[1] + k);
            p[k] = _mm256_unpacklo_pd(even, odd), p[k + 1] = _mm256_unpackhi_pd(even, odd);
        }
        QUINTIC(sum, p, _mm256_loadu_pd(reports + at));
        _mm256_storeu_pd(sums + at, sum);
    }
}

/* As `find_knots`, by counting, which is quicker among few. */
INLINE void count_knots(const double *knots, size_t length, const vf64 *x, vi64 *index)
{
    UNROLL(4) for (size_t v = 0; v < TOGETHER; v++)
        index[v] = (vi64){0};
    for (size_t piece = 1; piece < length; piece++)
        UNROLL(4) for (size_t v = 0; v < TOGETHER; v++)
            index[v] = count_above(index[v], x[v], splat(knots[piece]));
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
        vi64 index[TOGETHER];
        count_knots(knots, length, x, index);
        UNROLL(4) for (size_t v = 0; v < TOGETHER; v++) {
            vf64 p[FF_PIECE], sum = AT(vf64, sums + at + v * LANES64);
            UNROLL(8) for (size_t k = 0; k < FF_PIECE; k++)
                p[k] = pick(columns[k], index[v], vectors);
            QUINTIC(sum, p, x[v]);
            AT(vf64, sums + at + v * LANES64) = sum;
        }
    }
}

#if FF_BYTES == 32
/* The same for up to eight pieces. A vector holds the low or the high halves of eight doubles, so
 * one permutation picks for eight reports, and needs no blend. */
INLINE void add_eight_pieces(const double *knots, size_t stride, size_t length,
                             const double *reports, double *sums, size_t count)
{
    enum { LOWS = _MM_SHUFFLE(2, 0, 2, 0), HIGHS = _MM_SHUFFLE(3, 1, 3, 1) };
    __m256 lows[FF_PIECE], highs[FF_PIECE];
    UNROLL(8) for (size_t k = 0; k < FF_PIECE; k++) {
        const double *column = knots + k * stride;
        const __m256 a = (__m256)_mm256_loadu2_m128d(column + 4, column);
        const __m256 b = (__m256)_mm256_loadu2_m128d(column + 6, column + 2);
        lows[k] = _mm256_shuffle_ps(a, b, LOWS), highs[k] = _mm256_shuffle_ps(a, b, HIGHS);
    }
    for (size_t at = 0; at < count; at += TOGETHER * LANES64) {
        const vf64 *x = (const vf64 *)(reports + at);
        vi64 index[TOGETHER];
        count_knots(knots, length, x, index);
        UNROLL(2) for (size_t v = 0; v < TOGETHER; v += 2) {
            const __m256i both =
                (__m256i)_mm256_shuffle_ps((__m256)index[v], (__m256)index[v + 1], LOWS);
            vf64 p[FF_PIECE], q[FF_PIECE];
            UNROLL(8) for (size_t k = 0; k < FF_PIECE; k++) {
                const __m256 low = _mm256_permutevar8x32_ps(lows[k], both);
                const __m256 high = _mm256_permutevar8x32_ps(highs[k], both);
                p[k] = (vf64)_mm256_unpacklo_ps(low, high), q[k] = (vf64)_mm256_unpackhi_ps(low, high);
            }
            QUINTIC(AT(vf64, sums + at + v * LANES64), p, x[v]);
            QUINTIC(AT(vf64, sums + at + (v + 1) * LANES64), q, x[v + 1]);
        }
    }
}
#endif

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
    const double *knots = curves->columns + first;
#if FF_BYTES == 32
    if (length > LANES64 && length <= 2 * LANES64) {
        add_eight_pieces(knots, curves->stride, length, reports, sums, count);
        return;
    }
#endif
    if (length <= MOST_PICKED) {
        WITH_3(DOUBLINGS, (length > LANES64) + (length > 2 * LANES64),
            add_pieces(knots, curves->stride, length, 1 << DOUBLINGS, reports, sums, count))
        return;
    }
    if (length > MOST_COUNTED)
        find_knots(knots, length, reports, count, index);
    for (size_t at = 0; at < count && length <= MOST_COUNTED; at += TOGETHER * LANES64) {
        vi64 found[TOGETHER];
        count_knots(knots, length, (const vf64 *)(reports + at), found);
        memcpy(index + at, found, sizeof found);
    }
    add_gathered(curves->pieces + FF_PIECE * first, index, reports, sums, count);
#else
    find_knots(curves->columns + first, length, reports, count, index);
    for (size_t i = 0; i < count; i++) {
        const double *p = curves->pieces + FF_PIECE * (first + index[i]);
        QUINTIC(sums[i], p, reports[i]);
    }
#endif
}
