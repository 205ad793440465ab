/* The χ²(dof, nc) law, in logarithms so that no tail underflows. */
#include <math.h>
#include <stddef.h>

enum { FF_DEBYE_TERMS = 8 };

/* Row k holds uₖ₊₁(p)/pᵏ⁺¹ of Debye's expansion, as a polynomial in p². */
typedef double ff_debye_row[FF_DEBYE_TERMS + 1];

/* In w, which solves x = 2·order·w + nc·w², the large terms of the exponent cancel on paper. */
static inline double ff_debye_density(const ff_debye_row *debye, double x, double order, double nc,
                                      double radius)
{
    const double w = x / (order + radius), inverse = 1 / radius;
    const double excess = (x - 2 * order - nc) / (2 * order + nc * (w + 1));
    const double log_w = w < 0.5 ? log(w > 0 ? w : 5e-324) : log1p(excess);
    const double p2 = order * inverse * (order * inverse);
    double series = 0;
    for (int k = FF_DEBYE_TERMS; k-- > 0;) {
        double term = 0;
        for (int j = k + 1; j >= 0; j--)
            term = term * p2 + debye[k][j];
        series = (series + term) * inverse;
    }
    const double scale = (1 + series) * (1 + series) * inverse / (8 * M_PI);
    return -nc * excess * excess / 2 - order * (excess - log_w) + log(scale) / 2;
}

/* ln of the density of χ²(dof, nc) at x. `log_gamma` is ln Γ(dof/2). */
static inline double ff_log_chi_square(const ff_debye_row *debye, double x, double dof, double nc,
                                       double log_gamma)
{
    x = x < 1e-300 ? 1e-300 : x;
    const double order = dof / 2 - 1, radius = sqrt(order * order + nc * x);
    if (!(radius < 50)) /* from here on, nine terms of Debye's series give 1e-14 */
        return ff_debye_density(debye, x, order, nc, radius);
    const double z = nc * x / 4;
    double sum = 1; /* ₀F₁(; dof/2; z) */
    for (double k = 1, term = 1; term > 1e-17 * sum; k++)
        sum += term *= z / (k * (order + k));
    return order * log(x / 2) - (x + nc) / 2 - log_gamma + log(sum / 2);
}

enum { FF_TAIL_NODES = 32, FF_CELL_NODES = 4 };

/* One χ² law, and the tables that its functions need. A rule is nodes and then weights on (0, 1). */
typedef struct {
    const ff_debye_row *debye;
    const double *tail_rule, *cell_rule;
    double dof, nc, log_gamma;
} ff_chi_square;

/* Roughly |d ln g / d root|, where g is the density of root = √x. */
static inline double ff_decay(const ff_chi_square *law, double root)
{
    const double half = (law->dof - 1) / 2;
    root = fmax(root, 1e-150);
    return fabs((half + sqrt(half * half + law->nc * root * root)) / root - root);
}

/* ln P(start < √x < start + length). The density of √x is smooth and about 1 wide. */
static inline double ff_log_integral(const ff_chi_square *law, double start, double length,
                                     const double *rule, int nodes)
{
    double logs[FF_TAIL_NODES], roots[FF_TAIL_NODES], peak = -INFINITY, total = 0;
    for (int i = 0; i < nodes; i++) {
        const double root = roots[i] = fmax(start + length * rule[i], 1e-150);
        logs[i] = ff_log_chi_square(law->debye, root * root, law->dof, law->nc, law->log_gamma);
        peak = fmax(peak, logs[i]);
    }
    for (int i = 0; i < nodes; i++)
        total += exp(logs[i] - peak) * 2 * roots[i] * rule[nodes + i];
    return peak + log(total) + log(length);
}

/* The tail as a Poisson mixture of gamma tails, which differ by tₖ = yᵃ⁺ᵏ·exp(−y)/Γ(a + k + 1).
 * All terms are positive, and are held as multiples of the first. */
static inline double ff_log_series(const ff_chi_square *law, double y, int upper)
{
    const double a = law->dof / 2, mean = law->nc / 2;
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
static inline double ff_log_near_tail(const ff_chi_square *law, double x)
{
    if (!(x > 0 && x < INFINITY))
        return isnan(x) ? x : -INFINITY;
    const int upper = x > law->dof + law->nc;
    if (x + law->nc < 1200 && law->dof < 1200) /* so that no term overflows */
        return ff_log_series(law, x / 2, upper);
    /* The density falls at least as exp(−decay·t − t²/2): by e⁻⁴⁰ within this length. */
    const double root = sqrt(x), decay = ff_decay(law, root);
    const double length = fmin(80 / (decay + hypot(decay, sqrt(80))), upper ? INFINITY : root);
    return ff_log_integral(law, upper ? root : root - length, length, law->tail_rule, FF_TAIL_NODES);
}

/* ln(1 − p). */
static inline double ff_log_complement(double log_p)
{
    return log_p < -1 ? log1p(-exp(log_p)) : log(-expm1(fmin(log_p, 0)));
}

/* ln P(X ≤ x) and ln P(X > x), each to full relative precision. */
static inline void ff_log_tails(const ff_chi_square *law, double x, double tails[2])
{
    const int upper = x > law->dof + law->nc;
    tails[upper] = ff_log_near_tail(law, x);
    tails[!upper] = isnan(x) ? x : ff_log_complement(tails[upper]);
}

/* ln P(low < X ≤ low + width). The width stands apart, since it may be below an ulp. */
static inline double ff_log_interval(const ff_chi_square *law, double low, double width)
{
    width += fmin(low, 0), low = fmax(low, 0);
    if (!(width > 0))
        return -INFINITY;
    /* Tails of a narrow cell agree to many digits; four nodes integrate it to 1e-15. */
    const double start = sqrt(low), length = width / (start + sqrt(low + width));
    if (length * (1 + ff_decay(law, start)) < 0.02 && (low > 0 || law->dof == 1))
        return ff_log_integral(law, start, length, law->cell_rule, FF_CELL_NODES);
    /* Subtract within the nearer tail: 1 − cdf is 0 beyond 1e-16. */
    const int upper = low > law->dof + law->nc;
    double outer[2], inner[2];
    ff_log_tails(law, upper ? low : low + width, outer);
    ff_log_tails(law, upper ? low + width : low, inner);
    const double apart = inner[upper] - outer[upper];
    return outer[upper] + (apart < 0 ? ff_log_complement(apart) : 0);
}
