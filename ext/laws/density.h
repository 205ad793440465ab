/* Log densities of energies and of gains: closed forms, their means over a gain, and tables. */

/* ln of the density at a panel of points (u, t). */
static void density_panel(const ff_density *d, const double *u, const double *t, double *out);

#include "panel.h"

#include "chisquare.h"
#include "integral.h"

#include "means.h"
#include "patches.h"

#include "table.h"

static const double GREATEST_LOG = 300; /* of an energy or an SNR, so that their product is finite */

/* The density of ln of χ²(dof, nc)/mean. */
INLINE void log_chi_square_panel(const ff_density *d, double dof, double mean, const double *u,
                                 const double *nc, double *out)
{
    const chi_squares law = {d->rules, dof, d->constant};
    const double log_mean = log(mean);
    panel x;
    for (int i = 0; i < FF_PANEL; i += LANES64)
        OUT(x, i) = mean * wide_exp(at_most(IN(u, i), splat(GREATEST_LOG)));
    chi_square_panel(&law, x, nc, out);
    FOR_PANEL(i) OUT(out, i) += IN(u, i) + log_mean;
}

static void density_panel(const ff_density *d, const double *u, const double *t, double *out)
{
    panel scaled, nc;
    if (d->scales) {
        for (int i = 0; i < FF_PANEL; i += LANES64)
            OUT(scaled, i) = IN(u, i) - wide_log1p(wide_exp(IN(t, i)));
        u = scaled;
    }
    switch (d->form) {
    case FF_FIXED_SIGNAL:
        for (int i = 0; i < FF_PANEL; i += LANES64)
            OUT(nc, i) = d->dof * wide_exp(clamp(IN(t, i), splat(-GREATEST_LOG), splat(GREATEST_LOG)));
        log_chi_square_panel(d, d->dof, d->dof, u, nc, out);
        break;
    case FF_RICE_POWER:
        fill_panel(nc, 2 * d->shape);
        log_chi_square_panel(d, 2, 2 + 2 * d->shape, u, nc, out);
        break;
    case FF_GAMMA_VARIABLE:
        for (int i = 0; i < FF_PANEL; i += LANES64) {
            const vf64 x = at_most(IN(u, i), splat(GREATEST_LOG));
            OUT(out, i) = d->constant + d->shape * (x - wide_expm1(x));
        }
        break;
    case FF_NORMAL_LOG:
        FOR_PANEL(i) OUT(out, i) = d->constant - IN(u, i) * IN(u, i) * (0.5 / (d->shape * d->shape));
        break;
    case FF_UNIFORM_LOG: fill_panel(out, d->constant); break;
    case FF_OVER_GAIN:
    case FF_OVER_ATOMS:
        for (int k = 0; k < FF_PANEL; k++)
            if (k && u[k] == u[k - 1] && t[k] == t[k - 1]) /* as where a panel is padded */
                out[k] = out[k - 1];
            else
                out[k] = (d->form == FF_OVER_GAIN ? mean_over_gain : mean_over_atoms)(d, u[k], t[k]);
        break;
    case FF_TABLE: table_panel(d, u, t, out);
    }
}

/* The density at so many points, all of which are finite. */
static void log_densities(const ff_density *d, double t, const double *u, size_t count, double *out)
{
    panel ts, points, logs;
    fill_panel(ts, t);
    for (size_t first = 0; first < count; first += FF_PANEL) {
        const size_t size = count - first < FF_PANEL ? count - first : FF_PANEL;
        for (size_t k = 0; k < FF_PANEL; k++)
            points[k] = u[first + (k < size ? k : size - 1)];
        density_panel(d, points, ts, logs);
        memcpy(out + first, logs, size * sizeof *logs);
    }
}
