/* A design that does not listen: each sensor takes the edges that are best on average. */
#ifndef FF_BOUND_FOLLOW_H
#define FF_BOUND_FOLLOW_H
#include "sensor.h"

/* The best edges for a code of `heard` bits out of `bits`. Puts its chords in `codes`. */
static inline int best_codes(const ff_sensor *sensor, int bits, int heard, const ff_box *box,
                             const ff_view *view, int32_t *edges, ff_chord *codes)
{
    const int count = (1 << heard) - 1;
    int first, last, from_first = 0, from_last = 0;
    if (heard == FF_MANY) {
        memcpy(codes, sensor->whole, sensor->taps * sizeof *codes);
        return sensor->taps;
    }
    if (heard == 0) {
        codes[0] = (ff_chord){1, 0, 0};
        return 1;
    }
    if (bits == 1) {
        double least = INFINITY;
        places(box, 0, 1, sensor->fine, &first, &last);
        edges[0] = first;
        for (int edge = first; edge <= last; edge++) {
            const double risk =
                seen_chord(view, sensor->below[edge]) + seen_chord(view, sensor->above[edge]);
            if (risk < least) least = risk, edges[0] = edge;
        }
        codes[0] = sensor->below[edges[0]], codes[1] = sensor->above[edges[0]];
        return 2;
    }
    double path[FF_MAX_ATOMS + 1] = {0};
    int came[FF_EDGES + 1][FF_MAX_ATOMS + 1];
    for (int edge = 0; edge <= count; edge++, from_first = first, from_last = last) {
        places(box, edge, count, sensor->coarse, &first, &last);
        for (int to = last; to >= first; to--) {
            double least = INFINITY;
            came[edge][to] = from_first;
            for (int from = from_first; from <= to && from <= from_last; from++) {
                const double risk =
                    path[from] + seen_chord(view, sensor->cells[cell_index(from, to)]);
                if (risk < least) least = risk, came[edge][to] = from;
            }
            path[to] = least;
        }
    }
    for (int edge = count, to = sensor->coarse; edge >= 0; to = came[edge--][to]) {
        codes[edge] = sensor->cells[cell_index(came[edge][to], to)];
        if (edge < count) edges[edge] = to;
    }
    return count + 1;
}

/* The mean risk with the best edges for so many bits. Adds the law of x after them to `next`,
 * unless that is NULL. */
static inline double follow(const ff_sensor *sensor, int bits, const ff_box *box,
                            const ff_view *view, int32_t *edges, double *next)
{
    double risk = 0;
    ff_chord codes[FF_MAX_ATOMS];
    for (int heard = 0; heard <= bits; heard++) {
        const double share = sensor->share[bits][heard];
        if (share == 0) continue;
        const int count =
            best_codes(sensor, bits, heard, heard == bits ? box : NULL, view, edges, codes);
        for (int code = 0; code < count; code++) {
            risk += share * seen_chord(view, codes[code]);
            if (next) carry(view->lattice, view->before, share, codes[code], next);
        }
    }
    return risk;
}

#endif
