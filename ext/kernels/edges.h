/* digitize by listed edges: the number of edges below each value, or −1 for NaN. */

INLINE double value_at(ff_array t, size_t i)
{
    return t.type == FF_F32 ? ((const float *)t.data)[i] : ((const double *)t.data)[i];
}

/* Compares a run of values, one for each column, with every edge. Returns how many it did. */
INLINE size_t compare_edges(const char *t, ff_type type, size_t run, ff_edges edges, int32_t *out)
{
    size_t i = 0;
    for (; i + TOGETHER * LANES64 <= run; i += TOGETHER * LANES64) {
        vf64 x[TOGETHER];
        vi64 code[TOGETHER];
        UNROLL(4) for (size_t v = 0; v < TOGETHER; v++) {
            const char *source = t + (i + v * LANES64) * element_size(type);
            __builtin_prefetch(source + PREFETCH_BYTES);
            x[v] = type == FF_F32 ? widen_floats(AT(const hf32, source)) : AT(const vf64, source);
            code[v] = x[v] != x[v];
        }
        const double *row = edges.table + i;
        for (size_t edge = 0; edge < edges.count; edge++, row += edges.period)
            UNROLL(4) for (size_t v = 0; v < TOGETHER; v++)
                code[v] = count_above(code[v], x[v], AT(const vf64, row + v * LANES64));
        UNROLL(4) for (size_t v = 0; v < TOGETHER; v++)
            AT(hi32, out + i + v * LANES64) = CONVERT(code[v], hi32);
    }
    return i;
}

/* The values from `first` to `end`, a level of the bisection at a time and without branches. */
static void bisect_edges(ff_array t, size_t first, size_t end, ff_edges edges, int32_t *out)
{
    enum { AT_ONCE = 128 };
    for (size_t column = first % edges.period; first < end; first += AT_ONCE) {
        const size_t count = end - first < AT_ONCE ? end - first : AT_ONCE;
        double x[AT_ONCE];
        size_t place[AT_ONCE];
        int32_t code[AT_ONCE];
        for (size_t i = 0; i < count; i++) {
            x[i] = value_at(t, first + i);
            code[i] = -(x[i] != x[i]);
            place[i] = column;
            column = column + 1 < edges.period ? column + 1 : 0;
        }
        for (size_t length = edges.count + 1, half; length > 1; length -= half) {
            half = length / 2;
            const double *row = edges.table + (half - 1) * edges.period;
            UNROLL(4) for (size_t i = 0; i < count; i++) {
                const size_t passed = -(size_t)(row[place[i]] < x[i]);
                place[i] += half * edges.period & passed;
                code[i] += (int32_t)(half & passed);
            }
        }
        memcpy(out + first, code, count * sizeof *code);
    }
}

static void search_edges(ff_array t, size_t size, const ff_edges *edges, int32_t *out)
{
    if (edges->count > FF_FEW_EDGES) {
        bisect_edges(t, 0, size, *edges, out);
        return;
    }
    for (size_t done = 0; done < size; done += edges->period) {
        const size_t run = size - done < edges->period ? size - done : edges->period;
        const char *source = (const char *)t.data + done * element_size(t.type);
        const size_t compared = t.type == FF_F32
                                    ? compare_edges(source, FF_F32, run, *edges, out + done)
                                    : compare_edges(source, FF_F64, run, *edges, out + done);
        bisect_edges(t, done + compared, done + run, *edges, out);
    }
}
