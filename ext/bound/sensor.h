/* A sensor with finitely many likelihood ratios, and the least risk that its code can leave. */
#ifndef FF_BOUND_SENSOR_H
#define FF_BOUND_SENSOR_H
#include "lattice.h"

#define FF_MANY 4 /* this many bits, or more, are bounded by the unquantized sensor */
#define FF_EDGES 7
#define FF_MAX_ATOMS 256
#define FF_INLINE static inline __attribute__((always_inline))

/* The first and the last place that each edge may take. An edge at j has j atoms below it. */
typedef int32_t ff_box[FF_EDGES][2];

typedef struct {
    int fine, coarse, taps;         /* atoms for one bit, atoms for more, chords in `whole` */
    ff_chord *below, *above;        /* the two codes of one bit as they arrive, by edge */
    ff_chord *cells;                /* the coarse atoms from j up to m, at `cell_index` */
    ff_chord *whole;                /* every fine atom a code of its own */
    double share[FF_MANY + 1][FF_MANY + 1]; /* [bits sent][bits heard] */
} ff_sensor;

FF_INLINE int cell_index(int from, int to) { return to * (to + 1) / 2 + from; }

static inline size_t chords_needed(int fine, int coarse)
{
    return 3 * (size_t)fine + 2 + cell_index(0, coarse + 1);
}

/* One bit is flipped as it really is. Of more, each is erased with twice the chance of a flip,
 * which can only help: a receiver that guesses the erased bits has the real link. */
static inline void set_shares(ff_sensor *sensor, double flip, double loss)
{
    const double erased = 2 * lesser(flip, 1 - flip);
    double heard[FF_MANY + 1] = {1 - loss};
    memset(sensor->share, 0, sizeof sensor->share);
    for (int bits = 1; bits < FF_MANY; bits++) {
        for (int k = bits; k >= 0; k--)
            heard[k] = heard[k] * erased + (k ? heard[k - 1] * (1 - erased) : 0);
        if (bits > 1) memcpy(sensor->share[bits], heard, sizeof heard);
    }
    sensor->share[1][1] = sensor->share[FF_MANY][FF_MANY] = 1 - loss;
    for (int bits = 0; bits <= FF_MANY; bits++) sensor->share[bits][0] += bits ? loss : 1;
}

/* Atoms are pairs (p₀, p₁) in rising order of ratio. Masses are only ever added, never subtracted. */
static inline void set_sensor(ff_sensor *sensor, const ff_lattice *lattice, const double *fine,
                              const double *coarse, double flip, double loss, ff_chord *room)
{
    sensor->below = room;
    sensor->above = sensor->below + sensor->fine + 1;
    sensor->whole = sensor->above + sensor->fine + 1;
    sensor->cells = sensor->whole + sensor->fine;
    set_shares(sensor, flip, loss);
    for (int edge = 0; edge <= sensor->fine; edge++) {
        double sent[2][2] = {{0}};
        for (int j = 0; j < 2 * sensor->fine; j++) sent[j / 2 >= edge][j % 2] += fine[j];
        for (int code = 0; code < 2; code++)
            (code ? sensor->above : sensor->below)[edge] =
                chord_of(lattice, (1 - flip) * sent[code][0] + flip * sent[!code][0],
                         (1 - flip) * sent[code][1] + flip * sent[!code][1]);
    }
    sensor->taps = 0;
    for (int j = 0; j < sensor->fine; j++) {
        const ff_chord chord = chord_of(lattice, fine[2 * j], fine[2 * j + 1]);
        ff_chord *last = sensor->whole + sensor->taps - 1;
        if (sensor->taps && last->shift == chord.shift)
            last->near += chord.near, last->far += chord.far;
        else
            sensor->whole[sensor->taps++] = chord;
    }
    for (int from = 0; from <= sensor->coarse; from++) {
        double p0 = 0, p1 = 0;
        for (int to = from; to <= sensor->coarse; to++) {
            sensor->cells[cell_index(from, to)] = chord_of(lattice, p0, p1);
            if (to < sensor->coarse) p0 += coarse[2 * to], p1 += coarse[2 * to + 1];
        }
    }
}

/* The places of an edge, of which the one past the last closes the top cell. */
FF_INLINE void places(const ff_box *box, int edge, int edges, int atoms, int *first, int *last)
{
    *first = edge == edges ? atoms : box ? (*box)[edge][0] : 0;
    *last = edge == edges || !box ? atoms : (*box)[edge][1];
}

#define EACH_LANE for (ptrdiff_t l = 0; l < FF_BLOCK; l++)
#define UNDER(chord, risk) \
    ((chord).near * (risk)[l + (chord).shift] + (chord).far * (risk)[l + (chord).shift + 1])

FF_INLINE void whole_risk(const ff_sensor *sensor, const double *risk, double *restrict out)
{
    double sum[FF_BLOCK] = {0};
    for (int j = 0; j < sensor->taps; j++) {
        const ff_chord chord = sensor->whole[j];
        EACH_LANE sum[l] += UNDER(chord, risk);
    }
    EACH_LANE out[l] = sum[l];
}

FF_INLINE void one_bit_risk(const ff_sensor *sensor, const ff_box *box, const double *risk,
                            double *restrict out)
{
    double least[FF_BLOCK];
    int first, last;
    places(box, 0, 1, sensor->fine, &first, &last);
    EACH_LANE least[l] = INFINITY;
    for (int edge = first; edge <= last; edge++) {
        const ff_chord below = sensor->below[edge], above = sensor->above[edge];
        EACH_LANE least[l] = lesser(UNDER(below, risk) + UNDER(above, risk), least[l]);
    }
    EACH_LANE out[l] = least[l];
}

/* A shortest path through the edges, for each point of a block by itself. */
FF_INLINE void cells_risk(const ff_sensor *sensor, int bits, const ff_box *box, const double *risk,
                          double *restrict out)
{
    _Alignas(64) double path[FF_MAX_ATOMS + 1][FF_BLOCK];
    const int edges = (1 << bits) - 1;
    int from_first = 0, from_last = 0, first, last;
    EACH_LANE path[0][l] = 0;
    for (int edge = 0; edge <= edges; edge++, from_first = first, from_last = last) {
        places(box, edge, edges, sensor->coarse, &first, &last);
        for (int to = last; to >= first; to--) { /* downwards, so that one array serves */
            double least[FF_BLOCK];
            EACH_LANE least[l] = INFINITY;
            const int end = to < from_last ? to : from_last;
            for (int from = from_first; from <= end; from++) {
                const ff_chord cell = sensor->cells[cell_index(from, to)];
                EACH_LANE least[l] = lesser(path[from][l] + UNDER(cell, risk), least[l]);
            }
            EACH_LANE path[to][l] = least[l];
        }
    }
    EACH_LANE out[l] = path[sensor->coarse][l];
}

/* Lower `least` to the risk that the sensor leaves with so many bits, where that is less. */
FF_INLINE void speak(const ff_sensor *sensor, int bits, const ff_box *box, const double *after,
                     int points, double *restrict least)
{
    const double *share = sensor->share[bits], *unquantized = sensor->share[FF_MANY];
    for (int start = 0; start < points; start += FF_BLOCK, least += FF_BLOCK) {
        const double *risk = after + start;
        double sum[FF_BLOCK], part[FF_BLOCK], floor[FF_BLOCK] = {0};
        int worthwhile = bits < 2;
        if (bits >= 2) { /* the unquantized sensor is quick, and mostly shows that bits don't pay */
            whole_risk(sensor, risk, part);
            EACH_LANE floor[l] = unquantized[0] * risk[l] + unquantized[FF_MANY] * part[l];
            EACH_LANE worthwhile |= bits < FF_MANY && floor[l] < least[l] * (1 - 1e-6);
        }
        EACH_LANE sum[l] = share[0] * risk[l];
        for (int heard = 1; worthwhile && heard <= bits; heard++) {
            if (share[heard] == 0) continue;
            if (bits == 1)
                one_bit_risk(sensor, box, risk, part);
            else
                cells_risk(sensor, heard, heard == bits ? box : NULL, risk, part);
            EACH_LANE sum[l] += share[heard] * part[l];
        }
        EACH_LANE least[l] = lesser(greater(sum[l], floor[l]), least[l]);
    }
}

/* The same source for each instruction set. None fuses a product, so all give the same bits. */
typedef void ff_speak(const ff_sensor *, int, const ff_box *, const double *, int, double *);
#define SPEAK_AS(name, attributes)                                                        \
    attributes static void name(const ff_sensor *sensor, int bits, const ff_box *box,     \
                                const double *after, int points, double *restrict least)  \
    {                                                                                     \
        speak(sensor, bits, box, after, points, least);                                   \
    }

SPEAK_AS(speak_portable, )
#ifdef __x86_64__
SPEAK_AS(speak_avx2, __attribute__((target("avx2"))))
SPEAK_AS(speak_avx512, __attribute__((target("avx512f"))))
#endif

static inline ff_speak *speak_for(const char *path)
{
#ifdef __x86_64__
    if (!strcmp(path, "avx512") && __builtin_cpu_supports("avx512f")) return speak_avx512;
    if (!strcmp(path, "avx2") && __builtin_cpu_supports("avx2")) return speak_avx2;
#endif
    return speak_portable;
}

#endif
