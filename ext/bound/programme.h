/* The relaxation: sensors speak in turn, and each chooses its bits and edges knowing the ratio
 * so far and the power left. No real design has a lower risk. */
#ifndef FF_BOUND_PROGRAMME_H
#define FF_BOUND_PROGRAMME_H
#include "follow.h"
#include "spending.h"

/* What rounding can add to a risk at one sensor, as a share of it. All terms are positive, and
 * each has been through under 2¹⁴ roundings, those of `fall` included. */
#define FF_MARGIN 0x1p-38

enum { FF_SOLVED, FF_STOPPED, FF_NO_MEMORY };

typedef struct {
    ff_lattice lattice;
    int count;
    const ff_sensor *sensors;
    const double (*cost)[FF_MANY + 1];
    ff_speak *speak;
    double pfa;
} ff_network;

typedef struct {
    double budget;
    int bins;
    const int32_t *order;     /* who speaks when */
    const int32_t (*bits)[2]; /* each sensor's least and most */
    const ff_box *boxes;      /* they hold for sensors whose bits are settled */
    int (*stop)(void *);      /* asked now and then */
    void *context;
} ff_node;

typedef struct {
    double bound; /* on Pd; 0 if the budget buys nothing in the node */
    int32_t *bits, (*edges)[FF_EDGES];
} ff_outcome;

typedef struct {
    ff_state *states; /* [turn][bins + 1] */
    int *counts;
    double *risks, *room;
} ff_work;

static inline const ff_box *box_of(const ff_node *node, int sensor)
{
    return node->bits[sensor][0] == node->bits[sensor][1] ? node->boxes + sensor : NULL;
}

static inline ff_state *states_at(const ff_work *work, const ff_node *node, int turn)
{
    return work->states + (size_t)turn * (node->bins + 1);
}

/* Returns the number of states that are reached. The first turn has one, in slot 0. */
static inline int plan_spending(const ff_network *net, const ff_node *node, ff_work *work)
{
    double *least = work->room, *most = least + net->count + 1;
    const double budget = node->budget * (1 + net->count * FF_MARGIN);
    least[0] = most[0] = 0;
    for (int turn = 0; turn < net->count; turn++) {
        const int i = node->order[turn];
        least[turn + 1] = least[turn] + net->cost[i][node->bits[i][0]];
        most[turn + 1] = most[turn] + net->cost[i][node->bits[i][1]];
    }
    if (!(least[net->count] <= budget)) return 0;
    const double width = greater((budget - least[net->count]) / node->bins, DBL_MIN);
    *states_at(work, node, net->count) = (ff_state){.cost = 0, .slot = -1};
    work->counts[net->count] = 1;
    for (int turn = net->count - 1; turn >= 0; turn--) {
        /* Costs are counted above those of the least bits, so the bins span only what is free. */
        const int i = node->order[turn];
        const double spare = budget - least[net->count];
        double extra[FF_MANY + 1];
        for (int b = 0; b <= FF_MANY; b++)
            extra[b] = net->cost[i][b] - net->cost[i][node->bits[i][0]];
        work->counts[turn] = earlier_states(
            states_at(work, node, turn + 1), work->counts[turn + 1], extra, node->bits[i],
            spare - (most[turn] - least[turn]), spare, width, node->bins,
            states_at(work, node, turn));
    }
    int slots = 1;
    work->states[work->counts[0] - 1].slot = 0;
    for (int turn = 0; turn < net->count; turn++)
        slots = reach(states_at(work, node, turn), work->counts[turn],
                      states_at(work, node, turn + 1), slots);
    return slots;
}

static inline double *risk_of(const ff_network *net, const ff_work *work, const ff_state *state)
{
    return work->risks + (size_t)state->slot * net->lattice.points;
}

static inline int solve_backwards(const ff_network *net, const ff_node *node, const ff_work *work)
{
    const int n = net->lattice.points;
    size_t done = 0;
    final_risk(&net->lattice, risk_of(net, work, states_at(work, node, net->count)));
    for (int turn = net->count - 1; turn >= 0; turn--) {
        const int i = node->order[turn];
        const ff_state *states = states_at(work, node, turn), *after = states + node->bins + 1;
        for (const ff_state *state = states; state < states + work->counts[turn]; state++) {
            if (state->slot < 0) continue;
            if (++done % 256 == 0 && node->stop(node->context)) return FF_STOPPED;
            double *least = risk_of(net, work, state);
            for (ptrdiff_t l = 0; l < n; l++) least[l] = INFINITY;
            for (int b = 0; b <= FF_MANY; b++) {
                if (state->next[b] < 0) continue;
                const double *risk = risk_of(net, work, after + state->next[b]);
                net->speak(net->sensors + i, b, box_of(node, i),
                           b ? padded(&net->lattice, risk, work->room) : risk, n, least);
            }
        }
    }
    return FF_SOLVED;
}

static inline void follow_forwards(const ff_network *net, const ff_node *node, const ff_work *work,
                                   int start, ff_outcome *outcome)
{
    const int n = net->lattice.points;
    double *before = work->room, *next = before + n, *room = next + n;
    const ff_state *state = work->states + work->counts[0] - 1;
    memset(before, 0, n * sizeof *before);
    before[start] = 1;
    for (int turn = 0; turn < net->count; turn++) {
        const int i = node->order[turn];
        const ff_state *after = states_at(work, node, turn + 1);
        double least = INFINITY;
        int best = -1, choices = 0;
        for (int b = 0; b <= FF_MANY; b++)
            if (state->next[b] >= 0) best = b, choices++;
        for (int b = 0; choices > 1 && b <= FF_MANY; b++) {
            if (state->next[b] < 0) continue;
            const ff_view view =
                view_of(&net->lattice, before, risk_of(net, work, after + state->next[b]), room);
            const double risk =
                follow(net->sensors + i, b, box_of(node, i), &view, outcome->edges[i], NULL);
            if (risk < least) least = risk, best = b;
        }
        state = after + state->next[best];
        const ff_view view = view_of(&net->lattice, before, risk_of(net, work, state), room);
        memset(next, 0, n * sizeof *next);
        follow(net->sensors + i, best, box_of(node, i), &view, outcome->edges[i], next);
        memcpy(before, next, n * sizeof *next);
        outcome->bits[i] = best;
    }
}

/* Bound the Pd of every design in a node, and suggest one. */
static inline int ff_relax(const ff_network *net, const ff_node *node, ff_outcome *outcome)
{
    const size_t n = net->lattice.points, turns = net->count + 1;
    ff_work work = {malloc(turns * (node->bins + 1) * sizeof(ff_state)),
                    malloc(turns * sizeof(int)), NULL,
                    malloc((7 * n + 1 + 2 * turns) * sizeof(double))};
    int status = FF_NO_MEMORY;
    outcome->bound = 0;
    if (work.states && work.counts && work.room) {
        const size_t slots = plan_spending(net, node, &work);
        if (!slots)
            status = FF_SOLVED;
        else if ((work.risks = malloc(slots * n * sizeof(double))))
            status = solve_backwards(net, node, &work);
        if (slots && status == FF_SOLVED) {
            const int start = best_start(&net->lattice, work.risks, net->pfa);
            const double price = net->lattice.fall[start - net->lattice.centre] * net->pfa;
            const double risk = down(work.risks[start] * (1 - turns * FF_MARGIN));
            outcome->bound = lesser(1, up(up(1 - risk) + price * (1 + FF_MARGIN)));
            follow_forwards(net, node, &work, start, outcome);
        }
    }
    free(work.states), free(work.counts), free(work.risks), free(work.room);
    return status;
}

#endif
