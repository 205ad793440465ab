/* Draws from alias tables. Vector code prepares the words, and scalar code looks them up. */

enum { TOGETHER = 4 }; /* tables added while a trial's sum is in a register */

typedef struct {
    uint16_t slot, fraction; /* the slot gives its second value if fraction > cut */
} __attribute__((may_alias)) ticket;

/* The fraction 0 stands for the part of a slot's probability that its cut is too coarse for.
 * There, 52 more bits choose between keeping 0, for the first value, and a sure second one. */
INLINE void fill_tickets(const double *rest, uint32_t first, uint32_t slots, ff_stream *stream,
                         generator *g, ticket *tickets, size_t count)
{
    const uint32_t mask = (FF_FRACTIONS - 1) << 16 | (slots - 1);
    UNROLL(4) FOR_WORDS(i, count) {
        vi32 word = (vi32)((NEXT_WORDS(*g) & mask) + first);
        AT(vi32, tickets + i) = word;
        unsigned open = less_bits(word, (vi32){0} + (1 << 16));
        for (; RARELY(open); open &= open - 1) {
            ticket *t = tickets + i + __builtin_ctz(open);
            if (spare_uniform(stream) >= rest[t->slot])
                t->fraction = UINT16_MAX;
        }
    }
}

/* 2·slot + (cut < fraction) */
INLINE size_t outcome(const uint16_t *cut, ticket *t)
{
    size_t index = t->slot;
#ifdef __x86_64__ /* compilers take five instructions for these two */
    __asm__("cmpw %w2, %1\n\tadc %0, %0"
            : "+r"(index)
            : "m"(cut[index]), "r"((unsigned)t->fraction)
            : "cc");
    return index;
#else
    return 2 * index + (cut[index] < t->fraction);
#endif
}

INLINE void look_up(const uint16_t *cut, const double *values, size_t together,
                    ticket tickets[][CHUNK], double *sums, size_t count)
{
    UNROLL(2) for (size_t i = 0; i < count; i++) {
        double sum = sums[i];
        UNROLL(4) for (size_t k = 0; k < together; k++)
            sum += values[outcome(cut, &tickets[k][i])];
        sums[i] = sum;
    }
}

/* Asks for the slots `from` to `to`: a large network's tables do not stay in the cache. */
INLINE void prefetch_slots(const ff_tables *tables, size_t from, size_t to)
{
    for (size_t slot = from; slot < to; slot += 32) {
        __builtin_prefetch(tables->cut + slot, 0, 2);
        for (size_t line = 0; line < 8; line++)
            __builtin_prefetch(tables->values + 2 * slot + 8 * line, 0, 2);
    }
}

static __attribute__((noinline)) void add_tables(const ff_tables *tables, ff_stream *stream,
                                                 double *sums, size_t block)
{
    ticket tickets[TOGETHER][CHUNK] ALIGNED;
    const size_t count = block < CHUNK ? block : CHUNK;
    const int cached = tables->start[tables->count] < 1 << 14;
    for (size_t table = 0; table < tables->count; table += TOGETHER) {
        const size_t next = table + TOGETHER < tables->count ? table + TOGETHER : tables->count;
        const size_t after = next + TOGETHER < tables->count ? next + TOGETHER : tables->count;
        /* Tickets count slots from the first of these tables, so all share two pointers. */
        const int64_t *start = tables->start + table;
        const uint16_t *cut = tables->cut + *start;
        const double *values = tables->values + 2 * *start;
        const size_t ahead = (size_t)tables->start[next];
        const size_t share = cached ? 0 : ((size_t)tables->start[after] - ahead) * count / block;
        for (size_t at = 0, from = ahead; at < block; at += count, from += share) {
            prefetch_slots(tables, from, from + share);
            generator g = open_stream(stream);
            for (size_t k = 0; k < next - table; k++)
                fill_tickets(tables->rest + *start, (uint32_t)(start[k] - *start),
                             (uint32_t)(start[k + 1] - start[k]), stream, &g, tickets[k], count);
            close_stream(stream, &g);
            switch (next - table) {
            case 1: look_up(cut, values, 1, tickets, sums + at, count); break;
            case 2: look_up(cut, values, 2, tickets, sums + at, count); break;
            case 3: look_up(cut, values, 3, tickets, sums + at, count); break;
            default: look_up(cut, values, 4, tickets, sums + at, count);
            }
        }
    }
}
