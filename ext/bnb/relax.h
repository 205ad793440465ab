/* Chooses a node's multipliers, in plain floats. A poor choice only weakens the bound.
 *
 * A line under each weighted root makes F a sum over the sensors, and one multiplier takes in
 * the budget. What remains is the linear relaxation of a multiple-choice knapsack.
 */

static inline double knot_term(const relaxation *r, const knot *k)
{
    return r->slope[FF_VAR0] * k->value[FF_VAR0].hi + r->slope[FF_VAR1] * k->value[FF_VAR1].hi -
           k->value[FF_SHIFT].hi;
}

static inline int best_knot(const relaxation *r, const curve *c, int from, int to,
                            double multiplier)
{
    double least = INFINITY;
    int best = from;
    for (int k = from; k <= to; k++) {
        const double term = knot_term(r, c->knots + k) + multiplier * c->knots[k].cost;
        best = term < least ? k : best;
        least = lesser(term, least);
    }
    return best;
}

static inline double extra_cost(const curve *c, int to)
{
    return c->knots[to].cost - c->knots[c->pick].cost;
}

/* Narrows each sensor's choice between `pick`, which the budget affords, and `other`, which it
 * does not, until all that differ tie at one multiplier. Returns their number. */
static size_t find_multiplier(search *s, double guess, double *spare)
{
    relaxation *r = &s->relaxed;
    size_t count = s->open_count;
    memcpy(s->moving, s->open, count * sizeof *s->moving);
    for (int probe = 0;; probe++) {
        double gain = 0, cost = 0, wanted = 0;
        size_t kept = 0, moved = 0, reached = 0;
        for (size_t i = 0; i < count; i++) {
            curve *c = s->moving[i];
            if (c->pick < c->other) {
                s->moving[kept++] = c;
                gain += knot_term(r, c->knots + c->pick) - knot_term(r, c->knots + c->other);
                cost += extra_cost(c, c->other);
            }
        }
        count = kept;
        if (probe == 0 && cost <= *spare) {
            r->multiplier = 0;
            return count;
        }
        /* Two probes near the parent's multiplier, and from then on the mean slope. */
        const int guessing = probe < 2 && guess > 0;
        r->multiplier = guessing ? guess : greater(gain / cost, 0);
        for (size_t i = 0; i < count; i++) {
            const curve *c = s->moving[i];
            const int k = best_knot(r, c, c->pick, c->other, r->multiplier);
            s->trial[i] = k;
            wanted += extra_cost(c, k);
            moved += k > c->pick;
            reached += k == c->other;
        }
        const int affordable = wanted <= *spare;
        if (!guessing && (affordable ? moved == 0 || reached == count : reached == count))
            return count;
        for (size_t i = 0; i < count; i++)
            *(affordable ? &s->moving[i]->pick : &s->moving[i]->other) = (int)s->trial[i];
        *spare -= affordable ? wanted : 0;
        guess *= affordable ? 0.9 : 1.1;
    }
}

/* The least of weight·root − slope·root² over a node. A negative slope goes with a tangent. */
static double intercept(ff_interval weight, double slope, ff_interval root)
{
    if (slope < 0)
        return -iv_div(iv_mul(weight, weight), iv_point(-4 * slope)).hi;
    double least = INFINITY;
    for (int end = 0; end < 2; end++) {
        const double x = end ? root.hi : root.lo;
        least = lesser(iv_scale(x, iv_sub(weight, iv_scale(slope, iv_point(x)))).lo, least);
    }
    return least;
}

static void solve_knapsack(search *s, node *n)
{
    relaxation *r = &s->relaxed;
    /* The margin keeps the choice within the budget, however its cost is summed. */
    double spare = s->problem->budget * (1 - 0x1p-42) - s->fixed_cost.hi;
    EACH_OPEN(c, s) {
        c->pick = c->lo;
        c->other = best_knot(r, c, c->lo, c->hi, 0);
        spare -= c->knots[c->lo].cost;
    }
    spare = greater(spare, 0);
    const size_t tied = find_multiplier(s, n->multiplier, &spare);
    n->multiplier = r->multiplier;
    r->split = NULL;
    for (size_t i = 0; i < tied && !r->split; i++) {
        curve *c = s->moving[i];
        const double cost = extra_cost(c, c->other);
        if (cost <= spare) {
            spare -= cost;
            c->pick = c->other;
        } else {
            r->split = c;
            r->share = spare / cost;
        }
    }

    r->spent = s->fixed_cost.hi;
    r->value = 0;
    EACH_MOMENT(m) r->sums[m] = s->fixed[m].hi;
    EACH_OPEN(c, s) {
        const knot *k = c->knots + c->pick, *next = c->knots + c->other;
        const double share = c == r->split ? r->share : 0;
        r->spent += k->cost;
        EACH_MOMENT(m) r->sums[m] += (1 - share) * k->value[m].hi + share * next->value[m].hi;
    }
    EACH_MOMENT(m) r->value += r->slope[m] * r->sums[m];
    for (int m = 0; m < ROOTS; m++)
        r->value += intercept(iv_point(r->weight[m]), r->slope[m], n->root[m]);
    memcpy(r->blend, r->sums, sizeof r->blend);
}

/* How far the line under a weighted root lies below it, at the relaxed choice. */
static double line_error(const relaxation *r, const node *n, int m)
{
    const double x = sqrt(m == r->convex ? r->sums[m] : r->blend[m]);
    const ff_interval root = n->root[m];
    if (m == r->convex)
        return -r->weight[m] * (x - n->tangent) * ((x - n->tangent) / (2 * n->tangent));
    return r->weight[m] * (x - root.lo) * ((root.hi - x) / (root.lo + root.hi));
}

/* The size of F that matters in this node: errors well below it change nothing. */
static double stake(const search *s)
{
    return greater(fabs(s->relaxed.value), s->gap * sqrt(s->relaxed.sums[FF_VAR1]));
}

static void remember_side(search *s, int side)
{
    const relaxation *r = &s->relaxed;
    EACH_OPEN(c, s) {
        const knot *k = c->knots + c->pick, *next = c->knots + c->other;
        const double share = c == r->split ? r->share : 0;
        c->seen[side] = (1 - share) * k->level + share * next->level;
        c->spread[side] = (1 - share) * k->value[r->convex].hi + share * next->value[r->convex].hi;
    }
}

/* Seeks the best tangent by Kelley's cutting planes: the bound is concave in its slope. */
static void find_tangent(search *s, node *n)
{
    relaxation *r = &s->relaxed;
    const int m = r->convex;
    const double weight = r->weight[m];
    double sum[2] = {0, 0}, height[2] = {0, 0}; /* a cut is height + slope·sum */
    double concave[2] = {0, 0};
    int known = 0;
    n->tangent = lesser(greater(n->tangent, n->root[m].lo), n->root[m].hi);
    for (int round = 0;; round++) {
        r->slope[m] = weight / (2 * n->tangent);
        solve_knapsack(s, n);
        if (line_error(r, n, m) < 0.05 * stake(s) || (whole(s) && r->value > stake(s) / 2))
            return;
        const int side = sqrt(r->sums[m]) < n->tangent;
        sum[side] = r->sums[m];
        concave[side] = r->sums[!m];
        height[side] = r->value - weight * n->tangent / 2 - r->slope[m] * r->sums[m];
        remember_side(s, side);
        r->bracketed = (known |= 1 << side) == 3;
        double next = sqrt(r->sums[m]);
        if (r->bracketed) {
            const double crossing = weight * (sum[0] - sum[1]) / (2 * (height[1] - height[0]));
            next = lesser(greater(crossing, sqrt(sum[1])), sqrt(sum[0]));
            const double slope = weight / (2 * next);
            const double share = (next * next - sum[1]) / (sum[0] - sum[1]);
            r->blend[!m] = share * concave[0] + (1 - share) * concave[1];
            const double most = lesser(height[0] + slope * sum[0], height[1] + slope * sum[1]);
            if (most + weight * next / 2 - r->value < 0.05 * stake(s))
                return;
        }
        next = greater(next, n->root[m].lo);
        if (round == 60 || next == n->tangent || halted(s))
            return;
        n->tangent = next;
    }
}

static void relax(search *s, node *n)
{
    relaxation *r = &s->relaxed;
    *r = (relaxation){.target = s->target, .weight = {s->problem->z, -s->target}, .convex = -1};
    r->slope[FF_SHIFT] = -1;
    for (int m = 0; m < ROOTS; m++) {
        r->slope[m] = r->weight[m] / (n->root[m].lo + n->root[m].hi);
        r->convex = r->weight[m] < 0 ? m : r->convex;
    }
    if (r->convex < 0)
        solve_knapsack(s, n);
    else
        find_tangent(s, n);
}
