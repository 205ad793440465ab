/* Improves the edges of a design, one sensor at a time, on the Pd of the whole network.
 *
 * Given the others, each code has a risk that is linear in its two masses. The edges move to
 * lower the sum of these, as in Lloyd's algorithm, and λ moves towards the Pfa that is wanted.
 * Nothing here is part of a proof. */
#ifndef FF_BOUND_CLIMB_H
#define FF_BOUND_CLIMB_H
#include "lattice.h"

typedef struct {
    int knots, bits;
    const double *energy, *tail[2]; /* P(T > energy) under H0 and H1 */
    double flip, loss;
    double *edges; /* 2^bits − 1 energies */
} ff_climber;

/* The last knot at or under an energy, short of the top one. */
static inline int knot_under(const ff_climber *sensor, double energy)
{
    int low = 0, high = sensor->knots - 1;
    while (high - low > 1) {
        const int middle = (low + high) / 2;
        *(sensor->energy[middle] <= energy ? &low : &high) = middle;
    }
    return low;
}

static inline void tails_at(const ff_climber *sensor, double energy, double *tails)
{
    const int j = knot_under(sensor, energy);
    const double along = (energy - sensor->energy[j]) / (sensor->energy[j + 1] - sensor->energy[j]);
    const double t = greater(0, lesser(along, 1));
    for (int h = 0; h < 2; h++) tails[h] = (1 - t) * sensor->tail[h][j] + t * sensor->tail[h][j + 1];
}

/* Mix pairs of numbers, one pair for each code, as the link mixes codes. It is its own transpose. */
static inline void flip_bits(const ff_climber *sensor, double (*pairs)[2])
{
    for (int bit = 1; sensor->flip > 0 && bit < 1 << sensor->bits; bit *= 2)
        for (int code = 0; code < 1 << sensor->bits; code++)
            for (int h = 0; h < 2 && !(code & bit); h++) {
                const double a = pairs[code][h], b = pairs[code | bit][h];
                pairs[code][h] = (1 - sensor->flip) * a + sensor->flip * b;
                pairs[code | bit][h] = (1 - sensor->flip) * b + sensor->flip * a;
            }
}

/* The chords of the codes that arrive, and last that of a lost report. */
static inline void arriving(const ff_lattice *lattice, const ff_climber *sensor,
                            double (*mass)[2], ff_chord *chords)
{
    const int codes = 1 << sensor->bits;
    double above[2] = {1, 1};
    for (int code = 0; code < codes; code++) {
        double next[2] = {0, 0};
        if (code + 1 < codes) tails_at(sensor, sensor->edges[code], next);
        for (int h = 0; h < 2; h++) {
            mass[code][h] = greater(above[h] - next[h], 1e-300) * (1 - sensor->loss);
            above[h] = next[h];
        }
    }
    flip_bits(sensor, mass);
    for (int code = 0; code < codes; code++)
        chords[code] = chord_of(lattice, mass[code][0], mass[code][1]);
    chords[codes] = (ff_chord){sensor->loss, 0, 0};
}

/* The part of the risk that depends on an edge, given the tails there. */
static inline double edge_risk(const double (*price)[2], int edge, double tail0, double tail1)
{
    return (price[edge + 1][0] - price[edge][0]) * tail0 +
           (price[edge + 1][1] - price[edge][1]) * tail1;
}

static inline void move_freely(const ff_climber *sensor, const double (*price)[2])
{
    const int edges = (1 << sensor->bits) - 1;
    for (int edge = 0; edge < edges; edge++) {
        const double low = edge ? sensor->edges[edge - 1] : 0;
        const double high = edge + 1 < edges ? sensor->edges[edge + 1] : INFINITY;
        double tails[2];
        tails_at(sensor, sensor->edges[edge], tails);
        double least = edge_risk(price, edge, tails[0], tails[1]);
        least -= 1e-13 * (price[edge][1] + price[edge + 1][1]) * tails[1]; /* stay, if all are equal */
        for (int j = knot_under(sensor, low); j < sensor->knots && sensor->energy[j] < high; j++) {
            const double risk = edge_risk(price, edge, sensor->tail[0][j], sensor->tail[1][j]);
            if (risk < least && sensor->energy[j] > low)
                least = risk, sensor->edges[edge] = sensor->energy[j];
        }
    }
}

static inline double even_risk(const ff_climber *sensor, const double (*price)[2], double first,
                               double last)
{
    const int edges = (1 << sensor->bits) - 1;
    double risk = 0, tails[2];
    for (int edge = 0; edge < edges; edge++) {
        tails_at(sensor, first + (last - first) * edge / (edges - 1), tails);
        risk += edge_risk(price, edge, tails[0], tails[1]);
    }
    return risk;
}

/* A pattern search over the first and the last of edges that stay evenly spaced. */
static inline void move_evenly(const ff_climber *sensor, const double (*price)[2])
{
    static const int moves[6][2] = {{1, 1}, {-1, -1}, {1, 0}, {-1, 0}, {0, 1}, {0, -1}};
    const int edges = (1 << sensor->bits) - 1;
    double first = sensor->edges[0], last = sensor->edges[edges - 1];
    double least = even_risk(sensor, price, first, last);
    for (int parts = 8; parts <= 128; parts *= 2)
        for (int move = 0; move < 6; move++) {
            const double step = (last - first) / parts;
            const double a = first + step * moves[move][0], b = last + step * moves[move][1];
            const double risk = even_risk(sensor, price, a, b);
            if (risk < least) least = risk, first = a, last = b;
        }
    for (int edge = 0; edge < edges; edge++)
        sensor->edges[edge] = first + (last - first) * edge / (edges - 1);
}

typedef struct {
    const ff_lattice *lattice;
    int count, even;
    const ff_climber *sensors;
    double *risks;      /* [count + 1][points] */
    double *room;       /* 7·points + 1 */
    double (*pairs)[2]; /* for the most codes */
    ff_chord *chords;   /* and one more */
} ff_climb;

/* The risks before each sensor, with the edges as they are. */
static inline void climb_risks(const ff_climb *climb)
{
    const int n = climb->lattice->points;
    final_risk(climb->lattice, climb->risks + (size_t)climb->count * n);
    for (int i = climb->count - 1; i >= 0; i--) {
        double *restrict risk = climb->risks + (size_t)i * n;
        const double *after = padded(climb->lattice, risk + n, climb->room);
        arriving(climb->lattice, climb->sensors + i, climb->pairs, climb->chords);
        memset(risk, 0, n * sizeof *risk);
        for (int code = 0; code <= 1 << climb->sensors[i].bits; code++) {
            const ff_chord c = climb->chords[code];
            for (ptrdiff_t l = 0; l < n; l++)
                risk[l] += c.near * after[l + c.shift] + c.far * after[l + c.shift + 1];
        }
    }
}

/* Move every sensor's edges once, for the λ at index `place`. */
static inline void climb_sweep(const ff_climb *climb, double place)
{
    const ff_lattice *lattice = climb->lattice;
    const int n = lattice->points, whole = (int)place;
    double *before = climb->room, *next = before + n, (*price)[2] = climb->pairs;
    memset(before, 0, n * sizeof *before);
    before[whole] = 1 - (place - whole), before[whole + 1] = place - whole;
    for (int i = 0; i < climb->count; i++) {
        const ff_climber *sensor = climb->sensors + i;
        const ff_view view = view_of(lattice, before, climb->risks + (size_t)(i + 1) * n, next + n);
        arriving(lattice, sensor, climb->pairs, climb->chords);
        for (int code = 0; code < 1 << sensor->bits; code++) {
            const int k = climb->chords[code].shift;
            price[code][0] = (seen(&view, k) - seen(&view, k + 1)) /
                             (lattice->fall[k] - lattice->fall[k + 1]);
            price[code][1] = seen(&view, k) - price[code][0] * lattice->fall[k];
        }
        flip_bits(sensor, price);
        (climb->even && sensor->bits > 1 ? move_evenly : move_freely)(sensor, price);
        arriving(lattice, sensor, climb->pairs, climb->chords);
        memset(next, 0, n * sizeof *next);
        for (int code = 0; code <= 1 << sensor->bits; code++)
            carry(lattice, before, 1, climb->chords[code], next);
        memcpy(before, next, n * sizeof *next);
    }
}

/* Returns the least miss probability met, with randomised fusion, and leaves the `size` edges
 * that had it in `best`. The sensors' own edges lie in `edges`. */
static inline double ff_ascend(const ff_climb *climb, double pfa, int sweeps, const double *edges,
                               size_t size, double *best)
{
    const ff_lattice *lattice = climb->lattice;
    const double *price = lattice->fall - lattice->centre, *risk = climb->risks;
    /* In points, for a Pfa that is e times too high. The lattice spans about six deviations. */
    double least = INFINITY, place = 0, gain = lattice->points / 24.0, last_excess = 0;
    for (int sweep = 0;; sweep++) {
        climb_risks(climb);
        const int start = best_start(lattice, risk, pfa);
        const double miss = risk[start] - price[start] * pfa;
        if (miss < least || !sweep) least = miss, memcpy(best, edges, size * sizeof *best);
        if (sweep == sweeps) return least;
        if (sweep) {
            const int l = (int)place;
            const double rate = (risk[l] - risk[l + 1]) / (price[l] - price[l + 1]);
            const double excess = log(greater(0.3, lesser(rate / pfa, 3)));
            gain *= excess * last_excess < 0 ? 0.6 : 1;
            place -= gain * (last_excess = excess);
        } else {
            place = start;
        }
        place = greater(0, lesser(place, lattice->points - 1.001));
        climb_sweep(climb, place);
    }
}

#endif
