/* Reads a table: the density at a panel of points, and the probability of an interval. */

/* The place of x on a patch's side, from −1 to 1. */
INLINE vf64 place_on(const ff_patch *p, int axis, vf64 x)
{
    const double half = (p->high[axis] - p->low[axis]) / 2;
    return clamp((x - p->low[axis]) * (1 / half) - 1, splat(-1), splat(1));
}

/* T₀(x) to T₁₅(x), by Tₘ₊ₙ = 2·Tₘ·Tₙ − Tₘ₋ₙ with m and n nearly equal, which has few steps. */
#define CHEBYSHEV_BASIS(basis, x)                                                \
    do {                                                                         \
        basis[0] = 0 * (x) + 1, basis[1] = (x);                                  \
        UNROLL(16) for (int n = 2; n < FF_PANEL; n++)                            \
            basis[n] = 2 * basis[n / 2] * basis[n - n / 2] - basis[n % 2];       \
    } while (0)

/* Σ series[k]·basis[k]. The small terms come first, in two sums that do not wait for each other. */
INLINE vf64 sum_series(const double *series, const vf64 *basis)
{
    vf64 even = series[FF_PANEL - 2] * basis[FF_PANEL - 2];
    vf64 odd = series[FF_PANEL - 1] * basis[FF_PANEL - 1];
    UNROLL(8) for (int k = FF_PANEL - 4; k >= 0; k -= 2)
        even += series[k] * basis[k], odd += series[k + 1] * basis[k + 1];
    return even + odd;
}

/* A leaf's series at a panel of points. With `one_t`, they all have the first one's t. */
static void read_patch(const ff_density *d, const ff_patch *p, const double *u, const double *t,
                       int one_t, double *out)
{
    panel along_t;
    const double *series = p->series;
    if (one_t && !d->is_line) {
        panel basis;
        const double x = place_on(p, FF_T, splat(t[0]))[0];
        CHEBYSHEV_BASIS(basis, x);
        combine_rows(basis, p->series, along_t);
        series = along_t;
    }
    for (int i = 0; i < FF_PANEL; i += LANES64) {
        vf64 basis[FF_PANEL], across[FF_PANEL], sum = splat(0);
        const vf64 x = place_on(p, FF_U, IN(u, i));
        CHEBYSHEV_BASIS(basis, x);
        if (one_t) {
            OUT(out, i) = sum_series(series, basis);
            continue;
        }
        const vf64 y = place_on(p, FF_T, IN(t, i));
        CHEBYSHEV_BASIS(across, y);
        for (int k = FF_PANEL - 1; k >= 0; k--)
            sum += across[k] * sum_series(series + k * FF_PANEL, basis);
        OUT(out, i) = sum;
    }
}

/* A bit for each point that lies on a patch's side, or within rounding of it. */
INLINE unsigned on_side(const ff_patch *p, int axis, const double *x)
{
    const double slack = 1e-13 * (p->high[axis] - p->low[axis]);
    const double low = p->low[axis] - slack, high = p->high[axis] + slack;
    unsigned bits = 0;
    UNROLL(16) for (int k = 0; k < FF_PANEL; k++)
        bits |= (unsigned)(x[k] >= low && x[k] <= high) << k;
    return bits;
}

/* The points of a panel mostly share a patch. Each patch that they touch is read for all. */
static void table_panel(const ff_density *d, const double *u, const double *t, double *out)
{
    vi64 differ = {0};
    FOR_PANEL(i) differ |= IN(t, i) != t[0];
    const int one_t = d->is_line || !any_lane(differ);
    unsigned waiting = (1 << FF_PANEL) - 1;
    for (int next = FF_PANEL / 2;; next = __builtin_ctz(waiting)) {
        panel values;
        const ff_patch *p = find_patch(d, u[next], t[next], 0);
        const int is_first = waiting == (1 << FF_PANEL) - 1;
        unsigned inside = waiting & on_side(p, FF_U, u);
        if (!one_t)
            inside &= on_side(p, FF_T, t);
        inside |= 1u << next;
        read_patch(d, p, u, t, one_t, is_first ? out : values);
        for (unsigned left = is_first ? 0 : inside; left; left &= left - 1)
            out[__builtin_ctz(left)] = values[__builtin_ctz(left)];
        if (!(waiting &= ~inside))
            return;
    }
}

typedef struct {
    const ff_density *table;
    panel t;
} table_line;

static void along_line(const void *context, const double *u, double *logs)
{
    const table_line *line = context;
    table_panel(line->table, u, line->t, logs);
}

/* ln P(start < u ≤ start + width), or for a negative width, of the interval below the start.
 *
 * The integral goes from patch to patch, since none holds two peaks. Beyond the law's last peak it
 * ends once the density is falling, and so small that a long tail of it would not count.
 */
static double table_mass(const ff_density *d, double t, double start, double width)
{
    enum { NEGLIGIBLE = 31 };
    const int down = width < 0;
    const double shift = d->scales ? log1p(exp(t)) : 0;
    const double gain = d->peaks[down ? 0 : d->peak_count - 1];
    const double last_peak = (d->dof ? log1p(exp(t + gain)) : gain) - shift;
    table_line line = {d};
    integral in;
    fill_panel(line.t, t);
    start_integral(&in, d->rules, along_line, &line);
    for (double u = start - shift, left = fabs(width); left > 0;) {
        const ff_patch *p = find_patch(d, u, t, down);
        const double border = down ? p->low[FF_U] : p->high[FF_U];
        const double step = fmin(down ? u - border : border - u, left);
        if (!(step > 0)) /* the table ends here */
            break;
        add_measured(&in, down ? u - step : u, step);
        const double inner = down ? in.last : in.first, outer = down ? in.first : in.last;
        u = border, left -= step;
        if (left > 0 && (down ? u < last_peak : u > last_peak) && outer < inner &&
            outer < in.log_scale - NEGLIGIBLE / 2 && outer < settle(&in) - NEGLIGIBLE)
            break;
        if (in.count > MAX_STRETCHES / 8)
            settle(&in);
    }
    return settle(&in);
}
