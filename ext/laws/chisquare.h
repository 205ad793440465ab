/* The χ²(dof, nc) law, in logarithms so that no tail underflows. */

/* From this radius √(order² + nc·x) on, nine terms of Debye's series give 1e-14. */
static const double DEBYE_RADIUS = 50;

/* The laws of one number of degrees. `log_gamma` is ln Γ(dof/2). */
typedef struct {
    const ff_rules *rules;
    double dof, log_gamma;
} chi_squares;

/* In w, which solves x = 2·order·w + nc·w², the large terms of the exponent cancel on paper. */
INLINE vf64 debye_density(const ff_rules *rules, vf64 x, double order, vf64 nc, vf64 radius)
{
    const vf64 inverse = 1 / radius, w = x / (order + radius);
    const vf64 excess = (x - 2 * order - nc) / (2 * order + nc * (w + 1)); /* w − 1 */
    const vi64 small = w < 0.5;
    const vf64 rounded = either(small, w, 1 + excess);
    const vf64 lost = (excess - (rounded - 1)) / at_least(rounded, splat(0.5));
    const vf64 log_w = wide_log(rounded) + either(small, splat(0), lost);
    const vf64 p2 = order * inverse * (order * inverse);
    vf64 series = splat(0);
    UNROLL(8) for (int k = FF_DEBYE_TERMS - 1; k >= 0; k--) {
        vf64 term = splat(rules->debye[k][k + 1]);
        UNROLL(8) for (int j = k; j >= 0; j--)
            term = term * p2 + rules->debye[k][j];
        series = (series + term) * inverse;
    }
    const vf64 scale = (1 + series) * (1 + series) * inverse * (1 / (8 * M_PI));
    return -nc * excess * excess / 2 - order * (excess - log_w) + wide_log(scale) / 2;
}

/* ₀F₁(; order + 1; z), for each z ≥ 0. */
INLINE void bessel_series(double order, const double *z, double *sum)
{
    panel term;
    fill_panel(term, 1), fill_panel(sum, 1);
    for (double k = 1;; k++) {
        const double factor = 1 / (k * (order + k));
        vi64 unfinished = {0};
        FOR_PANEL(i) {
            const vf64 next = IN(term, i) * (IN(z, i) * factor);
            const vi64 counts = next > 1e-17 * IN(sum, i);
            OUT(term, i) = (vf64)((vi64)next & counts);
            OUT(sum, i) += IN(term, i);
            unfinished |= counts;
        }
        if (!any_lane(unfinished))
            return;
    }
}

/* ln of the density, for a panel of points x and of noncentralities. */
static void chi_square_panel(const chi_squares *law, const double *points, const double *nc,
                             double *out)
{
    const double order = law->dof / 2 - 1;
    panel x, radius, z, sum;
    vi64 some_near = {0}, some_far = {0};
    FOR_PANEL(i) {
        OUT(x, i) = at_least(IN(points, i), splat(1e-300));
        OUT(radius, i) = wide_root(order * order + IN(nc, i) * IN(x, i));
        const vi64 near = IN(radius, i) < DEBYE_RADIUS;
        OUT(z, i) = either(near, IN(nc, i) * IN(x, i) / 4, splat(0));
        some_near |= near, some_far |= ~near;
    }
    fill_panel(out, 0);
    if (any_lane(some_far))
        for (int i = 0; i < FF_PANEL; i += LANES64)
            OUT(out, i) = debye_density(law->rules, IN(x, i), order, IN(nc, i),
                                        at_least(IN(radius, i), splat(DEBYE_RADIUS)));
    if (!any_lane(some_near))
        return;
    bessel_series(order, z, sum);
    for (int i = 0; i < FF_PANEL; i += LANES64) {
        const vf64 central = order * wide_log(IN(x, i) / 2) - (IN(x, i) + IN(nc, i)) / 2;
        const vf64 near = central - law->log_gamma + wide_log(IN(sum, i) / 2);
        OUT(out, i) = either(IN(radius, i) < DEBYE_RADIUS, near, IN(out, i));
    }
}

/* Roughly |d ln g / d root|, where g is the density of root = √x. */
static double decay_at(const chi_squares *law, double nc, double root)
{
    const double half = (law->dof - 1) / 2;
    root = fmax(root, 1e-150);
    return fabs((half + sqrt(half * half + nc * root * root)) / root - root);
}

/* ln P(start < √x < start + length), by a rule of whole panels. The density of √x is smooth and
 * about 1 wide. */
static double log_between_roots(const chi_squares *law, double nc, double start, double length,
                                const double *nodes, const double *weights, int panels)
{
    panel roots[FF_TAIL_NODES / FF_PANEL], logs[FF_TAIL_NODES / FF_PANEL], x, ncs;
    double peak = -INFINITY, total = 0;
    fill_panel(ncs, nc);
    for (int p = 0; p < panels; p++) {
        FOR_PANEL(i) {
            OUT(roots[p], i) = at_least(start + length * IN(nodes, p * FF_PANEL + i), splat(1e-150));
            OUT(x, i) = IN(roots[p], i) * IN(roots[p], i);
        }
        chi_square_panel(law, x, ncs, logs[p]);
        peak = fmax(peak, greatest_in(logs[p]));
    }
    for (int p = 0; p < panels; p++) {
        FOR_PANEL(i) OUT(x, i) = wide_weight(IN(logs[p], i) - peak) * 2 * IN(roots[p], i);
        total += dot_product(x, weights + p * FF_PANEL);
    }
    return peak + log(total) + log(length);
}

/* The tail as a Poisson mixture of gamma tails, which differ by tₖ = yᵃ⁺ᵏ·exp(−y)/Γ(a + k + 1).
 * All terms are positive, and are held as multiples of the first. With Poisson weights pₖ, the upper
 * tail is Σ pₖ·Q(a + k, y), and the lower is Σ tₖ·(p₀ + … + pₖ). `running` is the second factor. */
static double log_tail_series(const chi_squares *law, double nc, double y, int upper)
{
    const double a = law->dof / 2, mean = nc / 2;
    double t = 1, poisson = 1, running = 1, sum = 0, term;
    if (upper && y > a + 1) { /* Legendre's continued fraction, by Lentz's method */
        double b = y + 1 - a, c = 1e300, d = running = 1 / b, change = 0;
        for (double k = 1; fabs(change - 1) > 3e-16 && k < 1000; k++) {
            d = 1 / (k * (a - k) * d + (b += 2));
            c = b + k * (a - k) / c;
            running *= change = c * d;
        }
        running *= a;
    } else if (upper) {
        for (double k = 1, part = 1; part > 1e-17 * running; k++)
            running += part *= y / (a + k);
        running = a * exp(y + law->log_gamma - a * log(y)) - running;
    }
    for (double k = 1, last = 0;; k++, last = term) {
        sum += term = running * (upper ? poisson : t);
        if (!(term > 1e-17 * sum || term > last))
            break;
        poisson *= mean / k;
        running += upper ? t : poisson;
        t *= y / (a + k);
    }
    return a * log(y) - y - mean - law->log_gamma + log(sum / a);
}

/* ln P(X > x) above the mean, and ln P(X ≤ x) below it. */
static double log_near_tail(const chi_squares *law, double nc, double x)
{
    if (!(x > 0 && x < INFINITY))
        return isnan(x) ? x : -INFINITY;
    const int upper = x > law->dof + nc;
    if (x + nc < 1200 && law->dof < 1200) /* so that no term overflows */
        return log_tail_series(law, nc, x / 2, upper);
    /* The density falls at least as exp(−decay·t − t²/2): by e⁻⁴⁰ within this length. */
    const double root = sqrt(x), decay = decay_at(law, nc, root);
    const double length = fmin(80 / (decay + hypot(decay, sqrt(80))), upper ? INFINITY : root);
    return log_between_roots(law, nc, upper ? root : root - length, length, law->rules->tail_nodes,
                             law->rules->tail_weights, FF_TAIL_NODES / FF_PANEL);
}

/* ln(1 − p). */
static double log_complement(double log_p)
{
    return log_p < -1 ? log1p(-exp(log_p)) : log(-expm1(fmin(log_p, 0)));
}

/* ln P(X ≤ x) and ln P(X > x), each to full relative precision. */
static void log_tails(const chi_squares *law, double nc, double x, double tails[2])
{
    const int upper = x > law->dof + nc;
    tails[upper] = log_near_tail(law, nc, x);
    tails[!upper] = isnan(x) ? x : log_complement(tails[upper]);
}

/* The tails at the upper end of the last interval, where the next one often starts. */
typedef struct {
    double dof, nc, x, tails[2];
} last_edge;

/* ln P(low < X ≤ low + width). The width stands apart, since it may be below an ulp. */
static double log_interval(const chi_squares *law, double nc, double low, double width,
                           last_edge *edge)
{
    width += fmin(low, 0), low = fmax(low, 0);
    if (!(width > 0))
        return -INFINITY;
    /* Tails of a narrow cell agree to many digits; four nodes integrate it to 1e-15. */
    const double start = sqrt(low), length = width / (start + sqrt(low + width));
    if (length * (1 + decay_at(law, nc, start)) < 0.02 && (low > 0 || law->dof == 1))
        return log_between_roots(law, nc, start, length, law->rules->cell_nodes,
                                 law->rules->cell_weights, 1);
    /* Subtract within the nearer tail: 1 − cdf is 0 beyond 1e-16. */
    const int upper = low > law->dof + nc;
    last_edge before = *edge;
    if (!(before.dof == law->dof && before.nc == nc && before.x == low))
        log_tails(law, nc, low, before.tails);
    *edge = (last_edge){law->dof, nc, low + width};
    log_tails(law, nc, edge->x, edge->tails);
    const double *outer = upper ? before.tails : edge->tails;
    const double *inner = upper ? edge->tails : before.tails;
    /* The logarithms are equal only where they are so huge that the cell's share is under an ulp. */
    const double apart = inner[upper] - outer[upper];
    return outer[upper] + (apart < 0 ? log_complement(apart) : 0);
}

/* The columns of `rows` are `count` apart: dof, nc, x and, for an interval, its width. `out` gets
 * a number for each row, or two for the tails. Impossible laws give NaN. */
static void chi_square_rows(const ff_rules *rules, ff_chi_square_function function,
                            const double *rows, size_t count, double *out)
{
    const double *dof = rows, *nc = rows + count, *x = rows + 2 * count;
    chi_squares law = {rules, NAN, 0};
    last_edge edge = {NAN};
    for (size_t i = 0, done; i < count; i += done) {
        done = 1;
        if (!(dof[i] > 0 && nc[i] >= 0)) {
            const size_t each = function == FF_LOG_TAILS ? 2 : 1;
            out[each * i] = out[each * i + each - 1] = NAN;
            continue;
        }
        if (dof[i] != law.dof)
            law.dof = dof[i], law.log_gamma = lgamma(dof[i] / 2);
        if (function == FF_LOG_TAILS) {
            log_tails(&law, nc[i], x[i], out + 2 * i);
        } else if (function == FF_LOG_INTERVAL) {
            out[i] = log_interval(&law, nc[i], x[i], rows[3 * count + i], &edge);
        } else {
            panel points, ncs, logs;
            while (done < FF_PANEL && i + done < count && dof[i + done] == law.dof &&
                   nc[i + done] >= 0)
                done++;
            for (size_t k = 0; k < FF_PANEL; k++)
                points[k] = x[i + (k < done ? k : 0)], ncs[k] = nc[i + (k < done ? k : 0)];
            chi_square_panel(&law, points, ncs, logs);
            for (size_t k = 0; k < done; k++)
                out[i + k] = isnan(points[k]) ? NAN : logs[k];
        }
    }
}
