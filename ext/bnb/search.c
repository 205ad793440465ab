/* The branch and bound, lowest bound first. */
#include "state.h"

#include "curves.h"
#include "queue.h"
#include "relax.h"
#include "tighten.h"

#include "branch.h"
#include "certify.h"
#include "incumbent.h"

enum { MAX_ROUNDS = 64 };

/* Whether the only levels left in a node of whole bits cost too much, if only by rounding. */
static int priced_out(search *s)
{
    if (!whole(s) || s->open_count)
        return 0;
    for (size_t i = 0; i < s->problem->sensors; i++)
        s->trial[i] = s->curves[i].lo;
    return !affordable(s, s->trial);
}

static double secant_error(const relaxation *r, const node *n)
{
    return (r->convex != 0 ? line_error(r, n, 0) : 0) + (r->convex != 1 ? line_error(r, n, 1) : 0);
}

static void explore(search *s, node *n)
{
    const relaxation *r = &s->relaxed;
    load_domains(s, n);
    open_all(s);
    if (!tighten(s, n))
        return;
    for (int round = 1; n->bound < s->target && !priced_out(s); round++) {
        relax(s, n);
        offer(s);
        const double floor = certify(s, n), error = secant_error(r, n);
        if (n->bound >= s->target)
            return;
        if (halted(s)) {
            abandon(s, n);
            return;
        }
        const curve *c = r->split;
        const double fraction[2] = {c ? c->knots[c->pick].level : 0,
                                    c ? c->knots[c->other].level : 0};
        trim(s, floor);
        /* Bounding again is cheaper than branching while any of these still moves the bound. */
        int again = !whole(s) && r->value - floor > 0.5 * stake(s) &&
                    refine(s, 0.25 * stake(s) / (double)s->open_count);
        if (!tighten(s, n))
            return;
        again |= (r->target - s->target) * sqrt(r->sums[FF_VAR1]) > -0.1 * floor;
        again |= error - secant_error(r, n) > -0.2 * floor;
        again |= c && whole(s) && c->hi < fraction[1];
        if ((!again || round == MAX_ROUNDS) && !priced_out(s)) {
            branch(s, n, -floor, fraction);
            return;
        }
    }
}

/* With whole bits at least one sensor is heard, which keeps the roots away from 0. */
static node first_node(const search *s)
{
    node n = {.bound = -INFINITY};
    for (int m = 0; m < ROOTS; m++) {
        double least = whole(s) ? INFINITY : 0;
        for (const curve *c = s->curves; whole(s) && c < s->curves + s->problem->sensors; c++)
            for (int k = 1; k < c->count; k++)
                least = lesser(least, c->knots[k].value[m].lo);
        n.root[m] = iv_sqrt((ff_interval){least, DBL_MAX});
    }
    n.tangent = INFINITY;
    return n;
}

static void run(search *s)
{
    for (size_t i = 0; i < s->problem->sensors && !s->status; i++)
        start_curve(s, i);
    if (s->status)
        return;
    consider(s, s->answer->levels);
    if (s->best == INFINITY) {
        s->status = FF_OVERFLOW;
        return;
    }
    const node first = first_node(s);
    push(s, &first);
    while (s->waiting && s->queue[0]->bound < s->target && !s->status) {
        node *n = pop(s);
        explore(s, n);
        release(s, n);
        s->answer->nodes++;
    }
    s->answer->bound =
        lesser(lesser(s->target, s->stuck), s->waiting ? s->queue[0]->bound : INFINITY);
}

ff_status ff_search(const ff_problem *problem, ff_limits limits, ff_answer *answer)
{
    const size_t sensors = problem->sensors;
    search s = {.problem = problem, .answer = answer, .limits = limits};
    s.best = s.target = s.stuck = INFINITY;
    s.deadline = now() + limits.seconds;
    s.next_poll = now() + 0.05;
    s.curves = calloc(sensors, sizeof *s.curves);
    s.open = calloc(sensors, sizeof *s.open);
    s.moving = calloc(sensors, sizeof *s.moving);
    s.trial = calloc(sensors, sizeof *s.trial);
    answer->bound = -INFINITY;
    answer->nodes = 0;
    if (s.curves && s.open && s.moving && s.trial)
        run(&s);
    else
        s.status = FF_MEMORY_LIMIT;
    while (s.waiting)
        free(s.queue[--s.waiting]);
    for (size_t i = 0; s.curves && i < sensors; i++)
        free(s.curves[i].knots);
    free(s.queue);
    free(s.curves);
    free(s.open);
    free(s.moving);
    free(s.trial);
    return s.status;
}
