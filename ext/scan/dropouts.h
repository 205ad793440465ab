/* Finds runs of zeros in raw samples, and makes the energies of their windows NaN.
 *
 * Only windows whose energy is unlike the noise's are looked at, and only at a few samples.
 */
#include <math.h>

#include "within.h"

typedef struct {
    const uint8_t *data;
    ptrdiff_t stride;          /* in bytes, from one sample to the next */
    size_t size;               /* of a sample, in bytes */
    size_t samples, windows;   /* in a window, and in all */
    const uint8_t *mask;       /* clears a float's sign */
    const uint8_t *fills;      /* each a sample that counts as zero */
    size_t kinds, run;         /* the fills, and how many in a row make a dropout */
    double low, high;          /* the energies of noise */
    int thorough;              /* whether to search all through a long burst too */
    uint8_t starts[256];       /* whether a fill may start with this byte */
} ff_dropouts;

static inline int is_fill(const ff_dropouts *d, size_t sample, size_t kind)
{
    const uint8_t *x = d->data + (ptrdiff_t)sample * d->stride, *fill = d->fills + kind * d->size;
    for (size_t i = 0; i < d->size; i++)
        if ((x[i] & d->mask[i]) != fill[i])
            return 0;
    return 1;
}

static inline int is_odd(const ff_dropouts *d, double energy)
{
    return !(energy > d->low && energy < d->high);
}

/* Past the end of the run that holds `sample`. */
static size_t run_end(const ff_dropouts *d, const double *energies, size_t sample, size_t kind)
{
    const size_t n = d->samples, count = n * d->windows;
    size_t end = sample;
    while (end < count && is_fill(d, end, kind)) {
        /* After a window of fills, one with the same energy needs no reading. */
        const int same =
            end - sample >= n && end % n == 0 && energies[end / n] == energies[end / n - 1];
        end += same ? n : 1;
    }
    return end;
}

/* Blank the dropout that is found from this window. Returns the next window to look at. */
static size_t search_window(const ff_dropouts *d, double *energies, size_t window, size_t *blanked)
{
    const size_t n = d->samples, last = (window + 1) * n - 1;
    const int inside = !d->thorough && window && window + 1 < d->windows &&
                       energies[window - 1] >= d->high && energies[window + 1] >= d->high;
    for (size_t at = window * n;; at = at + d->run < last ? at + d->run : last) {
        const int may_be_fill = d->starts[d->data[(ptrdiff_t)at * d->stride]];
        for (size_t kind = 0; may_be_fill && kind < d->kinds; kind++) {
            if (!is_fill(d, at, kind))
                continue;
            size_t start = at;
            while (start && is_fill(d, start - 1, kind))
                start--;
            const size_t end = run_end(d, energies, at, kind);
            if (end - start < d->run)
                continue;
            for (window = start / n; window * n < end; window++) {
                *blanked += !isnan(energies[window]);
                energies[window] = NAN;
            }
            return window;
        }
        if (inside || at == last)
            return window + 1;
    }
}

/* counts[0] gets the windows that were NaN or infinite, and counts[1] those of dropouts. */
static void ff_blank_dropouts(ff_dropouts *d, double *energies, size_t counts[2])
{
    memset(d->starts, 0, sizeof d->starts);
    for (size_t kind = 0; kind < d->kinds; kind++)
        for (int byte = 0; byte < 256; byte++)
            d->starts[byte] |= (byte & d->mask[0]) == d->fills[kind * d->size];
    for (size_t window = 0; window < d->windows;) {
        if (window % GROUP == 0 && window + GROUP <= d->windows &&
            group_within(energies + window, d->low, d->high)) {
            window += GROUP;
        } else if (!is_odd(d, energies[window])) {
            window++;
        } else if (isfinite(energies[window])) {
            window = search_window(d, energies, window, counts + 1);
        } else {
            energies[window++] = NAN;
            counts[0]++;
        }
    }
}
