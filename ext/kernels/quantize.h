/* digitize (to FF_I32) and quantize (to floats). */
#include "cells.h"

INLINE void quantize_vector(const char *t, ff_type from, ff_cells cells, size_t at, char *out,
                            ff_type to)
{
    vf64 x, low = AT(const vf64, cells.low + at), step = AT(const vf64, cells.step + at);
    vf64 top = AT(const vf64, cells.top + at);
    if (from == FF_F32)
        x = widen_floats(AT(const hf32, t));
    else
        x = AT(const vf64, t);
    if (to == FF_I32) {
        vi64 valid = (vi64)(x == x), position = (vi64)cell_position(x, low, step, top);
        AT(hi32, out) = CONVERT((vf64)((position & valid) | ((vi64)splat(-1) & ~valid)), hi32);
    } else if (to == FF_F32) {
        AT(hf32, out) = CONVERT(cell_midpoint(x, low, step, top), hf32);
    } else {
        AT(vf64, out) = cell_midpoint(x, low, step, top);
    }
}

/* Less than a vector, through padded copies. */
static void quantize_rest(const char *t, ff_type from, ff_cells cells, size_t at, size_t lanes,
                          char *out, ff_type to)
{
    vf64 x = {0}, low = {0}, step = splat(1), top = {0}, result;
    memcpy(&x, t, lanes * element_size(from));
    memcpy(&low, cells.low + at, lanes * sizeof(double));
    memcpy(&step, cells.step + at, lanes * sizeof(double));
    memcpy(&top, cells.top + at, lanes * sizeof(double));
    ff_cells padded = {(double *)&low, (double *)&step, (double *)&top, LANES64};
    quantize_vector((char *)&x, from, padded, 0, (char *)&result, to);
    memcpy(out, &result, lanes * element_size(to));
}

INLINE void quantize_as(const char *t, ff_type from, size_t size, ff_cells cells, char *out,
                        ff_type to)
{
    for (size_t done = 0; done < size; done += cells.period) {
        const char *source = t + done * element_size(from);
        char *target = out + done * element_size(to);
        size_t run = size - done < cells.period ? size - done : cells.period, i = 0;
        for (; i + LANES64 <= run; i += LANES64) {
            __builtin_prefetch(source + i * element_size(from) + PREFETCH_BYTES);
            quantize_vector(source + i * element_size(from), from, cells, i,
                            target + i * element_size(to), to);
        }
        if (i < run)
            quantize_rest(source + i * element_size(from), from, cells, i, run - i,
                          target + i * element_size(to), to);
    }
}

INLINE void quantize_from(ff_array t, ff_type from, size_t size, ff_cells cells, ff_array out)
{
    if (out.type == FF_I32)
        quantize_as(t.data, from, size, cells, out.data, FF_I32);
    else if (out.type == FF_F32)
        quantize_as(t.data, from, size, cells, out.data, FF_F32);
    else
        quantize_as(t.data, from, size, cells, out.data, FF_F64);
}

static void quantize(ff_array t, size_t size, const ff_cells *cells, ff_array out)
{
    if (t.type == FF_F32)
        quantize_from(t, FF_F32, size, *cells, out);
    else
        quantize_from(t, FF_F64, size, *cells, out);
}
