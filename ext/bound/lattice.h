/* Risk on a lattice of likelihood ratios.
 *
 * With L the ratio heard so far, x = ln(L/λ) and S the log ratio still to come, the risk is
 * R(x) = E₁ min(1, exp(−x − S)), and a test has Pd ≤ 1 + λ·Pfa − R(−ln λ). R is concave in
 * exp(−x), falls with x, and R·exp(x) rises, so each step here errs towards a lower risk. */
#ifndef FF_BOUND_LATTICE_H
#define FF_BOUND_LATTICE_H
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "bnb/interval.h"

#define FF_BLOCK 32 /* points that are worked on together; a lattice has whole blocks */

typedef struct {
    int points, centre; /* x = (index − centre)·step */
    double step;
    const double *fall; /* exp(−k·step), for k from −points to points */
} ff_lattice;

/* A code with masses p₀ and p₁ adds p₁·R(x + ln(p₁/p₀)) to the risk. This is the chord under that:
 * near·R[index + shift] + far·R[index + shift + 1]. */
typedef struct {
    double near, far;
    int shift;
} ff_chord;

static inline ff_chord chord_of(const ff_lattice *lattice, double p0, double p1)
{
    const int n = lattice->points;
    const double *fall = lattice->fall;
    if (!(p0 > 0 && p1 > 0)) return (ff_chord){0, 0, 0};
    if (p0 >= p1 * fall[-n]) return (ff_chord){p1, 0, -n};
    if (p0 <= p1 * fall[n]) return (ff_chord){0, p0 / fall[n], n - 1};
    int k = (int)greater(-n, lesser(n - 1, floor(log(p1 / p0) / lattice->step)));
    while (p0 > p1 * fall[k]) k--;
    while (p0 < p1 * fall[k + 1]) k++;
    const double near = lesser(p1, (p0 - p1 * fall[k + 1]) / (fall[k] - fall[k + 1]));
    return (ff_chord){near, p1 - near, k};
}

/* The risk once every sensor has spoken. */
static inline void final_risk(const ff_lattice *lattice, double *risk)
{
    for (ptrdiff_t l = 0; l < lattice->points; l++)
        risk[l] = lesser(1, lattice->fall[l - lattice->centre]);
}

/* Continue a risk for a lattice's length on both sides, in `room`. Returns the place of point 0. */
static inline double *padded(const ff_lattice *lattice, const double *restrict risk,
                             double *restrict room)
{
    const int n = lattice->points;
    for (ptrdiff_t l = 0; l < n; l++) {
        room[l] = risk[0];
        room[n + l] = risk[l];
        room[2 * n + l] = risk[n - 1] * lattice->fall[l + 1];
    }
    return room + n;
}

/* The x at which λ·Pfa − R is least, as an index. */
static inline int best_start(const ff_lattice *lattice, const double *risk, double pfa)
{
    const double *price = lattice->fall - lattice->centre;
    int best = 0;
    for (int l = 1; l < lattice->points; l++)
        if (risk[l] - price[l] * pfa > risk[best] - price[best] * pfa) best = l;
    return best;
}

/* One sensor's view of the rest: the law of x under H1 before it, and the risk after it. */
typedef struct {
    const ff_lattice *lattice;
    const double *before, *after; /* the latter is padded */
    double *known;                /* `seen` for each shift, or NaN */
} ff_view;

/* `room` holds 5·points + 1 numbers. */
static inline ff_view view_of(const ff_lattice *lattice, const double *before, const double *after,
                              double *room)
{
    const int n = lattice->points;
    for (int k = 0; k <= 2 * n; k++) room[k] = NAN;
    return (ff_view){lattice, before, padded(lattice, after, room + 2 * n + 1), room + n};
}

/* The mean risk after a shift of x. */
static inline double seen(const ff_view *view, int shift)
{
    if (isnan(view->known[shift])) {
        double sums[4] = {0};
        for (ptrdiff_t l = 0; l < view->lattice->points; l += 4)
            for (int j = 0; j < 4; j++) sums[j] += view->before[l + j] * view->after[l + j + shift];
        view->known[shift] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }
    return view->known[shift];
}

static inline double seen_chord(const ff_view *view, ff_chord chord)
{
    return chord.near * seen(view, chord.shift) + chord.far * seen(view, chord.shift + 1);
}

/* Add to `next` the law of x after a code: the transpose of `padded` and the chord. */
static inline void carry(const ff_lattice *lattice, const double *restrict before, double weight,
                         ff_chord chord, double *restrict next)
{
    const int n = lattice->points;
    for (int side = 0; side < 2; side++) {
        const int shift = chord.shift + side;
        const int first = shift < 0 ? -shift : 0, last = shift > 0 ? n - shift : n;
        const double mass = weight * (side ? chord.far : chord.near);
        for (ptrdiff_t l = 0; l < first; l++) next[0] += mass * before[l];
        for (ptrdiff_t l = first; l < last; l++) next[l + shift] += mass * before[l];
        for (ptrdiff_t l = last; l < n; l++)
            next[n - 1] += mass * before[l] * lattice->fall[l + shift - n + 1];
    }
}

#endif
