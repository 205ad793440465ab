/* The arguments of the kernels that work out the characteristic function of a sum. */
#include <stddef.h>

enum {
    FF_POWERS = 12,
    FF_NODES = FF_PANEL,
    FF_RULES = 26,
    FF_FURTHER = 4,
    FF_SLICES = 2 * FF_PANEL,
    FF_BLOCK = 32,
    FF_SPREAD = 2 * FF_PANEL, /* points of a grid that an atom reaches */
};

/* Coefficients of a Fourier series: FF_BLOCK real parts, and then the imaginary ones. */
typedef struct {
    double at[2 * FF_BLOCK];
} ff_block;

/* Polynomials in x, used from `left` to `right`. The term is monotone. With `codes`, x takes the
 * middles of so many equal steps, and each has the density there times the step. */
typedef struct {
    double log_density[FF_POWERS], term[FF_POWERS];
    double left, right, codes, error; /* the last is the term's */
} ff_segment;

/* A segment's whole range of x, from −1 to 1, in equal slices. */
typedef struct {
    double terms[FF_SLICES + 1]; /* at their ends */
    double masses[FF_SLICES];    /* about their probabilities, from their higher ends' densities */
    double mass, mean;           /* about the probability of all, and their mean term */
} ff_slices;

/* Gauss's rule on (0, 1): number k for 2ᵏ codes, from 2·FF_NODES on, and number 0 for a continuum. */
typedef struct {
    double nodes[FF_NODES], weights[FF_NODES], log_weights[FF_NODES];
} ff_rule;

/* One term's law. An atom is a pair: its value, and ln of its mass. */
typedef struct {
    const double *atoms;
    const ff_segment *segments;
    size_t atom_count, segment_count;
} ff_term_law;

/* That law, tilted by exp(θ·term), as weighted nodes that serve up to a frequency. */
typedef struct {
    const ff_rule *rules;
    double theta, frequency;
    double least, peak; /* a slice under exp(least) is left out; `peak` is the heaviest so far */
    double left_out, error;
    double log_total, mean, variance; /* the first is ln of what the weights were divided by */
    size_t count, room;
    double *values, *weights, *slopes, *spare; /* a slope is dx·d term/dx, and 0 for an atom */
    int failed;                                /* to get memory */
} ff_nodes;
