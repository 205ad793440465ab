/* Minimise β = (z·√V0 − Ψ)/√V1, where V0, V1 and Ψ are sums over the sensors of positive
 * functions of each one's level, and the levels' costs must fit a budget. */
#ifndef FF_PROBLEM_H
#define FF_PROBLEM_H
#include <stddef.h>
#include <stdint.h>

enum { FF_VAR0, FF_VAR1, FF_SHIFT, FF_MOMENTS };

typedef struct {
    size_t sensors;
    double z, budget, gap;
    /* Set where a sensor has the functions of the one before it, and no lower costs. Its level
     * then need not be higher. */
    const uint8_t *follows;

    /* Whole bits: a level is below `levels`, and 0 leaves the sensor out of the sums. `cost` is
     * [sensor][level]. `values`, if given, is [sensor][level][moment]. */
    size_t levels;
    const double *cost, *values;
    /* With `levels` 0, a level is the SNR y ≥ 0 of the sensor's channel, and costs price·y. */
    const double *price;

    /* Without `values`, a moment is scale·Π(offset + r)^power. There r = ratio/(1 + y), and
     * 1 + y = 4^bits. The arrays are [moment][sensor], [factor][sensor] and [moment][factor]. */
    size_t factors;
    const double *ratio, *scale, *offset;
    const int64_t *power;
} ff_problem;

typedef struct {
    double seconds;
    size_t bytes;
    int (*interrupted)(void); /* asked twenty times a second */
} ff_limits;

typedef enum { FF_CLOSED, FF_TIME_LIMIT, FF_MEMORY_LIMIT, FF_INTERRUPTED, FF_OVERFLOW } ff_status;

typedef struct {
    double *levels; /* the best found; on entry, any feasible ones */
    double bound;   /* no feasible levels have a lower β */
    int64_t nodes;
} ff_answer;

ff_status ff_search(const ff_problem *problem, ff_limits limits, ff_answer *answer);

#endif
