/* A table of a log density: Chebyshev series on rectangles of (u, t), fitted as they are asked for.
 *
 * The rectangles come from halving a fixed one, and a fit depends on its rectangle and on those
 * around it alone. So no value depends on what was asked before, or by which thread.
 */

static const double TABLE_REACH = 1024; /* of u and of t, on both sides of 0 */
static const double FIRST_WIDTH = 2;    /* of the patches beside 0. Further out they double */
/* Of the last two coefficients. The error of the series is some ten times smaller. */
static const double TABLE_TOLERANCE = 4e-9;
static const double NARROWEST = 0x1p-40; /* only a jump or a pole needs a patch so narrow */

/* Stands in for a patch for which there was no memory. */
static const struct {
    double low[2], high[2];
    int axis;
    double cut, error, tolerance;
    void *halves[2];
    double series[FF_PANEL * FF_PANEL];
} NO_MEMORY = {{-1e9, -1e9}, {1e9, 1e9}, FF_LEAF, .series = {NAN}};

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
} value_range;

/* The series in u along one t. */
static void fit_row(const ff_density *d, const ff_patch *p, double t, value_range *seen,
                    double *series)
{
    panel u, ts, logs;
    const double width = p->high[FF_U] - p->low[FF_U];
    FOR_PANEL(i) OUT(u, i) = p->low[FF_U] + width * IN(d->rules->chebyshev_nodes, i);
    if (d->scales)
        FOR_PANEL(i) OUT(u, i) += log1p(exp(t));
    fill_panel(ts, t);
    density_panel(d->inner, u, ts, logs);
    for (int k = 0; k < FF_PANEL; k++) {
        /* A gain's density may be 0, which no polynomial could fit. */
        logs[k] = fmax(logs[k], d->dof ? -1e290 : -1000);
        seen->least = fmin(seen->least, logs[k]), seen->greatest = fmax(seen->greatest, logs[k]);
    }
    /* A large constant would leave its rounding in every coefficient, so it is taken out first. */
    const double level = logs[FF_PANEL / 2];
    FOR_PANEL(i) OUT(logs, i) -= level;
    combine_rows(logs, d->rules->to_series[0], series);
    series[0] += level;
}

/* The error that is allowed. It grows where the density is far too small to matter, and where the
 * rounding of u and t shows, since the density is steep or is that of a very strong signal. */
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

/* Records the error of a fit. A small one that halving has hardly lowered is noise, which no fit
 * can follow, so the tolerance gives way. */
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

/* Fits a patch. It returns FF_LEAF, or else the axis across which the patch must be halved. */
static int fit_patch(const ff_density *d, ff_patch *p, double *series)
{
    enum { MIDDLE = FF_PANEL / 2 };
    const double *nodes = d->rules->chebyshev_nodes, height = p->high[FF_T] - p->low[FF_T];
    const int can_halve_u = p->high[FF_U] - p->low[FF_U] > NARROWEST;
    value_range seen = {INFINITY, -INFINITY};
    if (d->is_line) {
        fit_row(d, p, d->pinned, &seen, series);
        if (!is_good(d, p, last_two(series, 1), seen) && can_halve_u)
            return FF_U;
        if (p->error > 1 && !can_halve_u) /* the sliver around a jump counts for nothing */
            fill_panel(series, 0), series[0] = seen.least;
        return FF_LEAF;
    }

    /* Most patches that fail do so in u, which the middle and the two outer rows show cheaply. */
    static const int ORDER[FF_PANEL] = {MIDDLE, 0, 15, 1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 13, 14};
    panel rows[FF_PANEL];
    double errors[2] = {0, 0};
    for (int k = 0; k < FF_PANEL; k++) {
        fit_row(d, p, p->low[FF_T] + height * nodes[ORDER[k]], &seen, rows[ORDER[k]]);
        errors[FF_U] = fmax(errors[FF_U], last_two(rows[ORDER[k]], 1));
        if (k < 3 && can_halve_u && errors[FF_U] > 4 * allowed_error(d, p, seen)) {
            is_good(d, p, errors[FF_U], seen);
            return FF_U;
        }
    }
    const double level = rows[MIDDLE][0];
    for (int k = 0; k < FF_PANEL; k++)
        rows[k][0] -= level;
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
    const int good = is_good(d, p, errors[worse], seen);
    return good || p->high[worse] - p->low[worse] <= NARROWEST ? FF_LEAF : worse;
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
    double series[FF_PANEL * FF_PANEL] ALIGNED;
    patch.cut = first_cut(patch.low[FF_U], patch.high[FF_U]), patch.axis = FF_U;
    if (isnan(patch.cut) && !d->is_line)
        patch.cut = first_cut(patch.low[FF_T], patch.high[FF_T]), patch.axis = FF_T;
    if (isnan(patch.cut) && (patch.axis = fit_patch(d, &patch, series)) != FF_LEAF)
        patch.cut = (patch.low[patch.axis] + patch.high[patch.axis]) / 2;

    const size_t size = patch.axis != FF_LEAF ? 0 : d->is_line ? sizeof(panel) : sizeof series;
    ff_patch *made = malloc(sizeof patch + size), *other = NULL;
    if (!made)
        return (ff_patch *)&NO_MEMORY;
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
