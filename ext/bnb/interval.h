/* Interval arithmetic. Each operation rounds to nearest and then steps at least one ulp outwards,
 * so it needs no change of rounding mode, which compilers may move and threads do not share. */
#ifndef FF_INTERVAL_H
#define FF_INTERVAL_H
#include <float.h>
#include <math.h>

typedef struct {
    double lo, hi;
} ff_interval;

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

/* The constant covers underflow, and keeps results out of the slow subnormal range. */
static inline double down(double x)
{
    x = lesser(DBL_MAX, x);
    return x - (fabs(x) * 0x1p-52 + 1e-290);
}

static inline double up(double x) { return -down(-x); }

static inline ff_interval iv_point(double x) { return (ff_interval){x, x}; }

static inline ff_interval iv_add(ff_interval a, ff_interval b)
{
    return (ff_interval){down(a.lo + b.lo), up(a.hi + b.hi)};
}

static inline ff_interval iv_sub(ff_interval a, ff_interval b)
{
    return (ff_interval){down(a.lo - b.hi), up(a.hi - b.lo)};
}

static inline ff_interval iv_scale(double factor, ff_interval a)
{
    const double p = factor * a.lo, q = factor * a.hi;
    return (ff_interval){down(lesser(p, q)), up(greater(p, q))};
}

/* The ends must be finite. */
static inline ff_interval iv_mul(ff_interval a, ff_interval b)
{
    const double p = a.lo * b.lo, q = a.lo * b.hi, r = a.hi * b.lo, s = a.hi * b.hi;
    return (ff_interval){down(lesser(lesser(p, q), lesser(r, s))),
                         up(greater(greater(p, q), greater(r, s)))};
}

/* The divisor is known to be positive, though its lower end need not show it. */
static inline ff_interval iv_div(ff_interval a, ff_interval b)
{
    const double least = greater(b.lo, 0);
    return (ff_interval){down(a.lo / (a.lo < 0 ? least : b.hi)),
                         up(a.hi / (a.hi > 0 ? least : b.hi))};
}

/* The argument is known not to be negative. */
static inline ff_interval iv_sqrt(ff_interval a)
{
    return (ff_interval){greater(down(sqrt(greater(a.lo, 0))), 0), up(sqrt(a.hi))};
}

static inline ff_interval iv_hull(ff_interval a, ff_interval b)
{
    return (ff_interval){lesser(a.lo, b.lo), greater(a.hi, b.hi)};
}

static inline ff_interval iv_meet(ff_interval a, ff_interval b)
{
    return (ff_interval){greater(a.lo, b.lo), lesser(a.hi, b.hi)};
}

/* A constant of the problem, which its caller computed in up to 30 rounded operations. */
static inline ff_interval iv_given(double x)
{
    return iv_scale(x, (ff_interval){1 - 0x1p-48, 1 + 0x1p-48});
}

#endif
