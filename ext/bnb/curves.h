/* Encloses each sensor's moments at its knots and between them. Knots are added on demand, and
 * serve every later node, since they depend on no multiplier. */

/* The knot at this channel SNR stands for all higher ones too. */
static const double TOP_LEVEL = 1e150;

/* The moments for 1 + y in `x`. With `bend`, also x² times their second derivatives: for
 * w = r/(offset + r) and A = Σ power·w, that is the moment times A² + A + Σ power·w·(1 − w). */
static void enclose(const ff_problem *p, size_t sensor, ff_interval x, ff_interval *value,
                    ff_interval *bend)
{
    const ff_interval one = iv_point(1);
    ff_interval r = iv_div(iv_given(p->ratio[sensor]), x), first[FF_MOMENTS] = {{0, 0}};
    r.lo = x.hi < TOP_LEVEL ? greater(r.lo, 0) : 0;
    EACH_MOMENT(m) {
        value[m] = iv_given(p->scale[m * p->sensors + sensor]);
        if (bend)
            bend[m] = iv_point(0);
    }
    for (size_t f = 0; f < p->factors; f++) {
        const ff_interval offset = iv_given(p->offset[f * p->sensors + sensor]);
        const ff_interval factor = iv_add(offset, r), inverse = iv_div(one, factor);
        const ff_interval rest = iv_mul(offset, inverse), w = iv_sub(one, rest);
        const ff_interval product = iv_mul(w, rest);
        EACH_MOMENT(m) {
            const int64_t power = p->power[m * p->factors + f];
            for (int64_t times = llabs(power); times > 0; times--)
                value[m] = iv_mul(value[m], power > 0 ? factor : inverse);
            if (bend && power) {
                first[m] = iv_add(first[m], iv_scale((double)power, w));
                bend[m] = iv_add(bend[m], iv_scale((double)power, product));
            }
        }
    }
    if (bend)
        EACH_MOMENT(m)
            bend[m] = iv_mul(value[m], iv_add(bend[m], iv_mul(first[m], iv_add(first[m], one))));
}

static void check_range(search *s, const ff_interval *values)
{
    EACH_MOMENT(m)
        if (!(fabs(values[m].lo) < 1e280 && fabs(values[m].hi) < 1e280) && !s->status)
            s->status = FF_OVERFLOW;
}

static inline ff_interval cell_span(const knot *k)
{
    return iv_add(iv_point(1), (ff_interval){k[0].level, k[1].level});
}

/* Over a wide cell, a moment's range says more than its curvature does. */
static inline int is_wide(const knot *k)
{
    return k[1].level > 2.01 * k[0].level + 1.01 || k[1].level >= TOP_LEVEL / 2;
}

static void set_sag(search *s, size_t sensor, knot *k)
{
    const ff_interval x = cell_span(k);
    const int wide = is_wide(k);
    ff_interval range[FF_MOMENTS], bend[FF_MOMENTS];
    enclose(s->problem, sensor, x, range, wide ? NULL : bend);
    const ff_interval reach = iv_div(iv_sub(iv_point(k[1].level), iv_point(k[0].level)), x);
    EACH_MOMENT(m)
        k->sag[m] = wide ? iv_sub(range[m], range[m])
                         : iv_mul(bend[m], iv_scale(0.125, iv_mul(reach, reach)));
    check_range(s, k->sag);
}

static int make_room(search *s, curve *c, int room)
{
    const size_t each = sizeof(knot) + 2 * sizeof(uint16_t);
    knot *knots = grow(s, c->knots, each * (size_t)c->room, each * (size_t)room);
    if (!knots)
        return 0;
    const uint16_t *names = (uint16_t *)(knots + c->room);
    c->knots = knots;
    c->name = (uint16_t *)(knots + room);
    c->rank = c->name + room;
    memmove(c->rank, names + c->room, (size_t)c->count * sizeof *names);
    memmove(c->name, names, (size_t)c->count * sizeof *names);
    c->room = room;
    return 1;
}

static knot continuous_knot(const ff_problem *p, size_t sensor, double level)
{
    knot k = {.level = level};
    k.cost = level > 0 ? greater(iv_scale(level, iv_given(p->price[sensor])).lo, 0) : 0;
    enclose(p, sensor, iv_add(iv_point(1), iv_point(level)), k.value, NULL);
    return k;
}

/* Adds a knot between the knots `cell` and `cell + 1`. Returns 0 where there is no room. */
static int insert_knot(search *s, curve *c, int cell, double level)
{
    const size_t sensor = (size_t)(c - s->curves);
    if (!(level > c->knots[cell].level && level < c->knots[cell + 1].level) ||
        c->count > UINT16_MAX || (c->count == c->room && !make_room(s, c, 3 * c->room / 2)))
        return 0;
    for (int k = c->count; k > cell + 1; k--) {
        c->knots[k] = c->knots[k - 1];
        c->rank[c->name[k] = c->name[k - 1]] = (uint16_t)k;
    }
    c->rank[c->name[cell + 1] = (uint16_t)c->count++] = (uint16_t)(cell + 1);
    c->knots[cell + 1] = continuous_knot(s->problem, sensor, level);
    c->lo += c->lo > cell;
    c->hi += c->hi > cell;
    set_sag(s, sensor, c->knots + cell);
    set_sag(s, sensor, c->knots + cell + 1);
    return 1;
}

/* Halfway between two levels: in bits where they lie far apart, else in power. */
static double middle_level(double low, double high)
{
    return high > 2 * low + 1 ? sqrt(1 + low) * sqrt(1 + high) - 1 : (low + high) / 2;
}

static knot whole_knot(const ff_problem *p, size_t sensor, size_t bits)
{
    const size_t entry = sensor * p->levels + bits;
    knot k = {.level = (double)bits, .cost = p->cost[entry]};
    if (bits && p->values)
        EACH_MOMENT(m) k.value[m] = iv_given(p->values[entry * FF_MOMENTS + m]);
    else if (bits)
        enclose(p, sensor, iv_point(ldexp(1, 2 * (int)bits)), k.value, NULL);
    return k;
}

/* A sensor's first knots, which span all that the budget could buy it. */
static void start_curve(search *s, size_t sensor)
{
    const ff_problem *p = s->problem;
    curve *c = s->curves + sensor;
    int count = 1;
    while ((size_t)count < p->levels && p->cost[sensor * p->levels + count] <= p->budget)
        count++;
    if (!make_room(s, c, whole(s) ? count : 24))
        return;
    if (whole(s)) {
        for (int bits = 0; bits < count; bits++)
            c->knots[bits] = whole_knot(p, sensor, (size_t)bits);
    } else {
        c->knots[0] = continuous_knot(p, sensor, 0);
        if (p->budget > 0 && p->price[sensor] < INFINITY) {
            const double top = iv_div(iv_point(p->budget), iv_given(p->price[sensor])).hi;
            c->knots[count++] = continuous_knot(p, sensor, lesser(top, TOP_LEVEL));
            set_sag(s, sensor, c->knots);
        }
    }
    for (int k = 0; k < count; k++) {
        c->name[k] = c->rank[k] = (uint16_t)k;
        check_range(s, c->knots[k].value);
    }
    c->count = count;
    c->hi = count - 1;
}
