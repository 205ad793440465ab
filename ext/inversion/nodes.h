/* Turns one term's law, tilted by exp(θ·term), into weighted nodes that serve up to a frequency. */

/* Sixteen nodes integrate to 1e-9 while the exponent, real and imaginary, moves by SWING.
 * What is NODE_DEPTH under the heaviest node is below the rounding of the total. */
static const double SWING = 22, NODE_DEPTH = 36;
static const double COUNTING[FF_PANEL] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};

INLINE vf64 polynomial_at(const double *c, vf64 x)
{
    vf64 even = splat(c[FF_POWERS - 2]), odd = splat(c[FF_POWERS - 1]);
    UNROLL(8) for (int k = FF_POWERS - 4; k >= 0; k -= 2)
        even = even * (x * x) + c[k], odd = odd * (x * x) + c[k + 1];
    return even + odd * x;
}

INLINE vf64 derivative_at(const double *c, vf64 x)
{
    vf64 sum = splat(0);
    UNROLL(16) for (int k = FF_POWERS - 1; k > 0; k--)
        sum = sum * x + k * c[k];
    return sum;
}

static void slice_segment(const ff_segment *s, ff_slices *out)
{
    enum { POINTS = FF_SLICES + LANES64 };
    double terms[POINTS], logs[POINTS];
    for (int i = 0; i < POINTS; i += LANES64) {
        const vf64 x = at_most((IN(COUNTING, 0) + i) * (2.0 / FF_SLICES) - 1, splat(1));
        OUT(terms, i) = polynomial_at(s->term, x), OUT(logs, i) = polynomial_at(s->log_density, x);
    }
    panel masses = {0}, moments = {0};
    for (int i = 0; i < FF_SLICES; i += LANES64) {
        const vf64 higher = at_least(IN(logs, i), IN(logs, i + 1));
        const vf64 mass = either(higher > -690, wide_exp(higher), splat(0)) * (2.0 / FF_SLICES);
        OUT(out->masses, i) = mass, OUT(masses, i % FF_PANEL) += mass;
        OUT(moments, i % FF_PANEL) += mass * (IN(terms, i) + IN(terms, i + 1));
    }
    memcpy(out->terms, terms, sizeof out->terms);
    out->mass = panel_sum(masses), out->mean = panel_sum(moments) / (2 * out->mass + 1e-300);
}

/* Makes room for so many more nodes, and for a panel of padding after them. */
static int has_room(ff_nodes *n, size_t more)
{
    if (RARELY(n->count + more + FF_PANEL >= n->room) && !n->failed) {
        double **arrays[] = {&n->values, &n->weights, &n->slopes, &n->spare};
        const size_t room = 2 * (n->count + more) + 1024;
        for (int i = 0; i < 4 && !n->failed; i++) {
            double *larger = realloc(*arrays[i], room * sizeof(double));
            n->failed = !larger;
            *arrays[i] = larger ? larger : *arrays[i];
        }
        n->room = room;
    }
    return !n->failed;
}

/* Adds a node at the first `count` of the points left + width·places, of which any others repeat
 * one. Until `normalise`, a node's weight is a logarithm. */
INLINE void add_nodes(ff_nodes *n, const ff_segment *s, double left, double width,
                      const double *places, const double *log_weights, double log_width, int count)
{
    double *values = n->values + n->count, *weights = n->weights + n->count;
    double *slopes = n->slopes + n->count;
    FOR_PANEL(i) {
        const vf64 x = left + width * IN(places, i), term = polynomial_at(s->term, x);
        const vf64 log_mass = polynomial_at(s->log_density, x) + IN(log_weights, i) + log_width;
        OUT(values, i) = term, OUT(weights, i) = log_mass + n->theta * term;
        OUT(slopes, i) = splat(0);
        if (n->frequency && !s->codes)
            OUT(slopes, i) = IN(n->rules->weights, i) * width * derivative_at(s->term, x);
    }
    const double heaviest = greatest_in(weights);
    n->peak = heaviest > n->peak ? heaviest : n->peak, n->count += count;
}

static void add_slice(ff_nodes *n, const ff_segment *s, double left, double width, int64_t codes)
{
    enum { PROBES = 5 };
    if (codes & (codes - 1) && codes > FF_NODES) { /* the rules are for powers of two */
        const int64_t whole = (int64_t)1 << (63 - __builtin_clzll((uint64_t)codes));
        const double part = width * (double)whole / (double)codes;
        add_slice(n, s, left, part, whole);
        add_slice(n, s, left + part, width - part, codes - whole);
        return;
    }
    panel terms, powers;
    UNROLL(4) for (int i = 0; i < PROBES; i += LANES64) {
        const vf64 x = left + width * IN(COUNTING, i) * (1.0 / (PROBES - 1));
        OUT(terms, i) = polynomial_at(s->term, x);
        OUT(powers, i) = polynomial_at(s->log_density, x) + n->theta * IN(terms, i);
    }
    double top = powers[0], swing = 0, bend = 0;
    UNROLL(4) for (int i = 1; i < PROBES; i++) {
        const double rise = powers[i] - powers[i - 1];
        const double move = (PROBES - 1) * (fabs(rise) + n->frequency * fabs(terms[i] - terms[i - 1]));
        const double slowing = i > 1 ? powers[i - 1] - powers[i - 2] - rise : 0;
        swing = move > swing ? move : swing, bend = slowing > bend ? slowing : bend;
        top = powers[i] > top ? powers[i] : top;
    }
    /* A parabola's hump between two probes is an eighth of its second difference. */
    const double log_width = log(width), most = top + bend / 2 + log_width;
    if (!(most > n->least && most > n->peak - NODE_DEPTH)) {
        n->left_out += n->frequency ? exp(most - n->least) : 0;
    } else if (!has_room(n, FF_NODES)) {
        return;
    } else if (codes && codes <= FF_NODES) {
        panel places, equal = {0};
        FOR_PANEL(i) OUT(places, i) = (at_most(IN(COUNTING, i), splat(codes - 1)) + 0.5) / splat(codes);
        add_nodes(n, s, left, width, places, equal, log(width / (double)codes), (int)codes);
    } else if (swing > SWING && width > 1e-13) {
        /* Before the total is known, the heavier half comes first, so that more is left out. */
        const int back = n->frequency == 0 && powers[PROBES - 1] == top;
        add_slice(n, s, left + back * width / 2, width / 2, codes / 2);
        add_slice(n, s, left + !back * width / 2, width / 2, codes / 2);
    } else {
        const ff_rule *rule = n->rules + (codes ? __builtin_ctzll((uint64_t)codes) : 0);
        add_nodes(n, s, left, width, rule->nodes, rule->log_weights, log_width, FF_NODES);
        n->error = s->error > n->error ? s->error : n->error;
    }
}

/* Makes the weights sum to 1, and works out the moments. The nodes are padded with weightless ones. */
static void normalise(ff_nodes *n)
{
    double *values = n->values, *weights = n->weights;
    panel totals = {0}, means = {0}, variances = {0};
    fill_panel(values + n->count, n->count ? values[0] : 0);
    fill_panel(weights + n->count, -INFINITY), fill_panel(n->slopes + n->count, 0);
    for (size_t j = 0; j < n->count; j += FF_PANEL)
        FOR_PANEL(i) OUT(totals, i) += OUT(weights, j + i) = wide_weight(IN(weights, j + i) - n->peak);
    fill_panel(weights + n->count, 0);
    const double total = panel_sum(totals), inverse = 1 / total;
    for (size_t j = 0; j < n->count; j += FF_PANEL)
        FOR_PANEL(i) OUT(means, i) += (OUT(weights, j + i) *= inverse) * IN(values, j + i);
    n->log_total = n->peak + log(total), n->mean = panel_sum(means);
    for (size_t j = 0; j < n->count; j += FF_PANEL)
        FOR_PANEL(i) {
            const vf64 distance = IN(values, j + i) - n->mean;
            OUT(variances, i) += IN(weights, j + i) * distance * distance;
        }
    n->variance = panel_sum(variances);
}

static void place_nodes(ff_nodes *n, const ff_term_law *term)
{
    n->count = 0, n->left_out = 0, n->error = 0, n->peak = -INFINITY;
    if (!has_room(n, term->atom_count))
        return;
    for (; n->count < term->atom_count; n->count++) {
        const double *atom = term->atoms + 2 * n->count, weight = atom[1] + n->theta * atom[0];
        n->values[n->count] = atom[0], n->weights[n->count] = weight, n->slopes[n->count] = 0;
        n->peak = weight > n->peak ? weight : n->peak;
    }
    for (const ff_segment *s = term->segments; s < term->segments + term->segment_count; s++)
        add_slice(n, s, s->left, s->right - s->left, (int64_t)s->codes);
    if (!n->failed)
        normalise(n);
}

/* A bound on |φ(ω)| for all ω from `frequency` on. The term's density g, cut off at some height,
 * gives at most its total variation over ω, by parts. What is cut off gives at most its mass.
 * The second of `bounds` holds from FF_FURTHER times that frequency on. */
static void bound_by_parts(const ff_nodes *n, const double *density, double frequency,
                           double bounds[2])
{
    bounds[0] = bounds[1] = 1;
    for (double height = frequency / 4; height > frequency / 200; height /= 4) {
        const vf64 top = splat(height);
        panel cuts = {0}, changes = {0};
        for (size_t j = 0; j <= n->count; j += FF_PANEL)
            FOR_PANEL(i) {
                const vf64 held = top * magnitude(IN(n->slopes, j + i));
                const vf64 before = clamp(IN(density - 1, j + i), -top, top);
                OUT(cuts, i) += at_least(IN(n->weights, j + i) - held, splat(0));
                OUT(changes, i) += magnitude(clamp(IN(density, j + i), -top, top) - before);
            }
        const double cut = panel_sum(cuts), variation = 1.05 * panel_sum(changes) / frequency;
        bounds[0] = fmin(bounds[0], cut + variation);
        bounds[1] = fmin(bounds[1], cut + variation / FF_FURTHER);
    }
}

/* ln of those bounds at the nodes' frequency. In a long sum, each term has hardly begun to fall
 * there, and is bounded at a multiple m of it: 1 − |φ(mω)|² ≤ m²(1 − |φ(ω)|²). Only 0.8 of that
 * fall is claimed, since the nodes are coarse for the multiple. */
static void log_envelopes(const ff_nodes *n, double logs[2])
{
    double *density = n->spare + 1; /* with the sign of the slope, after a 0 */
    n->spare[0] = 0;
    for (size_t j = 0; j <= n->count; j += FF_PANEL)
        FOR_PANEL(i) {
            const vf64 slope = IN(n->slopes, j + i);
            OUT(density, j + i) = either(slope == 0, splat(0), IN(n->weights, j + i) / slope);
        }
    double bounds[2], m = fmax(ceil(2 / (sqrt(n->variance) * n->frequency)), 2);
    bound_by_parts(n, density, n->frequency, bounds);
    logs[0] = log(bounds[0]), logs[1] = log(bounds[1]);
    for (int i = 0; i < 3 && m < 1e9 && m * m * logs[0] > -0.2; i++, m *= 4) {
        bound_by_parts(n, density, m * n->frequency, bounds);
        for (int j = 0; j < 2; j++)
            logs[j] = fmin(logs[j], log1p(-0.8 * (1 - bounds[j] * bounds[j]) / (m * m)) / 2);
    }
}
