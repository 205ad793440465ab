/* Turns one term's law, tilted by exp(θ·term), into weighted nodes that serve up to a frequency. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

enum { FF_POWERS = 12, FF_NODES = 16, FF_RULES = 26, FF_FURTHER = 4 };

/* Polynomials in x, used from `left` to `right`. The term is monotone. With `codes`, x takes the
 * middles of so many equal steps, and each has the density there times the step. */
typedef struct {
    double log_density[FF_POWERS], term[FF_POWERS];
    double left, right, codes, error; /* the last is the term's */
} ff_segment;

/* Gauss's rule on (0, 1): number k for 2ᵏ codes, from 2·FF_NODES on, and number 0 for a continuum. */
typedef struct {
    double nodes[FF_NODES], weights[FF_NODES], log_weights[FF_NODES];
} ff_rule;

typedef struct {
    const ff_rule *rules;
    double theta, frequency;
    double least, peak; /* a slice under exp(least) is left out; `peak` is the heaviest so far */
    double left_out, error;
    size_t count, room;
    double *values, *weights, *slopes; /* the last is dx·d term/dx: 0 for an atom */
    int failed;                        /* to get memory */
} ff_nodes;

/* Sixteen nodes integrate to 1e-9 while the exponent, real and imaginary, moves by FF_SWING.
 * What is FF_DEPTH under the heaviest node is below the rounding of the total. */
static const double FF_SWING = 22, FF_DEPTH = 36;

static inline double ff_polynomial(const double *c, double x)
{
    double even = 0, odd = 0;
    for (int k = FF_POWERS - 2; k >= 0; k -= 2)
        even = even * (x * x) + c[k], odd = odd * (x * x) + c[k + 1];
    return even + odd * x;
}

static inline double ff_derivative(const double *c, double x)
{
    double sum = 0;
    for (int k = FF_POWERS - 1; k > 0; k--)
        sum = sum * x + k * c[k];
    return sum;
}

/* Until `ff_normalise`, a node's weight is a logarithm. */
static inline void ff_add_node(ff_nodes *n, double value, double log_mass, double slope)
{
    if (n->count == n->room) {
        double **arrays[] = {&n->values, &n->weights, &n->slopes};
        for (int i = 0; i < 3 && !n->failed; i++) {
            double *larger = realloc(*arrays[i], (2 * n->room + 1024) * sizeof(double));
            n->failed = !larger;
            *arrays[i] = larger ? larger : *arrays[i];
        }
        if (n->failed)
            return;
        n->room = 2 * n->room + 1024;
    }
    const double weight = log_mass + n->theta * value;
    n->values[n->count] = value, n->weights[n->count] = weight, n->slopes[n->count++] = slope;
    n->peak = weight > n->peak ? weight : n->peak;
}

static void ff_add_slice(ff_nodes *n, const ff_segment *s, double left, double width, int64_t codes)
{
    if (codes & (codes - 1) && codes > FF_NODES) { /* the rules are for powers of two */
        const int64_t whole = (int64_t)1 << (63 - __builtin_clzll((uint64_t)codes));
        const double part = width * (double)whole / (double)codes;
        ff_add_slice(n, s, left, part, whole);
        ff_add_slice(n, s, left + part, width - part, codes - whole);
        return;
    }
    double top = -INFINITY, swing = 0, bend = 0, value = 0, exponent = 0, rise = 0;
    for (int i = 0; i <= 4; i++) {
        const double x = left + width * i / 4, next = ff_polynomial(s->term, x);
        const double power = ff_polynomial(s->log_density, x) + n->theta * next;
        const double move = 4 * (fabs(power - exponent) + n->frequency * fabs(next - value));
        swing = i > 0 && move > swing ? move : swing;
        bend = i > 1 && rise - (power - exponent) > bend ? rise - (power - exponent) : bend;
        top = power > top ? power : top;
        value = next, rise = power - exponent, exponent = power;
    }
    /* A parabola's hump between two probes is an eighth of its second difference. */
    const double most = top + bend / 2 + log(width);
    if (!(most > n->least && most > n->peak - FF_DEPTH)) {
        n->left_out += exp(most - n->least);
    } else if (codes && codes <= FF_NODES) {
        for (int64_t i = 0; i < codes; i++) {
            const double x = left + width * ((double)i + 0.5) / (double)codes;
            const double log_mass = ff_polynomial(s->log_density, x) + log(width / (double)codes);
            ff_add_node(n, ff_polynomial(s->term, x), log_mass, 0);
        }
    } else if (swing > FF_SWING && width > 1e-13 && !n->failed) {
        /* Before the total is known, the heavier half comes first, so that more is left out. */
        const int back = n->frequency == 0 && exponent == top;
        ff_add_slice(n, s, left + back * width / 2, width / 2, codes / 2);
        ff_add_slice(n, s, left + !back * width / 2, width / 2, codes / 2);
    } else {
        const ff_rule *rule = n->rules + (codes ? __builtin_ctzll((uint64_t)codes) : 0);
        const double log_width = log(width);
        double x[FF_NODES], terms[FF_NODES], logs[FF_NODES], slopes[FF_NODES] = {0};
        for (int i = 0; i < FF_NODES; i++) {
            x[i] = left + width * rule->nodes[i];
            terms[i] = ff_polynomial(s->term, x[i]);
            logs[i] = ff_polynomial(s->log_density, x[i]) + rule->log_weights[i] + log_width;
        }
        for (int i = 0; i < FF_NODES * (!codes && n->frequency > 0); i++)
            slopes[i] = rule->weights[i] * width * ff_derivative(s->term, x[i]);
        for (int i = 0; i < FF_NODES; i++)
            ff_add_node(n, terms[i], logs[i], slopes[i]);
        n->error = s->error > n->error ? s->error : n->error;
    }
}

/* `atoms` are pairs of a value and ln of its mass. */
static inline void ff_place_nodes(ff_nodes *n, const double *atoms, size_t atom_count,
                                  const ff_segment *segments, size_t segment_count)
{
    n->count = 0, n->left_out = 0, n->error = 0, n->peak = -INFINITY;
    for (size_t i = 0; i < atom_count; i++)
        ff_add_node(n, atoms[2 * i], atoms[2 * i + 1], 0);
    for (const ff_segment *s = segments; s < segments + segment_count; s++)
        ff_add_slice(n, s, s->left, s->right - s->left, (int64_t)s->codes);
}

/* Makes the weights sum to 1, and writes ln of what they summed to, the mean and the variance. */
static inline void ff_normalise(ff_nodes *n, double moments[3])
{
    double total = 0, mean = 0, variance = 0;
    for (size_t j = 0; j < n->count; j++) {
        const double depth = n->weights[j] - n->peak;
        total += n->weights[j] = depth > -200 ? exp(depth) : 0;
    }
    for (size_t j = 0; j < n->count; j++)
        mean += (n->weights[j] /= total) * n->values[j];
    for (size_t j = 0; j < n->count; j++)
        variance += n->weights[j] * (n->values[j] - mean) * (n->values[j] - mean);
    moments[0] = n->peak + log(total), moments[1] = mean, moments[2] = variance;
}

/* A bound on |φ(ω)| for all ω from `frequency` on. The term's density g, cut off at some height,
 * gives at most its total variation over ω, by parts. What is cut off gives at most its mass.
 * The second of `bounds` holds from FF_FURTHER times that frequency on. */
static inline void ff_by_parts(const ff_nodes *n, double frequency, double bounds[2])
{
    bounds[0] = bounds[1] = 1;
    for (double height = frequency / 4; height > frequency / 200; height /= 4) {
        double cut = 0, variation = 0, last = 0;
        for (size_t j = 0; j < n->count; j++) {
            const double held = height * fabs(n->slopes[j]), mass = n->weights[j];
            const double g = n->slopes[j] == 0 ? 0
                             : mass > held     ? copysign(height, n->slopes[j])
                                               : mass / n->slopes[j];
            cut += mass > held ? mass - held : 0;
            variation += fabs(g - last), last = g;
        }
        variation = 1.05 * (variation + fabs(last)) / frequency;
        bounds[0] = fmin(bounds[0], cut + variation);
        bounds[1] = fmin(bounds[1], cut + variation / FF_FURTHER);
    }
}

/* ln of those bounds at the nodes' frequency. In a long sum, each term has hardly begun to fall
 * there, and is bounded at a multiple m of it: 1 − |φ(mω)|² ≤ m²(1 − |φ(ω)|²). Only 0.8 of that
 * fall is claimed, since the nodes are coarse for the multiple. */
static inline void ff_log_envelopes(const ff_nodes *n, double variance, double logs[2])
{
    double bounds[2], m = fmax(ceil(2 / (sqrt(variance) * n->frequency)), 2);
    ff_by_parts(n, n->frequency, bounds);
    logs[0] = log(bounds[0]), logs[1] = log(bounds[1]);
    for (int i = 0; i < 3 && m < 1e9 && m * m * logs[0] > -0.2; i++, m *= 4) {
        ff_by_parts(n, m * n->frequency, bounds);
        for (int j = 0; j < 2; j++)
            logs[j] = fmin(logs[j], log1p(-0.8 * (1 - bounds[j] * bounds[j]) / (m * m)) / 2);
    }
}
