/* Builds one alias table by Vose's method; see ff_tables. */
#include "../simd/path.h"

/* `share` holds each outcome's probability times `slots`, and is used up. `order` is scratch.
 * A rare outcome keeps its share untouched, so tiny probabilities lose no precision. */
static inline void ff_build_alias(size_t slots, double *share, const double *outcomes,
                                  int64_t *order, uint32_t *cut, double *rest, double *values)
{
    size_t poor = 0, rich = slots; /* two stacks, which grow towards each other */
    for (size_t i = 0; i < slots; i++) {
        order[share[i] < 1 ? poor++ : --rich] = (int64_t)i;
        values[2 * i] = values[2 * i + 1] = outcomes[i];
        cut[i] = UINT16_MAX;
        rest[i] = 0;
    }
    while (poor > 0 && rich < slots) {
        int64_t taker = order[--poor], giver = order[rich];
        double scaled = share[taker] * FF_FRACTIONS;
        cut[taker] = (uint32_t)scaled << 16 | UINT16_MAX;
        rest[taker] = scaled - (uint32_t)scaled;
        values[2 * taker + 1] = outcomes[giver];
        share[giver] = (share[giver] - 1) + share[taker];
        if (share[giver] < 1) {
            rich++;
            order[poor++] = giver;
        }
    }
}
