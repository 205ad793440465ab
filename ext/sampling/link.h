/* Codes, and what a link does to them. */

/* −1 with the given probability, and otherwise 0. A word that ties with it gets 52 more bits. */
static void fill_events(ff_stream *stream, double chance, int32_t *events, size_t count)
{
    uint32_t words[CHUNK] ALIGNED;
    const int32_t limit = chance < 1 ? (int32_t)(chance * 0x1p31) : INT32_MAX;
    vi32 tied = {0};
    fill_words(stream, words, count);
    UNROLL(2) FOR_FLOATS(i, count) {
        const vi32 upper = (vi32)(AT(vu32, words + i) >> 1);
        AT(vi32, events + i) = upper < limit;
        tied |= upper == limit;
    }
    if (RARELY(less_bits(tied, (vi32){0})))
        for (size_t i = 0; i < count; i++)
            if ((int32_t)(words[i] >> 1) == limit)
                events[i] = -(spare_uniform(stream) < chance * 0x1p31 - limit);
}

static void uniform_codes(const ff_sensor *s, const double *energies, int32_t *codes, size_t count)
{
    for (size_t i = 0; i < count; i += LANES64)
        AT(hi32, codes + i) = CONVERT(cell_position(AT(const vf64, energies + i), splat(s->low),
                                                    splat(s->step), splat(s->top)), hi32);
    for (size_t i = 0; i < count; i++) /* NaN may convert to anything */
        codes[i] = codes[i] > 0 ? codes[i] : 0;
}

/* The number of edges below each energy. `lows` has one unused entry before the edges. */
static void listed_codes(const double *lows, size_t top, const double *energies, int32_t *codes,
                         size_t count)
{
    if (top > 4 * LANES64) {
        size_t index[CHUNK] ALIGNED;
        find_knots(lows, top + 1, energies, count, index);
        for (size_t i = 0; i < count; i++)
            codes[i] = (int32_t)index[i];
        return;
    }
    for (size_t i = 0; i < count; i += LANES64) {
        vi64 code = {0};
        for (size_t edge = 1; edge <= top; edge++)
            code = count_above(code, AT(const vf64, energies + i), splat(lows[edge]));
        AT(hi32, codes + i) = CONVERT(code, hi32);
    }
}

/* Flips each of the fewest bits that hold `top`. A code past it is read as `top`. */
static void flip_bits(ff_stream *stream, double chance, int32_t top, int32_t *codes, size_t count)
{
    int32_t flips[CHUNK] ALIGNED;
    for (int32_t bit = 1; bit <= top; bit *= 2) {
        fill_events(stream, chance, flips, count);
        FOR_FLOATS(i, count)
            AT(vi32, codes + i) ^= AT(vi32, flips + i) & bit;
    }
    for (size_t i = 0; i < count; i++)
        codes[i] = codes[i] < top ? codes[i] : top;
}

/* Replaces each term by `value` with the given probability. */
static void overwrite(ff_stream *stream, double chance, double value, double *terms, size_t count)
{
    int32_t events[CHUNK] ALIGNED;
    fill_events(stream, chance, events, count);
    for (size_t i = 0; i < count; i += LANES64) {
        const vi64 hit = CONVERT(AT(hi32, events + i), vi64);
        AT(vi64, terms + i) = ((vi64)splat(value) & hit) | (AT(vi64, terms + i) & ~hit);
    }
}
