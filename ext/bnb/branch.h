/* Splits a node where its relaxation is furthest from the truth. */

static int split_root(search *s, node *n, int m)
{
    const ff_interval root = n->root[m];
    const double width = root.hi - root.lo;
    double at = sqrt(s->relaxed.blend[m]);
    at = lesser(greater(at, root.lo + 0.25 * width), root.hi - 0.25 * width);
    if (root.hi > 4 * root.lo)
        at = sqrt(greater(root.lo, 1e-150)) * sqrt(root.hi);
    if (!(at > root.lo && at < root.hi))
        return 0;
    n->root[m] = (ff_interval){root.lo, at};
    push(s, n);
    n->root[m] = (ff_interval){at, root.hi};
    push(s, n);
    return 1;
}

/* The knot at a level within the domain, added if need be. Failing that, the one before it. */
static int knot_at(search *s, curve *c, double level)
{
    int k = c->lo;
    while (k < c->hi && c->knots[k + 1].level <= level)
        k++;
    return k + (c->knots[k].level < level && insert_knot(s, c, k, level));
}

/* Each returns 0 if no level is left. Followers keep their order, which breaks the symmetry. */
static int cap_levels(search *s, size_t sensor, double level)
{
    do {
        curve *c = s->curves + sensor;
        if (level < c->knots[c->lo].level)
            return 0;
        if (level < c->knots[c->hi].level) {
            const int k = knot_at(s, c, level);
            c->hi = k + (c->knots[k].level < level);
        }
    } while (++sensor < s->problem->sensors && s->problem->follows[sensor]);
    return 1;
}

static int raise_levels(search *s, size_t sensor, double level)
{
    for (;; sensor--) {
        curve *c = s->curves + sensor;
        if (level > c->knots[c->hi].level)
            return 0;
        if (level > c->knots[c->lo].level)
            c->lo = knot_at(s, c, level);
        if (sensor == 0 || !s->problem->follows[sensor])
            return 1;
    }
}

/* Splits a sensor's domain so that the levels `a` and `b` part, near `share` of the way. */
static int split_sensor(search *s, node *n, curve *c, double a, double b, double share)
{
    const size_t sensor = (size_t)(c - s->curves);
    double at = a + (b - a) * lesser(greater(share, 0.2), 0.8);
    if (whole(s)) {
        at = floor(at);
        if (!(at >= c->lo && at < c->hi))
            return 0;
    } else {
        if (greater(a, b) > 64 * (1 + lesser(a, b)))
            at = middle_level(lesser(a, b), greater(a, b));
        if (!(at > c->knots[c->lo].level && at < c->knots[c->hi].level))
            return 0;
        const int k = knot_at(s, c, at);
        if (c->knots[k].level != at)
            return 0;
    }
    save_domains(s, n);
    if (cap_levels(s, sensor, at))
        push(s, n);
    load_domains(s, n);
    if (raise_levels(s, sensor, at + whole(s)))
        push(s, n);
    return 1;
}

static double jump(const curve *c) { return fabs(c->spread[0] - c->spread[1]); }

/* Splits the sensor that differs most between the two tangents; of several, the middle one. */
static int split_jumper(search *s, node *n)
{
    double most = 0;
    size_t count = 0;
    EACH_OPEN(c, s) most = greater(jump(c), most);
    EACH_OPEN(c, s)
        if (jump(c) > 0.99 * most)
            s->moving[count++] = c;
    curve *c = count ? s->moving[count / 2] : NULL;
    return c && split_sensor(s, n, c, c->seen[0], c->seen[1], 0.5);
}

/* `fraction` holds the levels between which the budget ran out. */
static void branch(search *s, node *n, double deficit, const double fraction[2])
{
    const relaxation *r = &s->relaxed;
    double error[ROOTS], tangent_error = 0;
    for (int m = 0; m < ROOTS; m++)
        error[m] = line_error(r, n, m);
    if (r->convex >= 0) {
        tangent_error = r->bracketed ? error[r->convex] : 0;
        error[r->convex] = 0;
    }
    const int worst = error[1] > error[0];
    if (error[worst] > 0.3 * deficit && split_root(s, n, worst))
        return;
    if (tangent_error > 0.5 * deficit && split_jumper(s, n))
        return;
    if (r->split && split_sensor(s, n, r->split, fraction[0], fraction[1], r->share))
        return;
    if (r->bracketed && split_jumper(s, n))
        return;
    if (error[worst] > 0.01 * deficit && split_root(s, n, worst))
        return;
    if (whole(s) && s->open_count) {
        curve *c = s->open[s->open_count / 2];
        split_sensor(s, n, c, c->lo, c->hi, 0.5);
    } else {
        abandon(s, n);
    }
}
