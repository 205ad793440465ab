/* Follows one sensor's noise level, and rescales its energies as if that level stood still.
 *
 * A window is scaled by what came before it only. The level is an exponential average of the
 * quiet windows, renewed after each block of them.
 */
#include <math.h>

#include "within.h"

enum { FALL = 8 }; /* windows in a row under the noise, for the level to drop to them */

/* All doubles, so that a row of an array holds it. `tracking.py` names the first eight. */
typedef struct {
    double nominal;   /* the mean energy that noise is scaled to */
    double gain;      /* the level now, over `nominal` */
    double low, high; /* scaled noise lies between these */
    double variance;  /* of noise, over its squared mean */
    double memory;    /* the windows that the level averages */
    double patience;  /* loud windows, before they are tried as a new level */
    double rises;     /* how often they became that */
    double filled, excess, after_faint; /* of the block under way */
    double under, under_sum;            /* of the windows in a row under the noise */
    double tried, loud, floor_count, floor_sum, floor_squares; /* of the loud stretch */
} ff_follower;

static void restart(ff_follower *f, double energy)
{
    f->gain = energy / f->nominal;
    f->excess = f->under = f->under_sum = f->tried = f->after_faint = 0;
}

/* A loud stretch has a floor of its own. If that varies as noise does, the gain has stepped up;
 * a carrier varies less, and stays a burst however long it lasts. */
static void try_as_noise(ff_follower *f, double energy, int loud)
{
    if (!f->tried)
        f->loud = f->floor_count = 0;
    const double mean = f->floor_count ? f->floor_sum / f->floor_count : 0;
    if (!f->floor_count || energy * f->high < mean * f->low)
        f->floor_count = f->floor_sum = f->floor_squares = 0;
    if (!f->floor_count || energy * f->nominal < mean * f->high) {
        f->floor_count++;
        f->floor_sum += energy;
        f->floor_squares += energy * energy;
    }
    f->tried++;
    f->loud += loud;
    if (2 * f->loud <= f->tried) {
        f->tried = 0;
    } else if (f->tried >= f->patience) {
        const double sum = f->floor_sum;
        const double variance = f->floor_squares * f->floor_count / (sum * sum) - 1;
        const int alike = variance > 0.6 * f->variance && variance < 1.7 * f->variance;
        if (alike && f->loud > 0.8 * f->tried && f->floor_count > 0.2 * f->tried) {
            restart(f, sum / f->floor_count);
            f->rises++;
        }
        f->tried = 0;
    }
}

static inline double follow_one(ff_follower *f, double energy)
{
    const double scaled = energy / f->gain;
    if (isnan(scaled))
        return scaled;
    const int loud = scaled >= f->high;
    /* A weak burst dips into the noise now and then, and must not pull the level up. */
    if (!loud && !f->after_faint)
        f->excess += scaled - f->nominal;
    f->after_faint = loud && scaled < f->nominal + 3 * (f->high - f->nominal);
    f->under = scaled <= f->low ? f->under + 1 : 0;
    f->under_sum = f->under ? f->under_sum + energy : 0;
    if (f->under == FALL && f->under_sum > 0)
        restart(f, f->under_sum / FALL);
    else if (loud || f->tried)
        try_as_noise(f, energy, loud);
    return scaled;
}

/* What follow_one does to a GROUP of windows that are all noise. */
static inline void follow_group(ff_follower *f, double *energies)
{
    const double scale = 1 / f->gain;
    pair sum = {0, 0};
    for (int i = 0; i < GROUP; i += 2) {
        const pair scaled = load_pair(energies + i) * scale;
        memcpy(energies + i, &scaled, sizeof scaled);
        sum += scaled;
    }
    f->excess += sum[0] + sum[1] - GROUP * f->nominal;
    f->under = f->under_sum = 0;
}

static void ff_follow(ff_follower *state, double *energies, size_t count)
{
    ff_follower f = *state;
    /* An eighth of the memory at most, so that waiting for a block's end adds little lag. */
    const double eighth = f.memory / 8;
    const size_t block = eighth < GROUP ? (size_t)eighth : eighth < 4 * GROUP ? GROUP : 4 * GROUP;
    const double weight = 2 / ((f.memory + (double)block) * f.nominal);
    size_t filled = (size_t)f.filled;
    for (size_t i = 0; i < count;) {
        size_t step = 1;
        if (filled + GROUP <= block && filled % GROUP == 0 && i + GROUP <= count && !f.tried &&
            !f.after_faint && group_within(energies + i, f.low * f.gain, f.high * f.gain)) {
            follow_group(&f, energies + i);
            step = GROUP;
        } else {
            energies[i] = follow_one(&f, energies[i]);
        }
        i += step;
        if ((filled += step) >= block) {
            f.gain *= 1 + weight * f.excess;
            f.excess = 0;
            filled = 0;
        }
    }
    f.filled = (double)filled;
    *state = f;
}
