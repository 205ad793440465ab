/* Draws one sensor's term from a tilted law, with the logarithm of its importance weight. */
#include "slices.h"

/* An atom if `piece` is negative. Otherwise the place u in the span has a density proportional
 * to exp(slope·u), and the log weight is offset + ln f − slope·u. */
typedef struct {
    ff_span span;
    double slope, growth; /* expm1(slope) */
    double offset, piece, atom;
} ff_tilted_cell;

/* `below[k]` is the number of 52-bit tickets before cell k. A draw takes two words of `bits`. */
static inline void ff_add_tilted(const ff_tilted_cell *cells, const int64_t *below, size_t length,
                                 const ff_piece *pieces, const uint64_t *bits, size_t count,
                                 double *sums, double *log_weights)
{
    for (size_t i = 0; i < count; i++) {
        const int64_t ticket = (int64_t)(bits[2 * i] >> 12);
        size_t index = 0;
        for (size_t left = length; left > 1; left -= left / 2)
            index += left / 2 & -(size_t)(below[index + left / 2] <= ticket);
        const ff_tilted_cell *cell = cells + index;
        log_weights[i] += cell->offset;
        if (cell->piece < 0) {
            sums[i] += cell->atom;
            continue;
        }
        const double uniform = ((double)(int64_t)(bits[2 * i + 1] >> 12) + 0.5) * 0x1p-52;
        const double codes = cell->span.codes;
        double u = log1p(uniform * cell->growth) / cell->slope, middle = 0;
        if (codes > 0) {
            u = fmin(floor(u * codes), codes - 1) / codes;
            middle = 0.5 / codes;
        }
        const ff_piece *piece = pieces + (size_t)cell->piece;
        const double x = cell->span.left + cell->span.width * (u + middle);
        double log_density = 0, term = 0;
        for (int k = FF_COEFFICIENTS; k-- > 0;) {
            log_density = log_density * x + piece->log_density[k];
            term = term * x + piece->term[k];
        }
        sums[i] += term;
        log_weights[i] += log_density - cell->slope * u;
    }
}
