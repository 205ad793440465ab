/* Draws from tables. Vector code turns 16-bit tickets into indices, and scalar code loads. */

VECTOR(two_sums, double, 16);
typedef uint16_t ticket __attribute__((may_alias));

static __attribute__((noinline)) double draw_remainder(const ff_tables *tables,
                                                       const ff_table *table, ff_stream *stream)
{
    uint64_t bits;
    XOSHIRO(bits, stream->spare);
    const ff_alias *slot =
        tables->aliases + table->first_slot + (bits & (uint64_t)(table->slots - 1));
    return slot->values[(double)(int64_t)(bits >> 12) * 0x1p-52 >= slot->share];
}

INLINE vu16 greater(vu16 a, vu16 b) { return a + excess(b, a); }

/* Replaces tickets by their entries' indices from `origin`, and adds the remainders drawn. */
INLINE void index_tickets(const ff_tables *tables, const ff_table *table, int64_t origin,
                          ff_stream *stream, ticket *tickets, double *sums, size_t count)
{
    const ff_table t = *table;
    const vu16 none = {0}, mask = none + (uint16_t)t.mask,
               first = none + (uint16_t)(t.first - origin);
    const vu16 before_fine = none + (uint16_t)(7 * t.coarse);
    const vu16 before_whole = none + (uint16_t)(63 * t.coarse + 7 * t.fine);
    const int64_t last = t.coarse + t.fine + t.whole - 1;
    for (size_t group = 0; group < count; group += 64) {
        uint32_t rare = 0; /* a bit for each pair of tickets */
        UNROLL(8) for (size_t lane = 0; lane < 64; lane += LANES16) {
            const vu16 x = AT(vu16, tickets + group + lane) & mask;
            /* Each size of entry is a steeper line than the last, so the greatest is right. */
            vu16 index =
                greater(greater(x >> 6, excess(x >> 3, before_fine)), excess(x, before_whole));
            AT(vu16, tickets + group + lane) = index + first;
            rare |= less_bits((vi32){0}, (vi32)excess(index, none + (uint16_t)last)) << lane / 2;
        }
        for (; RARELY(rare); rare &= rare - 1)
            for (size_t i = group + 2 * (size_t)__builtin_ctz(rare), end = i + 2; i < end; i++)
                if (tickets[i] > last + t.first - origin)
                    sums[i] += draw_remainder(tables, table, stream);
    }
}

INLINE void look_up(const double *entries, size_t together, ticket tickets[][CHUNK], double *sums,
                    size_t count)
{
    UNROLL(2) for (size_t i = 0; i < count; i += 2) {
        two_sums sum = AT(two_sums, sums + i);
        UNROLL(4) for (size_t k = 0; k < together; k++)
            sum += (two_sums){entries[tickets[k][i]], entries[tickets[k][i + 1]]};
        AT(two_sums, sums + i) = sum;
    }
}

static __attribute__((noinline)) void add_tables(const ff_tables *tables, ff_stream *stream,
                                                 double *sums, size_t block)
{
    ticket tickets[TOGETHER][CHUNK] ALIGNED;
    const size_t count = block < CHUNK ? block : CHUNK, total = tables->count;
    const ff_table *layout = tables->layout;
    const int cached = layout[total].first < 1 << 16;
    for (size_t table = 0; table < total; table += TOGETHER) {
        const size_t next = table + TOGETHER < total ? table + TOGETHER : total;
        const size_t after = next + TOGETHER < total ? next + TOGETHER : total;
        const int64_t origin = layout[table].first;
        const double *entries = tables->entries + origin,
                     *ahead = tables->entries + layout[next].first;
        const size_t share =
            cached ? 0 : (size_t)(layout[after].first - layout[next].first) * count / block;
        for (size_t at = 0; at < block; at += count, ahead += share) {
            /* A large network's tables do not stay in the cache. */
            for (size_t i = 0; i < share; i += 8)
                __builtin_prefetch(ahead + i, 0, 2);
            fill_words(stream, (uint32_t *)tickets, (next - table) * CHUNK / 2);
            for (size_t k = table; k < next; k++)
                index_tickets(tables, layout + k, origin, stream, tickets[k - table], sums + at,
                              count);
            switch (next - table) {
            case 1: look_up(entries, 1, tickets, sums + at, count); break;
            case 2: look_up(entries, 2, tickets, sums + at, count); break;
            case 3: look_up(entries, 3, tickets, sums + at, count); break;
            default: look_up(entries, 4, tickets, sums + at, count);
            }
        }
    }
}
