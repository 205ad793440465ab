/* A quick test of many windows at once, which nearly all windows of noise pass. */
#ifndef FF_WITHIN_H
#define FF_WITHIN_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { GROUP = 16 };

typedef double pair __attribute__((vector_size(16)));
typedef int64_t pair_mask __attribute__((vector_size(16)));

static inline pair load_pair(const double *x)
{
    pair v;
    memcpy(&v, x, sizeof v);
    return v;
}

/* Whether GROUP values all lie strictly between the bounds. NaN does not. */
static inline int group_within(const double *x, double low, double high)
{
    pair_mask inside = {0, 0};
    for (int i = 0; i < GROUP; i += 2)
        inside += (pair_mask)(load_pair(x + i) > low) + (pair_mask)(load_pair(x + i) < high);
    return inside[0] + inside[1] == -2 * GROUP;
}

#endif
