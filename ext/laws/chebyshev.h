#include <stddef.h>

/* A Chebyshev series at t, by Clenshaw's recurrence. */
static inline double ff_chebyshev(const double *series, size_t size, double t)
{
    double next = 0, after = 0;
    for (size_t k = size; k-- > 1;) {
        const double here = (series[k] - after) + 2 * t * next;
        after = next;
        next = here;
    }
    return (series[0] - after) + t * next;
}
