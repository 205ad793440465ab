#ifndef FF_SEARCH_H
#define FF_SEARCH_H

/* For each value, the last knot below it; 0 where there is none. A level of the bisection at a
 * time, without branches, so that no load waits for the one before it. */
INLINE void find_knots(const double *knots, size_t length, const double *values, size_t count,
                       size_t *index)
{
    size_t half = length / 2;
    for (size_t i = 0; i < count; i++)
        index[i] = knots[half] < values[i] ? half : 0;
    for (length -= half; length > 1; length -= half) {
        half = length / 2;
        UNROLL(4) for (size_t i = 0; i < count; i++)
            index[i] += half & -(size_t)(knots[index[i] + half] < values[i]);
    }
}

#endif
