/* Integrates a term's law over slices of its report. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

enum { FF_COEFFICIENTS = 12, FF_SLICES = 4 };

/* Polynomials on (−1, 1). The term is monotone. */
typedef struct {
    double log_density[FF_COEFFICIENTS], term[FF_COEFFICIENTS];
} ff_piece;

/* A range of a piece. It holds `codes` evenly spaced reports, or a continuum if that is 0. */
typedef struct {
    double left, width, codes;
} ff_span;

typedef struct {
    double mass, mean, low, high;
} ff_slice;

typedef double ff_pair __attribute__((vector_size(16)));

/* Gauss's two-point rule, for a continuum or for reports `grain` apart. */
static inline ff_slice ff_integrate(const ff_piece *piece, double left, double width, double grain)
{
    const ff_pair sides = {-1, 1};
    const double middle = left + width / 2, square = (width - grain) * (width + grain);
    const ff_pair nodes = middle + sides * sqrt(square > 0 ? square / 12 : 0);
    const ff_pair ends = middle + sides * ((width - grain) / 2);
    ff_pair logs = {0}, inner = {0}, outer = {0};
    for (int k = FF_COEFFICIENTS; k-- > 0;) {
        logs = logs * nodes + piece->log_density[k];
        inner = inner * nodes + piece->term[k];
        outer = outer * ends + piece->term[k];
    }
    const double a = exp(logs[0]), b = exp(logs[1]);
    const int rises = outer[0] < outer[1];
    const double mean = inner[0] + (inner[1] - inner[0]) * (a + b > 0 ? b / (a + b) : 0.5);
    return (ff_slice){(a + b) * width / 2, mean, outer[!rises], outer[rises]};
}

/* Slice `index` of `count` that share a span evenly, in whole codes if it has codes. */
static inline ff_slice ff_cut(const ff_piece *piece, ff_span span, int64_t index, int64_t count)
{
    if (span.codes == 0) {
        const double width = span.width / (double)count;
        return ff_integrate(piece, span.left + (double)index * width, width, 0);
    }
    const int64_t codes = (int64_t)span.codes;
    const int64_t first = codes * index / count, end = codes * (index + 1) / count;
    const double grain = span.width / span.codes;
    return ff_integrate(piece, span.left + (double)first * grain, (double)(end - first) * grain,
                        grain);
}

static inline ff_slice ff_summarise(const ff_piece *piece, ff_span span)
{
    ff_slice all = {0, 0, INFINITY, -INFINITY};
    const int64_t count =
        span.codes >= 1 && span.codes < FF_SLICES ? (int64_t)span.codes : FF_SLICES;
    for (int64_t i = 0; i < count; i++) {
        const ff_slice s = ff_cut(piece, span, i, count);
        all.mass += s.mass;
        all.mean += (s.mean - all.mean) * (all.mass > 0 ? s.mass / all.mass : 1);
        all.low = fmin(all.low, s.low);
        all.high = fmax(all.high, s.high);
    }
    return all;
}
