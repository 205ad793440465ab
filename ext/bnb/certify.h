/* The proof: a lower bound of F over a node, in intervals, for the multipliers that were chosen. */

static inline double knot_floor(const relaxation *r, const knot *k)
{
    double sum = down(r->multiplier * k->cost);
    EACH_MOMENT(m) sum = down(sum + iv_scale(r->slope[m], k->value[m]).lo);
    return sum;
}

static inline double cell_sag(const relaxation *r, const knot *k)
{
    double sum = 0;
    EACH_MOMENT(m) sum = up(sum + iv_scale(r->slope[m], k->sag[m]).hi);
    return greater(0, sum);
}

/* A piece of a domain is a knot for whole bits, else the cell from that knot to the next. */
static inline double piece_floor(const search *s, const knot *k)
{
    const relaxation *r = &s->relaxed;
    if (whole(s))
        return knot_floor(r, k);
    return down(lesser(knot_floor(r, k), knot_floor(r, k + 1)) - cell_sag(r, k));
}

static double certify(search *s, node *n)
{
    const relaxation *r = &s->relaxed;
    const ff_interval weight[ROOTS] = {iv_given(s->problem->z), iv_point(-r->target)};
    double floor = iv_scale(r->multiplier, iv_sub(s->fixed_cost, iv_point(s->problem->budget))).lo;
    EACH_MOMENT(m) floor = down(floor + iv_scale(r->slope[m], s->fixed[m]).lo);
    for (int m = 0; m < ROOTS; m++)
        floor = down(floor + intercept(weight[m], r->slope[m], n->root[m]));
    EACH_OPEN(c, s) {
        double least = INFINITY, left = knot_floor(r, c->knots + c->lo);
        for (const knot *k = c->knots + c->lo; k < c->knots + c->hi; k++) {
            const double right = knot_floor(r, k + 1), ends = lesser(left, right);
            least = lesser(least, whole(s) ? ends : down(ends - cell_sag(r, k)));
            left = right;
        }
        floor = down(floor + (c->least = least));
    }
    /* F ≥ floor means β ≥ target + floor/√V1. */
    const double beta =
        floor >= 0 ? r->target : down(r->target + iv_div(iv_point(floor), n->root[1]).lo);
    n->bound = greater(beta, n->bound);
    return floor;
}

/* Cuts off the ends of each domain where the sensor's own loss makes up the node's deficit. */
static void trim(search *s, double floor)
{
    const int width = !whole(s);
    EACH_OPEN(c, s) {
        const double enough = up(c->least - floor);
        while (c->lo + width < c->hi && piece_floor(s, c->knots + c->lo) >= enough)
            c->lo++;
        while (c->lo + width < c->hi && piece_floor(s, c->knots + c->hi - width) >= enough)
            c->hi--;
    }
}

/* Halves the cells that may hide a term more than `tolerance` under the sensor's best knot. */
static int refine(search *s, double tolerance)
{
    const relaxation *r = &s->relaxed;
    int changed = 0;
    size_t done = 0;
    EACH_OPEN(c, s) {
        double best = knot_floor(r, c->knots + best_knot(r, c, c->lo, c->hi, r->multiplier));
        for (int cell = c->lo, added = 0; cell < c->hi && added < 64; cell++) {
            const knot *k = c->knots + cell;
            if (cell_sag(r, k) > tolerance && piece_floor(s, k) < best - tolerance &&
                insert_knot(s, c, cell, middle_level(k[0].level, k[1].level))) {
                best = lesser(best, knot_floor(r, c->knots + cell + 1));
                changed = ++added;
                cell--;
            }
        }
        if (++done % 256 == 0 && halted(s))
            break;
    }
    return changed;
}
