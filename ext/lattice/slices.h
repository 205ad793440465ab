/* Integrates a term's law over slices of its report, and puts the slices on a lattice. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

enum { FF_COEFFICIENTS = 12, FF_LEAST_SLICES = 4 };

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

static inline int64_t ff_slices(ff_span span, double wanted)
{
    wanted = wanted > FF_LEAST_SLICES ? (wanted < 1e9 ? wanted : 1e9) : FF_LEAST_SLICES;
    return (int64_t)(span.codes >= 1 && span.codes < wanted ? span.codes : wanted);
}

static inline ff_slice ff_summarise(const ff_piece *piece, ff_span span)
{
    ff_slice all = {0, 0, INFINITY, -INFINITY};
    for (int64_t i = 0, count = ff_slices(span, 0); i < count; i++) {
        const ff_slice s = ff_cut(piece, span, i, count);
        all.mass += s.mass;
        all.mean += (s.mean - all.mean) * (all.mass > 0 ? s.mass / all.mass : 1);
        all.low = fmin(all.low, s.low);
        all.high = fmax(all.high, s.high);
    }
    return all;
}

/* A term x lies at point (x − origin)·scale. Lengths here are in steps of the lattice. */
typedef struct {
    double origin, scale;
    size_t size;
    double *mass, *variance; /* the second is mass times the variance that rounding added */
    double widest;           /* slice */
} ff_lattice;

/* Shares a mass between the two nearest points, keeping its mean. */
static inline void ff_round(ff_lattice *lattice, double at, double mass, double variance)
{
    const double last = (double)(lattice->size - 2);
    const size_t k = (size_t)(int64_t)(at > 0 ? (at < last ? at : last) : 0);
    const double rest = at - (double)(int64_t)k, up = rest > 0 ? (rest < 1 ? rest : 1) : 0;
    lattice->mass[k] += mass * (1 - up);
    lattice->mass[k + 1] += mass * up;
    lattice->variance[k] += mass * (variance + up * (1 - up));
}

/* Each slice goes to its two ends, keeping its mean, and from there to the lattice. */
static inline void ff_deposit(ff_lattice *lattice, const ff_piece *piece, ff_span span,
                              double slices)
{
    for (int64_t i = 0, count = ff_slices(span, slices); i < count; i++) {
        const ff_slice s = ff_cut(piece, span, i, count);
        const double range = s.high - s.low, width = fabs(range * lattice->scale);
        const double share = range > 0 ? (s.mean - s.low) / range : 0;
        const double up = share > 0 ? (share < 1 ? share : 1) : 0;
        const double variance = up * (1 - up) * width * width;
        ff_round(lattice, (s.low - lattice->origin) * lattice->scale, s.mass * (1 - up), variance);
        ff_round(lattice, (s.high - lattice->origin) * lattice->scale, s.mass * up, variance);
        lattice->widest = width > lattice->widest ? width : lattice->widest;
    }
}
