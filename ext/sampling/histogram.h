/* Counts the trials `from` to `to` of a block. It reads on to the end of a vector. */
#include "search.h"

enum { SIDE_KEYS = FF_CELLS / 2 << 16 };

/* Keys rise with the values. Every bit pattern, NaN too, gets a key below 2·SIDE_KEYS. */
INLINE vi64 keys_of(vf64 values, double center, double scale)
{
    vf64 offset = (values - center) * scale;
    vf64 distance = (vf64)((vi64)offset & INT64_MAX) + 1.0;
    vu64 bits = (vu64)at_most(distance, splat(0x1.fffffffp31)) - (vu64)splat(1);
    vi64 key = (vi64)(bits >> 31 & (SIDE_KEYS - 1)) ^ (vi64)(offset < 0);
    return key + SIDE_KEYS;
}

static void count_values(const ff_grid *grid, const double *values, size_t from, size_t to,
                         int64_t *counts)
{
    const ff_grid g = *grid;
    for (size_t at = from / CHUNK * CHUNK; at < to; at += CHUNK) {
        const size_t first = from > at ? from - at : 0, end = to - at < CHUNK ? to - at : CHUNK;
        if (g.thresholds) {
            size_t bin[CHUNK] ALIGNED;
            find_knots(g.thresholds, g.bins, values + at, end, bin);
            for (size_t i = first; i < end; i++)
                counts[bin[i]]++;
        } else {
            int64_t keys[CHUNK] ALIGNED;
            for (size_t i = 0; i < end; i += LANES64)
                AT(vi64, keys + i) = keys_of(AT(const vf64, values + at + i), g.center, g.scale);
            UNROLL(4) for (size_t i = first; i < end; i++) {
                int64_t key = keys[i];
                counts[(key * g.slope[key >> 16] + g.offset[key >> 16]) >> 16]++;
            }
        }
    }
}
