/* Builds one alias table by Vose's method. */
#include "../simd/path.h"

/* Each slot starts with one outcome as both values, and its probability times `slots` as the
 * share. A rare outcome keeps that share untouched, so tiny probabilities lose no precision. */
static inline void ff_build_alias(ff_alias *table, size_t slots, int64_t *order)
{
    size_t poor = 0, rich = slots; /* two stacks, which grow towards each other */
    for (size_t i = 0; i < slots; i++)
        order[table[i].share < 1 ? poor++ : --rich] = (int64_t)i;
    while (poor > 0 && rich < slots) {
        ff_alias *taker = table + order[--poor], *giver = table + order[rich];
        taker->values[1] = giver->values[0];
        giver->share = (giver->share - 1) + taker->share;
        if (giver->share < 1)
            order[poor++] = order[rich++];
    }
}
