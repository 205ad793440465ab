/* The terms of a row, four at a time in double precision.
 *
 * Rows are summed in the same four logical lanes on every path, so the order of additions, and
 * with it the result, does not depend on the CPU. Memory is the limit, not the vector width.
 */
enum { WIDTH = FF_BYTES == 16 ? 2 : 4, PARTS = 4 / WIDTH };
VECTOR(part, double, WIDTH * 8);
VECTOR(part_bits, int64_t, WIDTH * 8);
typedef struct {
    part at[PARTS];
} quad;

typedef enum { PLAIN, SQUARES, LINEAR, QUADRATIC } term_kind;

INLINE double load_one(const char *x, ff_type type, size_t i)
{
    switch (type) {
    case FF_F32: return ((const float *)x)[i];
    case FF_I8: return ((const int8_t *)x)[i];
    case FF_U8: return ((const uint8_t *)x)[i];
    case FF_I16: return ((const int16_t *)x)[i];
    case FF_U16: return ((const uint16_t *)x)[i];
    default: return ((const double *)x)[i];
    }
}

INLINE part load_part(const char *x, ff_type type)
{
#if FF_BYTES == 16
    if (type == FF_F32)
        return widen_floats(AT(const hf32, x));
    return (part){load_one(x, type, 0), load_one(x, type, 1)};
#else
    switch (type) {
    case FF_F32: return _mm256_cvtps_pd(_mm_loadu_ps((const float *)x));
    case FF_I8: return _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(_mm_loadu_si32(x)));
    case FF_U8: return _mm256_cvtepi32_pd(_mm_cvtepu8_epi32(_mm_loadu_si32(x)));
    case FF_I16: return _mm256_cvtepi32_pd(_mm_cvtepi16_epi32(_mm_loadu_si64(x)));
    case FF_U16: return _mm256_cvtepi32_pd(_mm_cvtepu16_epi32(_mm_loadu_si64(x)));
    default: return AT(const part, x);
    }
#endif
}

/* The terms of four elements from `i` on. */
INLINE quad terms(const char *x, ff_type type, term_kind kind, const double *weights,
                  const double *centers, size_t i)
{
    quad result;
    for (int p = 0; p < PARTS; p++, i += WIDTH) {
        part value = load_part(x + i * element_size(type), type);
        if (kind == QUADRATIC)
            value -= AT(const part, centers + i);
        if (kind == SQUARES || kind == QUADRATIC)
            value *= value;
        if (kind == LINEAR || kind == QUADRATIC)
            value *= AT(const part, weights + i);
        result.at[p] = value;
    }
    return result;
}

INLINE quad add(quad a, quad b)
{
    for (int p = 0; p < PARTS; p++)
        a.at[p] += b.at[p];
    return a;
}

INLINE double total(quad q)
{
    return (q.at[0][0] + q.at[0][1]) + (q.at[PARTS - 1][WIDTH - 2] + q.at[PARTS - 1][WIDTH - 1]);
}

INLINE void store(ff_array out, size_t i, double value)
{
    if (out.type == FF_F32)
        ((float *)out.data)[i] = (float)value;
    else
        ((double *)out.data)[i] = value;
}

/* The totals of four rows at once. */
INLINE void store_totals(ff_array out, size_t i, const quad q[4])
{
#if FF_BYTES == 16
    for (int row = 0; row < 4; row++)
        store(out, i + row, total(q[row]));
#else
    part a = _mm256_hadd_pd(q[0].at[0], q[1].at[0]), b = _mm256_hadd_pd(q[2].at[0], q[3].at[0]);
    part sums = (part)_mm256_blend_pd(a, b, 12) + (part)_mm256_permute2f128_pd(a, b, 0x21);
    if (out.type == FF_F32)
        _mm_storeu_ps((float *)out.data + i, _mm256_cvtpd_ps(sums));
    else
        AT(part, (double *)out.data + i) = sums;
#endif
}

/* The last one to four elements of a row, padded to a quad. */
typedef struct {
    size_t from, count;
    double weights[4], centers[4];
    int64_t keep[4];
} row_end;

/* Reads a whole quad, and clears the lanes past the row, whatever they held. */
INLINE quad end_terms(const char *x, ff_type type, term_kind kind, const row_end *end)
{
    quad result = terms(x, type, kind, end->weights, end->centers, 0);
    for (int p = 0; p < PARTS; p++)
        result.at[p] = (part)((part_bits)result.at[p] & AT(const part_bits, end->keep + p * WIDTH));
    return result;
}

/* Adds the terms before `length`, a multiple of 4. */
INLINE quad add_body(quad sum, const char *x, ff_type type, term_kind kind, const ff_rows *job,
                     size_t length)
{
    size_t i = 0;
    if (length >= 32) {
        quad chains[4] = {sum}; /* four, to hide the latency of an addition */
        for (; i + 16 <= length; i += 16) {
            for (size_t line = 0; line < 16 * element_size(type); line += 64)
                __builtin_prefetch(x + i * element_size(type) + line + PREFETCH_BYTES);
            for (size_t c = 0; c < 4; c++)
                chains[c] =
                    add(chains[c], terms(x, type, kind, job->weights, job->centers, i + 4 * c));
        }
        sum = add(add(chains[0], chains[1]), add(chains[2], chains[3]));
    }
    for (; i < length; i += 4)
        sum = add(sum, terms(x, type, kind, job->weights, job->centers, i));
    return sum;
}
