/* energy and fuse: sums along an axis. */
#include "quads.h"

#include "long_rows.h"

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
