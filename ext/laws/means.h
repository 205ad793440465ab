/* The mean of a density over a random gain: fading, an unknown noise power, or another factor. */

/* Where an integral over y is at work. */
typedef struct {
    const ff_density *mean;
    double u, t;
} mean_at;

static void weighted_inner(const void *context, const double *y, double *logs)
{
    const mean_at *at = context;
    const ff_density *d = at->mean;
    panel u, t, weights;
    FOR_PANEL(i) {
        OUT(u, i) = at->u + d->along_u * IN(y, i);
        OUT(t, i) = at->t + d->along_t * IN(y, i);
    }
    density_panel(d->inner, u, t, logs);
    density_panel(d->weight, y, t, weights);
    FOR_PANEL(i) OUT(logs, i) += IN(weights, i);
}

/* Rising values of y, of which the first and the last are the ends of the integral. */
typedef struct {
    size_t count;
    double at[MAX_INTEGRAL_KNOTS];
} knot_list;

/* A knot beyond the ends, or NaN, is passed over. */
static void insert_knot(knot_list *knots, double y)
{
    if (!(y > knots->at[0] && y < knots->at[knots->count - 1]))
        return;
    size_t k = knots->count++;
    for (; knots->at[k - 1] > y; k--)
        knots->at[k] = knots->at[k - 1];
    knots->at[k] = y;
}

/* Deviations from a peak at which panels start. A normal density needs about one for each step. */
static const double AROUND_A_PEAK[] = {-8, -3.5, 0, 3.5, 8};
enum { PEAK_KNOTS = sizeof AROUND_A_PEAK / sizeof *AROUND_A_PEAK };

/* Under fading: the gains that make the energy typical of a steady signal, and those around. */
static void add_fading_knots(const mean_at *at, knot_list *knots)
{
    const ff_density *signal = at->mean->inner;
    const double energy = exp(at->u), half = signal->shape;
    for (int k = 0; k < PEAK_KNOTS; k++) {
        double snr;
        if (signal->form == FF_FIXED_SIGNAL) {
            /* √(χ² − ν/2) is nearly normal, with the mean √(λ + ν/2) and the deviation 1. */
            const double root = sqrt(half * fmax(2 * energy - 1, 1)) + AROUND_A_PEAK[k];
            snr = root > 0 ? (root * root - half) / (2 * half) : 0;
        } else {
            /* ln χ² has a deviation of about √(2/ν). With few degrees it falls far more steeply
             * on one side than that says, so some are added. */
            snr = fmax(energy, 1) * exp(AROUND_A_PEAK[k] / sqrt(half + 4)) - 1;
        }
        if (snr > 0)
            insert_knot(knots, log(snr) - at->t);
    }
}

/* In unknown noise: the noise powers that make the energy typical of a signal of this SNR. They
 * matter only where that signal's law is narrow beside the noise power's. */
static void add_noise_knots(const mean_at *at, double snr, knot_list *knots)
{
    const ff_density *d = at->mean;
    const double deviation = sqrt(2 * (1 + 2 * snr) / d->dof); /* of X, for a fixed signal */
    const int scales_signal = d->along_t == 0; /* as an estimate does, but no change of the noise */
    if (deviation > d->weight->width / 2 * (scales_signal ? 1 + snr : 1))
        return;
    for (int k = 0; k < PEAK_KNOTS; k += 2) {
        const double offset = AROUND_A_PEAK[k] * deviation;
        if (scales_signal)
            insert_knot(knots, (log1p(snr) + offset / (1 + snr) - at->u) / d->along_u);
        else
            insert_knot(knots, log(exp(at->u) - snr + offset));
    }
}

/* Under fading, a very strong signal's energy is ξG + 1, to within a spike that is too narrow for
 * the rounding of the nodes. The spike's area then gives the mean, if it lies within the law of G.
 * The limit on its width is where its error, (width/the gain's)², meets that of the rounding. */
static int is_a_spike(const mean_at *at, const knot_list *knots, double *result)
{
    const ff_density *d = at->mean;
    if (d->inner->form != FF_FIXED_SIGNAL || at->u < 1)
        return 0;
    const double snr = expm1(at->u), width = 2 / sqrt(d->dof * snr);
    const double of_gain = fmin(d->weight->width, 1);
    if (width * width * width > 1e-16 * of_gain * of_gain)
        return 0;
    panel y, logs;
    fill_panel(y, log(snr) - at->t);
    if (!(y[0] > knots->at[0] && y[0] < knots->at[knots->count - 1]))
        return 0;
    density_panel(d->weight, y, y, logs);
    *result = logs[0] + log1p(1 / snr);
    return 1;
}

/* ln ∫ exp(inner(u + along_u·y, t + along_t·y) + weight(y)) dy. */
static double mean_over_gain(const ff_density *d, double u, double t)
{
    const mean_at at = {d, u, t};
    const ff_density *inner = d->inner, *weight = d->weight;
    knot_list knots;
    knots.count = 2, knots.at[0] = weight->knots[0];
    knots.at[1] = weight->knots[weight->knot_count - 1];
    if (!inner->dof) { /* a product of gains, each of which has its ends */
        knots.at[0] = fmax(knots.at[0], u - inner->knots[inner->knot_count - 1]);
        knots.at[1] = fmin(knots.at[1], u - inner->knots[0]);
        if (!(knots.at[0] < knots.at[1]))
            return LOG_ZERO;
    }
    for (size_t k = 1; k + 1 < weight->knot_count; k++)
        insert_knot(&knots, weight->knots[k]);

    double spike;
    if (!inner->dof) {
        for (size_t k = 1; k + 1 < inner->knot_count; k++)
            insert_knot(&knots, u - inner->knots[k]);
    } else if (d->along_u) {
        if (inner->form == FF_TABLE) /* that of a faded law, whose deep fades leave noise alone */
            add_noise_knots(&at, 0, &knots);
        for (size_t k = 0; k < inner->peak_count; k++)
            add_noise_knots(&at, exp(t + inner->peaks[k]), &knots);
    } else if (is_a_spike(&at, &knots, &spike)) {
        return spike;
    } else {
        add_fading_knots(&at, &knots);
    }
    return log_integral(d->rules, weighted_inner, &at, knots.at, knots.count);
}

/* ln Σ weight·exp(inner(u, t + ln atom)). The sum starts at the atom that suits the energy. If the
 * inner law has one peak, it ends on each side once that law is falling and negligible. */
static double mean_over_atoms(const ff_density *d, double u, double t)
{
    enum { NEGLIGIBLE = 30 };
    const ptrdiff_t panels = (ptrdiff_t)(d->atom_count / FF_PANEL);
    const double suited = u > 0 ? log(expm1(u)) - t - d->inner->peaks[0] : -INFINITY;
    ptrdiff_t start = 0;
    for (ptrdiff_t end = panels, middle; end - start > 1;)
        if (d->log_atoms[(middle = (start + end) / 2) * FF_PANEL] <= suited)
            start = middle;
        else
            end = middle;

    panel us, ts, logs, terms;
    double top = LOG_ZERO, sum = 0;
    fill_panel(us, u);
    for (int way = 1; way >= -1; way -= 2)
        for (ptrdiff_t p = way > 0 ? start : start - 1; p >= 0 && p < panels; p += way) {
            FOR_PANEL(i) OUT(ts, i) = t + IN(d->log_atoms, p * FF_PANEL + i);
            density_panel(d->inner, us, ts, logs);
            FOR_PANEL(i) OUT(terms, i) = IN(logs, i) + IN(d->log_weights, p * FF_PANEL + i);
            const double most = greatest_in(terms);
            if (most > top)
                sum *= exp(fmax(top - most, -200)), top = most;
            for (int i = 0; i < FF_PANEL; i += LANES64)
                OUT(terms, i) = wide_weight(IN(terms, i) - top);
            sum += panel_sum(terms);
            const int outer = way > 0 ? FF_PANEL - 1 : 0;
            if (d->inner->peak_count == 1 && logs[outer] < logs[outer - way] &&
                logs[outer] < top - NEGLIGIBLE)
                break;
        }
    return top + log(sum);
}
