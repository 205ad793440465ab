/* ln ∫ exp(f(x)) dx, by Gauss and Lobatto's rule on stretches that are halved, the worst first.
 *
 * The ends of a stretch are among its nodes, so no steep rise can hide beside one.
 */

/* So many stretches are refined together. If they grow to the most, they are following rounding. */
enum { STRETCHES_AT_ONCE = 32, MAX_STRETCHES = 768 };
enum { MAX_INTEGRAL_KNOTS = 2 * FF_MAX_KNOTS + 4 * FF_MAX_PEAKS };
static const double INTEGRAL_TOLERANCE = 2e-9;

/* Writes f at a panel of points. */
typedef void log_integrand(const void *context, const double *x, double *logs);

/* `value` and `error` are in units of the integral's scale. A stretch that is not yet `measured`
 * has no value, and a bound on it as its error. */
typedef struct {
    double left, width, value, error;
    int measured;
} stretch;

typedef struct {
    const ff_rules *rules;
    log_integrand *f;
    const void *context;
    double log_scale;    /* the greatest f so far */
    double settled;      /* the sum of the stretches that are finished and forgotten */
    double first, last;  /* f at the ends of the stretch that was measured last */
    size_t count;
    stretch stretches[MAX_STRETCHES];
} integral;

INLINE void start_integral(integral *in, const ff_rules *rules, log_integrand *f,
                           const void *context)
{
    in->rules = rules, in->f = f, in->context = context;
    in->log_scale = LOG_ZERO, in->settled = 0, in->count = 0;
}

static void raise_scale(integral *in, double log_scale)
{
    const double drop = in->log_scale - log_scale, factor = drop > -200 ? exp(drop) : 0;
    for (size_t k = 0; k < in->count; k++)
        in->stretches[k].value *= factor, in->stretches[k].error *= factor;
    in->settled *= factor, in->log_scale = log_scale;
}

/* How far f may rise above its highest node: twice that node's height above its neighbours' line. */
static double hidden_hump(const double *nodes, const double *logs, double top)
{
    int k = 1;
    while (k < FF_PANEL - 2 && logs[k - 1] != top && logs[k] != top)
        k++;
    const double share = (nodes[k] - nodes[k - 1]) / (nodes[k + 1] - nodes[k - 1]);
    return 2 * (logs[k] - (logs[k - 1] + share * (logs[k + 1] - logs[k - 1])));
}

static void measure(integral *in, stretch *s)
{
    const ff_rules *rules = in->rules;
    panel x, logs, values;
    FOR_PANEL(i) OUT(x, i) = s->left + s->width * IN(rules->lobatto_nodes, i);
    in->f(in->context, x, logs);
    const double top = greatest_in(logs);
    if (top > in->log_scale)
        raise_scale(in, top);
    in->first = logs[0], in->last = logs[FF_PANEL - 1];
    for (int i = 0; i < FF_PANEL; i += LANES64)
        OUT(values, i) = wide_weight(IN(logs, i) - in->log_scale);
    const double mean = dot_product(values, rules->lobatto_weights);
    const double last_terms = fabs(dot_product(values, rules->lobatto_last[0])) +
                              fabs(dot_product(values, rules->lobatto_last[1]));
    /* The rule is exact to twice the degree of the series, so its error is nearly the square of the
     * last coefficients; the power 1.5 leaves a margin. Those that are down to the rounding of the
     * logarithms count as 0. */
    const double rounding = 3e-14 * fabs(top), rough = mean > 0 ? last_terms / mean : 1;
    const double share = rough > 1 + rounding ? 1 : rough > rounding ? rough - rounding : 0;
    s->value = mean * s->width, s->error = s->value * share * sqrt(share), s->measured = 1;
    if (share > 0.1) { /* unresolved, so a peak between the nodes may be far above them all */
        const double hump = hidden_hump(rules->lobatto_nodes, logs, top);
        if (hump > 2 && top + hump > in->log_scale - 200)
            s->error = s->width * exp(fmin(top + hump - in->log_scale, 0));
    }
}

/* Adds a stretch, on which f is known to stay under about `most`. */
static void add_bounded(integral *in, double left, double width, double most)
{
    enum { ROOM_FOR_A_HUMP = 5 };
    const double depth = most + ROOM_FOR_A_HUMP - in->log_scale;
    if (depth > -200)
        in->stretches[in->count++] = (stretch){left, width, 0, width * exp(depth), 0};
}

static void add_measured(integral *in, double left, double width)
{
    stretch *s = in->stretches + in->count++;
    *s = (stretch){left, width, 0, 0, 0};
    measure(in, s);
}

/* Works until every stretch is good enough, and returns ln of the integral so far. */
static double settle(integral *in)
{
    for (;;) {
        double total = in->settled;
        stretch *worst = in->stretches;
        for (stretch *s = in->stretches; s < in->stretches + in->count; s++) {
            total += s->value;
            worst = s->error > worst->error ? s : worst;
        }
        if (!in->count || !(worst->error > INTEGRAL_TOLERANCE * total) ||
            (worst->measured && in->count == MAX_STRETCHES)) {
            in->settled = total, in->count = 0;
            return total > 0 ? in->log_scale + log(total) : LOG_ZERO;
        }
        if (!worst->measured) {
            measure(in, worst);
        } else if (worst->left + worst->width / 64 == worst->left) { /* too narrow to halve */
            worst->error = 0;
        } else {
            worst->width /= 2;
            measure(in, worst);
            add_measured(in, worst->left + worst->width, worst->width);
        }
    }
}

/* The integral from the first of some rising knots to the last. Every peak of f must lie beside a
 * knot, since a stretch whose ends are both negligible is not looked into. */
static double log_integral(const ff_rules *rules, log_integrand *f, const void *context,
                           const double *knots, size_t count)
{
    integral in;
    start_integral(&in, rules, f, context);
    if (count == 2) {
        add_measured(&in, knots[0], knots[1] - knots[0]);
        return settle(&in);
    }
    double logs[MAX_INTEGRAL_KNOTS] ALIGNED;
    size_t best = 0;
    for (size_t first = 0; first < count; first += FF_PANEL) {
        panel x;
        for (size_t k = 0; k < FF_PANEL; k++)
            x[k] = knots[first + k < count ? first + k : count - 1];
        f(context, x, logs + first);
        const double most = greatest_in(logs + first);
        if (most > in.log_scale)
            in.log_scale = most, best = first;
    }
    /* The batch with the highest knot comes first, so that the others are judged beside it. */
    const size_t batches = (count + STRETCHES_AT_ONCE - 1) / STRETCHES_AT_ONCE;
    double result = LOG_ZERO;
    for (size_t batch = 0; batch < batches; batch++) {
        const size_t first = (best / STRETCHES_AT_ONCE + batch) % batches * STRETCHES_AT_ONCE;
        for (size_t k = first; k < first + STRETCHES_AT_ONCE && k + 1 < count; k++)
            if (knots[k + 1] > knots[k])
                add_bounded(&in, knots[k], knots[k + 1] - knots[k], fmax(logs[k], logs[k + 1]));
        result = settle(&in);
    }
    return result;
}
