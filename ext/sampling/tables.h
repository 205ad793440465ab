/* Draws from alias tables. Vector code prepares the tickets, and scalar code looks them up.
 *
 * A ticket has a fraction in its upper half and a slot in its lower. The slot gives its second
 * value if the ticket is above its cut.
 */
enum { TOGETHER = 4 }; /* tables added while a trial's sum is in a register */
VECTOR(two_sums, double, 16);

/* The fraction 0 stands for the part of a slot's probability that its cut is too coarse for.
 * There, 52 more bits choose between keeping 0, for the first value, and a sure second one. */
static __attribute__((noinline)) void settle_tickets(const double *rest, ff_stream *stream,
                                                     uint32_t *tickets, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (tickets[i] <= UINT16_MAX && spare_uniform(stream) >= rest[tickets[i]])
            tickets[i] |= UINT32_MAX << 16;
}

INLINE void fill_tickets(const double *rest, uint32_t first, uint32_t slots, ff_stream *stream,
                         generator *g, uint32_t *tickets, size_t count)
{
    const uint32_t mask = (FF_FRACTIONS - 1) << 16 | (slots - 1);
    vi32 open = {0}; /* negative once a fraction was 0 */
    UNROLL(4) FOR_WORDS(i, count) {
        vi32 ticket = (vi32)((NEXT_WORDS(*g) & mask) + first);
        AT(vi32, tickets + i) = ticket;
        open |= ticket - (1 << 16);
    }
    if (RARELY(less_bits(open, (vi32){0})))
        settle_tickets(rest, stream, tickets, count);
}

/* 2·slot + (cut < ticket) */
INLINE size_t outcome(const uint32_t *cut, uint32_t ticket)
{
    size_t index = (uint16_t)ticket;
#ifdef __x86_64__ /* compilers take five instructions for these two */
    __asm__("cmpl %2, %1\n\tadc %0, %0" : "+&r"(index) : "m"(cut[index]), "r"(ticket) : "cc");
    return index;
#else
    return 2 * index + (cut[index] < ticket);
#endif
}

INLINE void look_up(const uint32_t *cut, const double *values, size_t together,
                    uint32_t tickets[][CHUNK], double *sums, size_t count)
{
    for (size_t i = 0; i < count; i += 2) {
        two_sums sum = AT(two_sums, sums + i);
        UNROLL(4) for (size_t k = 0; k < together; k++)
            sum += (two_sums){values[outcome(cut, tickets[k][i])],
                              values[outcome(cut, tickets[k][i + 1])]};
        AT(two_sums, sums + i) = sum;
    }
}

/* Asks for the slots `from` to `to`: a large network's tables do not stay in the cache. */
INLINE void prefetch_slots(const ff_tables *tables, size_t from, size_t to)
{
    for (size_t slot = from; slot < to; slot += 16) {
        __builtin_prefetch(tables->cut + slot, 0, 2);
        for (size_t line = 0; line < 4; line++)
            __builtin_prefetch(tables->values + 2 * slot + 8 * line, 0, 2);
    }
}

static __attribute__((noinline)) void add_tables(const ff_tables *tables, ff_stream *stream,
                                                 double *sums, size_t block)
{
    uint32_t tickets[TOGETHER][CHUNK] ALIGNED;
    const size_t count = block < CHUNK ? block : CHUNK;
    const int cached = tables->start[tables->count] < 1 << 14;
    for (size_t table = 0; table < tables->count; table += TOGETHER) {
        const size_t next = table + TOGETHER < tables->count ? table + TOGETHER : tables->count;
        const size_t after = next + TOGETHER < tables->count ? next + TOGETHER : tables->count;
        /* Tickets count slots from the first of these tables, so all share two pointers. */
        const int64_t *start = tables->start + table;
        const uint32_t *cut = tables->cut + *start;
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
