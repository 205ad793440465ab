/* energy and fuse: sums along an axis, in double precision.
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

/* Four rows at a time, while their ends may be read past. Returns the rows done. */
INLINE size_t sum_fours(ff_rows job, ff_type type, term_kind kind, row_end end, size_t body)
{
    const size_t stride = job.length * element_size(type), size = job.rows * job.length;
    size_t row = 0;
    for (; (row + 4) * job.length + 4 - end.count <= size; row += 4) {
        quad sums[4];
        for (size_t r = 0; r < 4; r++) {
            const char *x = (const char *)job.x.data + (row + r) * stride;
            for (size_t line = 0; body < 32 && line <= body * element_size(type); line += 64)
                __builtin_prefetch(x + line + PREFETCH_BYTES);
            quad last = end_terms(x + body * element_size(type), type, kind, &end);
            sums[r] = add_body(last, x, type, kind, &job, body);
        }
        store_totals(job.out, row, sums);
    }
    return row;
}

INLINE void sum_rows_as(const ff_rows *job, ff_type type, term_kind kind)
{
    row_end end = {.from = (job->length - 1) / 4 * 4, .count = (job->length - 1) % 4 + 1};
    for (size_t i = 0; i < end.count; i++) {
        end.keep[i] = -1;
        end.weights[i] = kind == SQUARES ? 0 : job->weights[end.from + i];
        end.centers[i] = kind == QUADRATIC ? job->centers[end.from + i] : 0;
    }
    size_t row;
    switch (end.from) { /* a constant length unrolls the loop over a short row */
    case 0: row = sum_fours(*job, type, kind, end, 0); break;
    case 4: row = sum_fours(*job, type, kind, end, 4); break;
    case 8: row = sum_fours(*job, type, kind, end, 8); break;
    default: row = sum_fours(*job, type, kind, end, end.from);
    }
    for (; row < job->rows; row++) {
        const char *x = (const char *)job->x.data + row * job->length * element_size(type);
        char padded[32] ALIGNED = {0};
        memcpy(padded, x + end.from * element_size(type), end.count * element_size(type));
        quad last = end_terms(padded, type, kind, &end);
        store(job->out, row, total(add_body(last, x, type, kind, job, end.from)));
    }
}

enum { BATCH = 128, BATCH_PARTS = 4 * PARTS };
VECTOR(floats, float, WIDTH * 8);

/* The squares of a batch, in 32 logical lanes of floats. That errs by 4e-7 at the very most. */
INLINE double batch_energy(const float *x)
{
    floats sums[BATCH_PARTS] = {{0}};
    UNROLL(8) for (size_t i = 0; i < BATCH; i += 32)
        UNROLL(8) for (size_t p = 0; p < BATCH_PARTS; p++) {
            const floats samples = AT(const floats, x + i + 2 * WIDTH * p);
            sums[p] += samples * samples;
        }
    floats eight[PARTS];
    for (size_t p = 0; p < PARTS; p++)
        eight[p] = (sums[p] + sums[PARTS + p]) + (sums[2 * PARTS + p] + sums[3 * PARTS + p]);
    return total(add(terms((const char *)eight, FF_F32, PLAIN, NULL, NULL, 0),
                     terms((const char *)eight, FF_F32, PLAIN, NULL, NULL, 4)));
}

/* A row's energy, given that of its whole batches. */
static double finish_long_row(const ff_rows *job, const float *x, double sum)
{
    size_t done = job->length / BATCH * BATCH;
    if (sum < 1e-20) /* squares may have underflowed, so doubles do the whole row */
        sum = 0, done = 0;
    const size_t quads = (job->length - done) / 4 * 4;
    sum += total(add_body((quad){0}, (const char *)(x + done), FF_F32, SQUARES, job, quads));
    for (done += quads; done < job->length; done++)
        sum += (double)x[done] * x[done];
    return sum;
}

/* Long rows of floats, into floats. Memory serves several distant streams faster than one. */
static void sum_long_floats(const ff_rows *job)
{
    enum { STREAMS = 4 };
    const float *x = job->x.data;
    const size_t apart = (job->rows + STREAMS - 1) / STREAMS;
    for (size_t first = 0; first < apart; first++) {
        double sums[STREAMS] = {0};
        for (size_t i = 0; i + BATCH <= job->length; i += BATCH)
            for (size_t row = first, k = 0; row < job->rows; row += apart, k++)
                sums[k] += batch_energy(x + row * job->length + i);
        for (size_t row = first, k = 0; row < job->rows; row += apart, k++)
            store(job->out, row, finish_long_row(job, x + row * job->length, sums[k]));
    }
}

/* Rows of one sensor, which the compiler can vectorise across. */
INLINE void weigh_singles(ff_rows job, ff_type type)
{
    const double weight = job.weights[0], center = job.centers ? job.centers[0] : 0;
    for (size_t row = 0; row < job.rows; row++) {
        const double value = load_one(job.x.data, type, row) - center;
        ((double *)job.out.data)[row] = (job.centers ? value * value : value) * weight;
    }
}

INLINE void sum_float_rows(const ff_rows *job, ff_type type)
{
    if (job->weights && job->length == 1 && job->out.type == FF_F64)
        weigh_singles(*job, type);
    else if (job->centers)
        sum_rows_as(job, type, QUADRATIC);
    else if (job->weights)
        sum_rows_as(job, type, LINEAR);
    else if (type == FF_F32 && job->out.type == FF_F32 && job->length >= 2 * BATCH)
        sum_long_floats(job);
    else
        sum_rows_as(job, type, SQUARES);
}

static void sum_rows(const ff_rows *job)
{
    switch (job->x.type) {
    case FF_F32: sum_float_rows(job, FF_F32); break;
    case FF_I8: sum_rows_as(job, FF_I8, SQUARES); break;
    case FF_U8: sum_rows_as(job, FF_U8, SQUARES); break;
    case FF_I16: sum_rows_as(job, FF_I16, SQUARES); break;
    case FF_U16: sum_rows_as(job, FF_U16, SQUARES); break;
    default: sum_float_rows(job, FF_F64);
    }
}

INLINE void sum_columns_as(const char *x, ff_type type, size_t outer, size_t length, size_t inner,
                           ff_array out)
{
    enum { STRIP = 2048 }; /* sums that stay in the first-level cache */
    double sums[STRIP] ALIGNED;
    for (size_t slab = 0; slab < outer; slab++)
        for (size_t first = 0; first < inner; first += STRIP) {
            size_t width = inner - first < STRIP ? inner - first : STRIP;
            memset(sums, 0, width * sizeof *sums);
            for (size_t i = 0; i < length; i++)
                for (size_t j = 0; j < width; j++) {
                    double value = load_one(x, type, (slab * length + i) * inner + first + j);
                    sums[j] += value * value;
                }
            for (size_t j = 0; j < width; j++)
                store(out, slab * inner + first + j, sums[j]);
        }
}

/* Sums of squares over the middle axis of an (outer, length, inner) array. */
static void sum_columns(ff_array x, size_t outer, size_t length, size_t inner, ff_array out)
{
    switch (x.type) {
    case FF_F32: sum_columns_as(x.data, FF_F32, outer, length, inner, out); break;
    case FF_I8: sum_columns_as(x.data, FF_I8, outer, length, inner, out); break;
    case FF_U8: sum_columns_as(x.data, FF_U8, outer, length, inner, out); break;
    case FF_I16: sum_columns_as(x.data, FF_I16, outer, length, inner, out); break;
    case FF_U16: sum_columns_as(x.data, FF_U16, outer, length, inner, out); break;
    default: sum_columns_as(x.data, FF_F64, outer, length, inner, out);
    }
}
