/* Shrinks a node to what the budget allows, and its roots to what its domains can give. */

/* Lists every sensor as open; `tighten` then closes those that have no choice. */
static void open_all(search *s)
{
    s->open_count = s->problem->sensors;
    for (size_t i = 0; i < s->open_count; i++)
        s->open[i] = s->curves + i;
    memset(s->fixed, 0, sizeof s->fixed);
    s->fixed_cost = iv_point(0);
}

static void add_domain_ranges(const search *s, const curve *c, ff_interval *sums)
{
    ff_interval range[FF_MOMENTS], cell[FF_MOMENTS];
    EACH_MOMENT(m) range[m] = c->knots[c->lo].value[m];
    for (const knot *k = c->knots + c->lo; k < c->knots + c->hi; k++) {
        if (whole(s))
            EACH_MOMENT(m) cell[m] = k[1].value[m];
        else if (is_wide(k))
            enclose(s->problem, (size_t)(c - s->curves), cell_span(k), cell, NULL);
        else
            EACH_MOMENT(m)
        cell[m] = iv_sub(iv_hull(k[0].value[m], k[1].value[m]), iv_hull(k->sag[m], iv_point(0)));
        EACH_MOMENT(m) range[m] = iv_hull(range[m], cell[m]);
    }
    EACH_MOMENT(m) sums[m] = iv_add(sums[m], (ff_interval){greater(range[m].lo, 0), range[m].hi});
}

/* Returns 0 if the node holds nothing feasible. */
static int tighten(search *s, node *n)
{
    double least_cost = s->fixed_cost.lo;
    EACH_OPEN(c, s) least_cost = down(least_cost + c->knots[c->lo].cost);
    const double spare = up(s->problem->budget - least_cost);
    if (spare < 0)
        return 0;

    ff_interval sums[FF_MOMENTS] = {{0, 0}};
    size_t kept = 0;
    EACH_OPEN(c, s) {
        /* A continuous domain keeps the cell in which the budget runs out. */
        const double most = up(c->knots[c->lo].cost + spare);
        while (c->hi > c->lo && c->knots[c->hi - !whole(s)].cost > most)
            c->hi--;
        if (c->lo < c->hi) {
            s->open[kept++] = c;
            add_domain_ranges(s, c, sums);
        } else {
            const knot *k = c->knots + (c->pick = c->lo);
            EACH_MOMENT(m) s->fixed[m] = iv_add(s->fixed[m], k->value[m]);
            s->fixed_cost = iv_add(s->fixed_cost, iv_point(k->cost));
        }
    }
    s->open_count = kept;

    EACH_MOMENT(m) sums[m] = iv_add(sums[m], s->fixed[m]);
    for (int m = 0; m < ROOTS; m++) {
        n->root[m] = iv_meet(n->root[m], iv_sqrt(sums[m]));
        if (n->root[m].lo > n->root[m].hi)
            return 0;
    }
    const ff_interval top = iv_sub(iv_mul(iv_given(s->problem->z), n->root[0]), sums[FF_SHIFT]);
    n->bound = greater(iv_div(top, n->root[1]).lo, n->bound);
    return 1;
}
