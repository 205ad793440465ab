/* The arguments of the simulation kernels. */
#include <stddef.h>
#include <stdint.h>

enum {
    FF_LANES = 8,       /* logical generators in a stream, whatever the vector width */
    FF_GRAIN = 64,      /* a block of trials is a multiple of this */
    FF_MAX_BLOCK = 2048,
    FF_FRACTIONS = 1 << 15,
    FF_CELLS = 2048,
    FF_PIECE = 8,       /* doubles in a curve's piece: left edge, 1/width, six coefficients */
};

/* xoshiro256++ states: the lanes feed the vector code, the spare feeds rare scalar paths. */
typedef struct {
    uint64_t lanes[4][FF_LANES];
    uint64_t spare[4];
} ff_stream;

typedef enum { FF_EXACT, FF_ADDITIVE, FF_UNIFORM } ff_report;
typedef enum { FF_LINEAR, FF_QUADRATIC, FF_CURVE } ff_term;

/* A sensor whose energy is drawn: unit·(χ²(dof − 1) + (Z + √noncentrality)²). */
typedef struct {
    double unit, noncentrality;
    double low, step, top;
    double weight, center;
} ff_sensor;

/* Walker's alias tables, end to end. Table t has the slots from start[t] to start[t + 1], a
 * power of two. A slot gives its first value with probability (cut/2¹⁶ + rest)/FF_FRACTIONS,
 * where the division rounds down: the lower half of a cut is all ones. */
typedef struct {
    size_t count;
    const int64_t *start;
    const uint32_t *cut;
    const double *rest, *values; /* two values a slot */
} ff_tables;

/* Piecewise quintics, end to end: curve c has the pieces from start[c] to start[c + 1]. */
typedef struct {
    const int64_t *start;
    const double *knots, *pieces;
} ff_curves;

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
