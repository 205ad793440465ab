/* The two functions that quadratures over a law call most often. */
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

/* A Chebyshev series at t, by Clenshaw's recurrence. */
static inline double ff_chebyshev(const double *series, size_t size, double t)
{
    double next = 0, after = 0;
    for (size_t k = size; k-- > 1;) {
        const double here = (series[k] - after) + 2 * t * next;
        after = next;
        next = here;
    }
    return (series[0] - after) + t * next;
}
