/* A table of a log density: Chebyshev series on rectangles of (u, t), fitted as they are asked for.
 *
 * The rectangles come from halving a fixed one, and a fit depends on its rectangle and on those
 * that contain it alone. So no value depends on what was asked before, or by which thread.
 */

static const double TABLE_REACH = 1024; /* of u and of t, on both sides of 0 */
static const double FIRST_WIDTH = 2;    /* of the patches beside 0. Further out they double */
/* Of the last two coefficients. The error of the series is some ten times smaller. */
static const double TABLE_TOLERANCE = 4e-9;
static const double NARROWEST = 0x1p-40; /* only a jump or a pole needs a patch so narrow */
static const double NARROWEST_FAR_OUT = 0.5;

/* Stands in for a patch for which there was no memory. */
static const struct {
    double low[2], high[2];
    int axis;
    double cut, error, tolerance;
    void *halves[2];
    double series[FF_PANEL * FF_PANEL];
} NO_MEMORY = {{-1e9, -1e9}, {1e9, 1e9}, FF_LEAF, .series = {0}};

/* Where to cut a side that is wider than its distance from 0, before any fit is tried; or NaN. */
static double first_cut(double low, double high)
{
    if (low < 0 && high > 0)
        return 0;
    const double near = fmin(fabs(low), fabs(high)), far = fmax(fabs(low), fabs(high));
    const double cut = fmax(2 * near, FIRST_WIDTH);
    return cut < far ? copysign(cut, low + high) : NAN;
}

/* Σ weights[k]·rows[k], for FF_PANEL rows. */
INLINE void combine_rows(const double *weights, const double *rows, double *out)
{
    vf64 sums[FF_PANEL / LANES64] = {0};
    UNROLL(4) for (int k = 0; k < FF_PANEL; k++)
        FOR_PANEL(i) sums[i / LANES64] += weights[k] * IN(rows, k * FF_PANEL + i);
    FOR_PANEL(i) OUT(out, i) = sums[i / LANES64];
}

/* What a fit has seen of the density. */
typedef struct {
    double least, greatest;
    int rises; /* anywhere, with u */
} value_range;

/* The series along one axis, where the other has the value `across`. */
static void fit_along(const ff_density *d, const ff_patch *p, int axis, double across,
                      value_range *seen, double *series)
{
    panel points[2], logs;
    const double width = p->high[axis] - p->low[axis];
    FOR_PANEL(i) OUT(points[axis], i) = p->low[axis] + width * IN(d->rules->chebyshev_nodes, i);
    fill_panel(points[!axis], across);
    if (d->scales)
        FOR_PANEL(i) OUT(points[FF_U], i) += wide_log1p(wide_exp(IN(points[FF_T], i)));
    density_panel(d->inner, points[FF_U], points[FF_T], logs);
    for (int k = 0; k < FF_PANEL; k++) {
        /* A gain's density may be 0, which no polynomial could fit. */
        logs[k] = logs[k] > -1e290 ? logs[k] : d->dof ? -1e290 : -1000;
        seen->least = fmin(seen->least, logs[k]), seen->greatest = fmax(seen->greatest, logs[k]);
    }
    seen->rises |= axis == FF_U && logs[FF_PANEL - 1] > logs[0];
    /* A large constant would leave its rounding in every coefficient, so it is taken out first. */
    const double level = logs[FF_PANEL / 2];
    FOR_PANEL(i) OUT(logs, i) -= level;
    combine_rows(logs, d->rules->to_series[0], series);
    series[0] += level;
}

/* The error that is allowed. Under a density of e⁻¹⁰⁰ it grows with the logarithm. It also grows
 * where the rounding of u and t shows: by the density's own slope, and by that of the steady law
 * beneath it, whose peak at an energy X is about 1/√(ν·X) wide. */
static double allowed_error(const ff_density *d, const ff_patch *p, value_range seen)
{
    const double reach = fmax(fabs(p->low[FF_U]), fabs(p->high[FF_U]));
    const double t = d->is_line ? d->pinned : p->high[FF_T];
    const double u = fmax(p->high[FF_U], 0) + (d->scales ? fmax(t, 0) : 0);
    const double slope = (seen.greatest - seen.least) / (p->high[FF_U] - p->low[FF_U]);
    const double sharpness = fmin(sqrt(d->dof * exp(fmin(u, 100))), 1e7);
    const double rounding = 2e-15 * (1 + fmax(reach, u)) * (fmin(slope, 1e12) + sharpness);
    return p->tolerance * fmax(1, -seen.greatest / 100) + rounding;
}

/* Records the error of a fit, in place of the parent's. A small one that halving has hardly lowered
 * is the noise of the values, which no fit can follow, so the tolerance gives way. */
static int is_good(const ff_density *d, ff_patch *p, double error, value_range seen)
{
    if (error < 1e-5 && error > 0.6 * p->error)
        p->tolerance *= 4;
    p->error = error;
    return error <= allowed_error(d, p, seen);
}

INLINE double last_two(const double *series, int stride)
{
    return fabs(series[(FF_PANEL - 1) * stride]) + fabs(series[(FF_PANEL - 2) * stride]);
}

INLINE int is_far_out(const ff_density *d, value_range seen)
{
    return !seen.rises && seen.greatest < -d->depth;
}

INLINE int can_halve(const ff_density *d, const ff_patch *p, int axis, value_range seen)
{
    return p->high[axis] - p->low[axis] > (is_far_out(d, seen) ? NARROWEST_FAR_OUT : NARROWEST);
}

/* Replaces a series that is useless, though its patch cannot be halved, by a constant. Far out
 * that is a bound on the density. The sliver around a jump counts for nothing. */
static void mend(const ff_density *d, const ff_patch *p, value_range seen, int rows, double *series)
{
    const int far_out = is_far_out(d, seen);
    if (p->error > (far_out ? -0.01 * seen.greatest : 1)) {
        memset(series, 0, rows * sizeof(panel));
        series[0] = far_out ? seen.greatest : seen.least;
    }
}

/* The fits return FF_LEAF, or else the axis across which the patch must be halved. */
static int fit_line(const ff_density *d, ff_patch *p, double *series)
{
    value_range seen = {INFINITY, -INFINITY};
    fit_along(d, p, FF_U, d->pinned, &seen, series);
    if (is_good(d, p, last_two(series, 1), seen))
        return FF_LEAF;
    if (can_halve(d, p, FF_U, seen))
        return FF_U;
    mend(d, p, seen, 1, series);
    return FF_LEAF;
}

/* Whether the series along one line shows that a whole fit would fail across this axis. */
static int fails_early(const ff_density *d, ff_patch *p, int axis, const double *series,
                       value_range seen)
{
    const double error = last_two(series, 1);
    return error > allowed_error(d, p, seen) && can_halve(d, p, axis, seen) &&
           !is_good(d, p, error, seen);
}

static int fit_rectangle(const ff_density *d, ff_patch *p, double *series)
{
    enum { LAST = FF_PANEL - 1 };
    const double *nodes = d->rules->chebyshev_nodes, height = p->high[FF_T] - p->low[FF_T];
    value_range seen = {INFINITY, -INFINITY};
    panel rows[FF_PANEL], column;

    /* The four sides show most failures, at a quarter of the cost. The greatest SNR comes first,
     * since it has the greatest density far out. */
    for (int k = LAST; k >= 0; k -= LAST) {
        fit_along(d, p, FF_U, p->low[FF_T] + height * nodes[k], &seen, rows[k]);
        if (fails_early(d, p, FF_U, rows[k], seen))
            return FF_U;
    }
    for (int side = 0; side < 2; side++) {
        fit_along(d, p, FF_T, side ? p->low[FF_U] : p->high[FF_U], &seen, column);
        if (fails_early(d, p, FF_T, column, seen))
            return FF_T;
    }
    for (int k = 1; k < LAST; k++)
        fit_along(d, p, FF_U, p->low[FF_T] + height * nodes[k], &seen, rows[k]);

    const double level = rows[FF_PANEL / 2][0];
    double errors[2] = {0, 0};
    for (int k = 0; k < FF_PANEL; k++)
        rows[k][0] -= level, errors[FF_U] = fmax(errors[FF_U], last_two(rows[k], 1));
    for (int degree = 0; degree < FF_PANEL; degree++) {
        panel weights;
        for (int k = 0; k < FF_PANEL; k++)
            weights[k] = d->rules->to_series[k][degree];
        combine_rows(weights, rows[0], series + degree * FF_PANEL);
    }
    series[0] += level;
    for (int k = 0; k < FF_PANEL; k++)
        errors[FF_T] += last_two(series + k, FF_PANEL);
    const int worse = errors[FF_T] > errors[FF_U] ? FF_T : FF_U;
    if (is_good(d, p, errors[worse], seen))
        return FF_LEAF;
    if (can_halve(d, p, worse, seen))
        return worse;
    mend(d, p, seen, FF_PANEL, series);
    return FF_LEAF;
}

/* Makes the patch that belongs at `place`. If another thread was quicker, its equal one is kept. */
static ff_patch *grow(const ff_density *d, ff_patch **place, const ff_patch *parent, int side)
{
    ff_patch patch = {{-TABLE_REACH, -TABLE_REACH}, {TABLE_REACH, TABLE_REACH},
                      .error = INFINITY, .tolerance = TABLE_TOLERANCE};
    if (parent) {
        memcpy(&patch, parent, offsetof(ff_patch, halves));
        (side ? patch.low : patch.high)[parent->axis] = parent->cut;
    }
    const size_t failures = __atomic_load_n(d->failures, __ATOMIC_RELAXED);
    double series[FF_PANEL * FF_PANEL] ALIGNED;
    patch.cut = first_cut(patch.low[FF_U], patch.high[FF_U]), patch.axis = FF_U;
    if (isnan(patch.cut) && !d->is_line)
        patch.cut = first_cut(patch.low[FF_T], patch.high[FF_T]), patch.axis = FF_T;
    if (isnan(patch.cut)) {
        patch.axis = (d->is_line ? fit_line : fit_rectangle)(d, &patch, series);
        if (patch.axis != FF_LEAF)
            patch.cut = (patch.low[patch.axis] + patch.high[patch.axis]) / 2;
    }

    const size_t size = patch.axis != FF_LEAF ? 0 : d->is_line ? sizeof(panel) : sizeof series;
    const int is_void = __atomic_load_n(d->failures, __ATOMIC_RELAXED) != failures;
    ff_patch *made = is_void ? NULL : malloc(sizeof patch + size), *other = NULL;
    if (!made) {
        __atomic_fetch_add(d->failures, !is_void, __ATOMIC_RELAXED);
        return (ff_patch *)&NO_MEMORY;
    }
    *made = patch;
    memcpy(made->series, series, size);
    if (!__atomic_compare_exchange_n(place, &other, made, 0, __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE)) {
        free(made);
        return other;
    }
    __atomic_fetch_add(d->bytes, sizeof patch + size, __ATOMIC_RELAXED);
    return made;
}

/* The leaf that holds a point. On a border it is the one after it, or with `before` the other. */
INLINE const ff_patch *find_patch(const ff_density *d, double u, double t, int before)
{
    ff_patch **place = d->root, *parent = NULL;
    for (int side = 0;;) {
        ff_patch *p = __atomic_load_n(place, __ATOMIC_ACQUIRE);
        if (RARELY(!p))
            p = grow(d, place, parent, side);
        if (p->axis == FF_LEAF)
            return p;
        side = p->axis == FF_T ? t >= p->cut : before ? u > p->cut : u >= p->cut;
        parent = p, place = p->halves + side;
    }
}
