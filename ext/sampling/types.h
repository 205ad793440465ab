/* The arguments of the simulation kernels. */
#include <stddef.h>
#include <stdint.h>

enum {
    FF_LANES = 8,       /* logical generators in a stream, whatever the vector width */
    FF_GRAIN = 64,      /* a block of trials is a multiple of this */
    FF_MAX_BLOCK = 2048,
    FF_CELLS = 2048,
    FF_PIECE = 8,       /* doubles in a curve's piece: left edge, 1/width, six coefficients */
    FF_SLACK = 32,      /* doubles that may be read past the last piece of a column */
};

/* xoshiro256++ states: the lanes feed the vector code, the spare feeds rare scalar paths. */
typedef struct {
    uint64_t lanes[4][FF_LANES];
    uint64_t spare[4];
} ff_stream;

/* FF_SCORE is no energy but a standard normal, which a curve turns into a term of any law. */
typedef enum { FF_FIXED, FF_GAUSSIAN, FF_SCORE } ff_signal;
typedef enum { FF_STEADY, FF_GAMMA, FF_RICE, FF_LOG_NORMAL, FF_QUANTILES } ff_generator;
typedef enum { FF_EXACT, FF_ADDITIVE, FF_UNIFORM, FF_LISTED } ff_report;
typedef enum { FF_LINEAR, FF_QUADRATIC, FF_CURVE, FF_BY_CODE } ff_term;

/* A sensor whose energy is drawn. For a fixed signal in known noise, at a gain of 1, that is
 * unit·(χ²(dof − 1) + (Z + √noncentrality)²). */
typedef struct {
    double unit, noncentrality;
    double low, step, top;
    double weight, center;
    double reach;    /* ln of the noise power is uniform over ± this */
    double estimate; /* the degrees of freedom of the noise estimate, or 0 */
    double first;    /* where its codes start in `lows` and `terms` */
    double bit_error;
    double stuck, loss; /* how often its term becomes infinite, and then how often 0 */
} ff_sensor;

/* A discrete law, after Marsaglia, Tsang and Wang. A ticket is a random number up to `mask`. The
 * lowest tickets share entries 64 at a time, the next 8 at a time, and the rest have one each.
 * The highest stand for what whole tickets leave of each probability: their entries are 0, and
 * Walker's alias method draws from those remainders. */
typedef struct {
    int64_t mask, coarse, fine, whole; /* the entries of each size: 64, 8 and 1 */
    int64_t first, first_slot, slots;  /* where it starts in `entries` and in `aliases` */
} ff_table;

/* A slot gives its first value with probability `share`. */
typedef struct {
    double share, values[2];
} ff_alias;

/* One more table than `count` marks the end. */
typedef struct {
    size_t count;
    const ff_table *layout;
    const double *entries;
    const ff_alias *aliases;
} ff_tables;

/* Piecewise quintics, end to end: curve c has the pieces from start[c] to start[c + 1].
 * `columns` holds the pieces again, transposed and `stride` apart. The first is of the knots. */
typedef struct {
    const int64_t *start;
    const double *columns, *pieces;
    size_t stride;
} ff_curves;

/* A random gain. The parameter is the gamma shape, Rice's k, the deviation of the logarithm, or
 * the index of a curve of quantiles. */
typedef struct {
    double generator, parameter;
} ff_factor;

/* A sensor's gain is the product of the common factors, its own, and its entry in a random row. */
typedef struct {
    size_t common_count, own_count, row_count;
    const ff_factor *common, *own; /* [factor], and [sensor][factor] */
    const float *rows;             /* [sensor][row] */
    ff_curves quantiles;
} ff_fading;

/* The law of S under one hypothesis. */
typedef struct {
    ff_tables tables;
    size_t sensor_count;
    const ff_sensor *sensors;
    ff_curves curves; /* one for each of `sensors`, if the term is FF_CURVE */
    ff_report report;
    ff_term term;
    int64_t dof;
    int waveform;
    size_t block;
    size_t stride; /* 0 adds the sensors' terms; otherwise each sensor's go this far apart */
    ff_signal signal;
    ff_fading fading;
    const double *lows, *terms; /* by code: its lower edge if FF_LISTED, its term if FF_BY_CODE */
} ff_law;

/* A histogram. With `thresholds`, bin k holds the values above exactly k of them. Otherwise
 * 1 + scale·|S − center|, read as a float, names one of FF_CELLS cells, 32 to an octave on each
 * side, and 16 more bits place S in it. That key goes to bin (key·slope + offset) >> 16. */
typedef struct {
    const double *thresholds; /* sorted, after one unused entry */
    size_t bins;
    double center, scale;
    const int64_t *slope, *offset; /* by cell */
} ff_grid;
