/* Tails with bounds, from a tilted characteristic function φ.
 *
 * With the period P and ωₖ = 2πk/P, the function exp(−θx)·1(x > 0), wrapped round P, has the Fourier
 * coefficients f̂ₖ = 1/(P(θ + iωₖ)). Vaaler (Bull. AMS 12, 1985) shows that with u = k/(n + 1), the
 * sum of J(u)·f̂ₖ·exp(iωₖx) over |k| ≤ n differs from it by at most that of
 * (1 − |u|)(1 + θP·f̂ₖ)·exp(iωₖx)/(2n + 2). Both hold for every x, and so for the mean over any law.
 */
#include <math.h>
#include <stddef.h>

#include "../simd/path.h"

/* The series: the estimate, Vaaler's bound on its error, and its finest detail. */
enum { FF_ESTIMATE, FF_ERROR, FF_DETAIL, FF_SERIES };

typedef struct {
    const ff_path *kernels;
    size_t blocks;
    ff_block *series[FF_SERIES]; /* the last two are absent where φ has died out */
    double constants[2];
    double step, mean, theta, log_total; /* φ is of S − mean; `log_total` is ln E exp(θS) */
    size_t atom_count;                   /* of values that were taken out of φ */
    const double *atoms, *above;         /* they rise; the probability from each on, and then 0 */
} ff_tail;

/* `phi` holds the real parts and then the imaginary ones, and `share` is φ(0). */
static inline void ff_make_series(ff_tail *t, const double *phi, double share)
{
    const double first = t->step / (2 * M_PI * t->theta);
    t->constants[FF_ESTIMATE] = first * share;
    t->constants[FF_ERROR] = share / (t->blocks * FF_BLOCK + 1.0);
    t->kernels->make_series(phi, t->blocks, first, t->step / t->theta, t->series[FF_ESTIMATE],
                            t->series[FF_ERROR], t->series[FF_DETAIL]);
}

/* A series at a level, by Horner's rule over the blocks and then within one. */
static inline double ff_sum(const ff_tail *t, int which, double level, double *imaginary)
{
    const double angle = fmod(t->step * (t->mean - level), 2 * M_PI);
    const double c = cos(angle), s = sin(angle);
    double re = 0, im = 0;
    ff_block sum;
    t->kernels->sum_waves(t->series[which], t->blocks, FF_BLOCK * angle, &sum);
    for (int b = FF_BLOCK; b-- > 0;) {
        const double x = re + sum.at[b], y = im + sum.at[FF_BLOCK + b];
        re = x * c - y * s, im = x * s + y * c;
    }
    *imaginary = im;
    return re;
}

static inline double ff_scale(const ff_tail *t, double level)
{
    return exp(fmin(t->log_total - t->theta * level, 300));
}

static inline size_t ff_atoms_up_to(const ff_tail *t, double level)
{
    size_t low = 0;
    for (size_t high = t->atom_count, middle; low < high;)
        if (t->atoms[middle = (low + high) / 2] <= level)
            low = middle + 1;
        else
            high = middle;
    return low;
}

/* With the level moved by `blur` for all but the atoms, which are exact. */
static inline double ff_estimate(const ff_tail *t, double level, double blur)
{
    double unused, sum = ff_sum(t, FF_ESTIMATE, level + blur, &unused) + t->constants[FF_ESTIMATE];
    return sum * ff_scale(t, level + blur) + t->above[ff_atoms_up_to(t, level)];
}

static inline double ff_error(const ff_tail *t, double level)
{
    double unused;
    if (!t->series[FF_ERROR])
        return 0;
    return fabs(ff_sum(t, FF_ERROR, level, &unused) + t->constants[FF_ERROR]) * ff_scale(t, level);
}

/* The likely error: scattered atoms put as much beyond the last frequency as before it. */
static inline double ff_roughness(const ff_tail *t, double level)
{
    const double apart = 6 * M_PI / (t->step * (double)(t->blocks * FF_BLOCK));
    double most = 0, im;
    for (int i = -1; i <= 1 && t->series[FF_DETAIL]; i++) {
        const double re = ff_sum(t, FF_DETAIL, level + i * apart, &im);
        most = fmax(most, hypot(re, im));
    }
    return 2 * most * ff_scale(t, level);
}

/* The level nearest to `aim` where the estimate falls to `chance`, or one just beyond `reach`.
 * Far from the aim the estimate is noise, so the search walks outwards. */
static inline double ff_quantile(const ff_tail *t, double chance, double aim, double stride,
                                 double reach)
{
#define EXCESS(level) log(fmax(ff_estimate(t, level, 0), 1e-300) / chance)
    double kept = aim, last = aim, at_kept = EXCESS(aim), at_last = at_kept;
    const double way = at_kept > 0 ? 1 : -1;
    for (stride *= fmin(fabs(at_kept) + 0.01, 3); way * at_last > 0; stride *= 1.5) {
        if (fabs(last - aim) > reach)
            return last;
        kept = last, at_kept = at_last, last += way * stride, at_last = EXCESS(last);
    }
    /* The Illinois rule, with a bisection now and then for a jump. */
    for (int step = 1; fabs(at_last) > 1e-10 && step < 300; step++) {
        const size_t low = ff_atoms_up_to(t, fmin(kept, last));
        const size_t high = ff_atoms_up_to(t, fmax(kept, last));
        double next = last + (kept - last) * (step % 6 ? at_last / (at_last - at_kept) : 0.5);
        next = low < high ? t->atoms[(low + high) / 2] : next;
        double at_next = EXCESS(next);
        if (low < high && at_next <= 0) {
            const double before = nextafter(next, -INFINITY), at_before = EXCESS(before);
            if (at_before > 0)
                return next;
            next = before, at_next = at_before;
        } else if (low == high && (next == kept || next == last)) {
            break;
        }
        if ((at_next > 0) == (at_last > 0))
            at_kept /= 2;
        else
            kept = last, at_kept = at_last;
        last = next, at_last = at_next;
    }
    return last;
#undef EXCESS
}
