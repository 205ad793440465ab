/* Counts the trials `from` to `to` by how many of the sorted levels at least k sensors exceed.
 * A sensor's values start `stride` after the last one's. That number falls as the level rises, so
 * each trial bisects the levels, at the same cost for any k. */
static void count_votes(const ff_grid *levels, const double *values, size_t sensors, size_t stride,
                        int64_t k, size_t from, size_t to, int64_t *counts)
{
    for (size_t at = from / FF_GRAIN * FF_GRAIN; at < to; at += FF_GRAIN) {
        int64_t bin[FF_GRAIN] ALIGNED = {0};
        double tried[FF_GRAIN] ALIGNED;
        for (size_t length = levels->bins, half; length > 1; length -= half) {
            half = length / 2;
            UNROLL(8) for (size_t i = 0; i < FF_GRAIN; i++)
                tried[i] = levels->thresholds[(size_t)bin[i] + half];
            for (size_t i = 0; i < FF_GRAIN; i += TOGETHER * LANES64) {
                vi64 votes[TOGETHER] = {{0}};
                const double *own = values + at + i;
                for (size_t sensor = 0; sensor < sensors; sensor++, own += stride)
                    UNROLL(4) for (size_t v = 0; v < TOGETHER; v++)
                        votes[v] = count_above(votes[v], AT(const vf64, own + v * LANES64),
                                               AT(vf64, tried + i + v * LANES64));
                UNROLL(4) for (size_t v = 0; v < TOGETHER; v++)
                    AT(vi64, bin + i + v * LANES64) += (votes[v] >= k) & (int64_t)half;
            }
        }
        for (size_t i = from > at ? from - at : 0; i < FF_GRAIN && at + i < to; i++)
            counts[bin[i]]++;
    }
}
