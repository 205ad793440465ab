/* What the parts of the search share.
 *
 * With `target` just under the best β found, the claim to prove is that
 *     F = z·√V0 − target·√V1 − Ψ ≥ 0
 * for all feasible levels. Plain floats choose multipliers and branches; only intervals discard.
 */
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "interval.h"
#include "problem.h"

enum { ROOTS = 2 }; /* the moments under a square root come first */

/* A level at which a sensor's moments are known. Whole bits have no others. */
typedef struct {
    double level, cost; /* a continuous cost is rounded down */
    ff_interval value[FF_MOMENTS];
    /* On the way to the next knot, any weighted sum of the moments is under its chord by no more
     * than the same sum of `sag`, or 0 if that is larger. */
    ff_interval sag[FF_MOMENTS];
} knot;

typedef struct {
    knot *knots; /* sorted by level */
    uint16_t *name, *rank; /* a knot keeps its name when others are inserted; rank is the inverse */
    int count, room;
    int lo, hi;      /* the domain in the node being explored */
    int pick, other; /* the relaxed choice, and a dearer one while the multiplier is sought */
    double least;    /* a lower bound of the sensor's term in the Lagrangian */
    double seen[2];  /* the relaxed level at the tangents on either side of the best one */
    double spread[2]; /* and the convex root's term there */
} curve;

typedef struct {
    double bound; /* on β */
    ff_interval root[ROOTS];
    double multiplier, tangent; /* the parent's, as first guesses */
    uint16_t ends[][2];         /* names of the knots that end each domain */
} node;

/* The linear relaxation of a node, over the knots. */
typedef struct {
    double target, weight[ROOTS]; /* of the roots in F */
    double slope[FF_MOMENTS], multiplier;
    double sums[FF_MOMENTS], spent, value;
    double blend[ROOTS]; /* the sums, mixed between the two sides of the best tangent */
    int convex;     /* the root with a negative weight, or −1; there are never two */
    int bracketed;  /* whether `seen` and `spread` are filled */
    curve *split;   /* the sensor that goes `share` of the way from `pick` to `other`, or NULL */
    double share;
} relaxation;

typedef struct {
    const ff_problem *problem;
    ff_answer *answer;
    ff_limits limits;
    ff_status status;
    double deadline, next_poll;
    size_t bytes;
    double best, gap, target;
    double stuck; /* the lowest bound of the nodes that were too small to split */

    node **queue;
    size_t waiting, queue_room;

    curve *curves, **open, **moving; /* `open` sensors have more than one knot in their domain */
    size_t open_count;
    ff_interval fixed[FF_MOMENTS], fixed_cost; /* the sums over the other sensors */
    double *trial;                             /* levels */
    relaxation relaxed;
} search;

#define EACH_OPEN(c, s) \
    for (curve **at_ = (s)->open, *c; at_ < (s)->open + (s)->open_count && (c = *at_, 1); at_++)
#define EACH_MOMENT(m) for (int m = 0; m < FF_MOMENTS; m++)

static inline int whole(const search *s) { return s->problem->levels > 0; }

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec + 1e-9 * (double)t.tv_nsec;
}

/* Whether the search must end. */
static int halted(search *s)
{
    const double time = now();
    if (s->status != FF_INTERRUPTED && time > s->next_poll) {
        s->next_poll = time + 0.05;
        if (s->limits.interrupted())
            s->status = FF_INTERRUPTED;
    }
    if (!s->status && time > s->deadline)
        s->status = FF_TIME_LIMIT;
    return s->status != FF_CLOSED;
}

/* `realloc` within the memory limit. On failure it returns NULL and ends the search. */
static void *grow(search *s, void *block, size_t before, size_t after)
{
    block = s->bytes + after - before <= s->limits.bytes ? realloc(block, after) : NULL;
    if (block)
        s->bytes += after - before;
    else if (!s->status)
        s->status = FF_MEMORY_LIMIT;
    return block;
}
