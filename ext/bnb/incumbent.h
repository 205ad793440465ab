/* Turns a relaxed choice into feasible levels, and keeps the best. */

static double beta_of(const search *s, const double *sums)
{
    return (s->problem->z * sqrt(sums[FF_VAR0]) - sums[FF_SHIFT]) / sqrt(sums[FF_VAR1]);
}

static void move_sums(double *sums, const knot *from, const knot *to)
{
    EACH_MOMENT(m) sums[m] += to->value[m].hi - from->value[m].hi;
}

/* Whether whole bits fit the budget, by a sum that carries its rounding error along. */
static int affordable(const search *s, const double *levels)
{
    double sum = 0, error = 0;
    for (size_t i = 0; i < s->problem->sensors; i++) {
        const double cost = s->curves[i].knots[(int)levels[i]].cost, next = sum + cost;
        error += (greater(sum, cost) - next) + lesser(sum, cost);
        sum = next;
    }
    return (sum - s->problem->budget) + error <= 0;
}

static void consider(search *s, const double *levels)
{
    const ff_problem *p = s->problem;
    double sums[FF_MOMENTS] = {0};
    for (size_t i = 0; i < p->sensors; i++) {
        const curve *c = s->curves + i;
        const int known = whole(s) ? (int)levels[i] : c->pick;
        const knot k = c->knots[known].level == levels[i] ? c->knots[known]
                                                          : continuous_knot(p, i, levels[i]);
        EACH_MOMENT(m) sums[m] += k.value[m].hi;
    }
    const double beta = beta_of(s, sums);
    if (!(sums[FF_VAR1] > 0 && beta < s->best) || (whole(s) && !affordable(s, levels)))
        return;
    memmove(s->answer->levels, levels, p->sensors * sizeof *levels);
    s->best = beta;
    /* No proof can be finer than the rounding of its sums, and the caller computes β anew. */
    const double rounding = 0x1p-48 * (double)(p->sensors + 512) * (1 + fabs(p->z) + fabs(beta));
    s->gap = greater(0.98 * p->gap, rounding);
    s->target = lesser(beta - s->gap, s->target);
}

/* Spends what is left on whole bits, the most useful first. They go to `trial`. */
static void fill_budget(search *s, double *sums)
{
    const relaxation *r = &s->relaxed;
    double spare = s->problem->budget * (1 + 0x1p-42) - r->spent;
    for (int step = 0; step < 8; step++) {
        double most = 0;
        curve *taker = NULL;
        int to = 0;
        EACH_OPEN(c, s) {
            const knot *from = c->knots + (int)s->trial[c - s->curves];
            for (const knot *k = from + 1; k <= c->knots + c->hi && k->cost - from->cost <= spare;
                 k++)
                if (knot_term(r, from) - knot_term(r, k) > most) {
                    most = knot_term(r, from) - knot_term(r, k);
                    taker = c;
                    to = (int)k->level;
                }
        }
        if (!taker)
            return;
        const knot *from = taker->knots + (int)s->trial[taker - s->curves];
        spare -= taker->knots[to].cost - from->cost;
        move_sums(sums, from, taker->knots + to);
        s->trial[taker - s->curves] = to;
    }
}

static void offer_if_better(search *s, const double *sums)
{
    if (!(beta_of(s, sums) >= s->best)) {
        for (size_t i = 0; i < s->problem->sensors; i++)
            if (s->curves[i].lo == s->curves[i].hi)
                s->trial[i] = s->curves[i].knots[s->curves[i].lo].level;
        consider(s, s->trial);
    }
}

static void offer(search *s)
{
    const relaxation *r = &s->relaxed;
    double sums[FF_MOMENTS];
    EACH_MOMENT(m) sums[m] = s->fixed[m].hi;
    EACH_OPEN(c, s) {
        knot k = c->knots[c->pick];
        if (c == r->split && !whole(s)) {
            const double level = k.level + r->share * (c->knots[c->other].level - k.level);
            k = continuous_knot(s->problem, (size_t)(c - s->curves), level);
        }
        s->trial[c - s->curves] = k.level;
        EACH_MOMENT(m) sums[m] += k.value[m].hi;
    }
    offer_if_better(s, sums);
    if (whole(s) && r->split) {
        fill_budget(s, sums);
        offer_if_better(s, sums);
    }
}
