/* The budget's side of the programme: what the sensors yet to speak may spend.
 *
 * A state stands for every choice of their bits whose cost was merged into it or a cheaper one.
 * Costs in one bin merge into the least of them, so the budget only ever stretches. */
#ifndef FF_BOUND_SPENDING_H
#define FF_BOUND_SPENDING_H
#include "sensor.h"

typedef struct {
    double cost;
    int32_t next[FF_MANY + 1]; /* the state that so many bits leave, or −1 */
    int32_t slot;              /* where its risk is kept, or −1 if it is never reached */
} ff_state;

/* Fill in the states before a sensor from the `count` after it. Returns their number, at most
 * `bins` + 1. Costs up to `ample` leave the earlier sensors all that they can use, and are one
 * state; none may pass `most`. */
static inline int earlier_states(const ff_state *after, int count, const double *cost,
                                 const int32_t *bits, double ample, double most, double width,
                                 int bins, ff_state *states)
{
    int head[FF_MANY + 1] = {0}, made = 0;
    double last_bin = 0;
    for (;;) {
        int pick = -1;
        double least = INFINITY;
        for (int b = bits[0]; b <= bits[1]; b++)
            if (head[b] < count && after[head[b]].cost + cost[b] < least)
                least = after[head[b]].cost + cost[b], pick = b;
        if (pick < 0 || least > most) return made;
        const double bin = least <= ample ? -1 : lesser(floor(least / width), bins - 1);
        if (!made || bin != last_bin) states[made++].cost = least;
        last_bin = bin;
        head[pick]++;
        for (int b = 0; b <= FF_MANY; b++) states[made - 1].next[b] = head[b] - 1;
        states[made - 1].slot = -1;
    }
}

/* Give slots, from `slots` on, to the states that those with slots lead to. More bits that leave
 * the same state are no worse, so the fewer are dropped. Returns the next free slot. */
static inline int reach(ff_state *states, int count, ff_state *after, int slots)
{
    for (ff_state *state = states; state < states + count; state++)
        for (int b = 0; state->slot >= 0 && b <= FF_MANY; b++) {
            if (b < FF_MANY && state->next[b] == state->next[b + 1]) state->next[b] = -1;
            if (state->next[b] >= 0 && after[state->next[b]].slot < 0)
                after[state->next[b]].slot = slots++;
        }
    return slots;
}

#endif
