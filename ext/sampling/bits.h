/* Random bits: xoshiro256++ of Blackman and Vigna. */

/* Draws at a time. Buffers this long stay in the first-level cache beside a table. */
enum { CHUNK = 256 };

#define ROTATE(x, by) ((x) << (by) | (x) >> (64 - (by)))

/* One step, on scalars or vectors. */
#define XOSHIRO(result, s)                       \
    do {                                         \
        result = ROTATE(s[0] + s[3], 23) + s[0]; \
        __typeof__(result) shifted = s[1] << 17; \
        s[2] ^= s[0];                            \
        s[3] ^= s[1];                            \
        s[1] ^= s[2];                            \
        s[0] ^= s[3];                            \
        s[2] ^= shifted;                         \
        s[3] = ROTATE(s[3], 45);                 \
    } while (0)

/* The lanes of a stream, in registers. A step gives 16 words: two from each lane in turn. */
enum { STEP = 2 * FF_LANES, VECTORS = STEP / LANES32 };
typedef struct {
    vu64 state[VECTORS][4];
} generator;

INLINE generator open_stream(const ff_stream *stream)
{
    generator g;
    for (int v = 0; v < VECTORS; v++)
        for (int i = 0; i < 4; i++)
            g.state[v][i] = AT(const vu64, &stream->lanes[i][v * LANES64]);
    return g;
}

INLINE void close_stream(ff_stream *stream, const generator *g)
{
    for (int v = 0; v < VECTORS; v++)
        for (int i = 0; i < 4; i++)
            AT(vu64, &stream->lanes[i][v * LANES64]) = g->state[v][i];
}

INLINE vu32 next_words(vu64 state[4])
{
    vu64 bits;
    XOSHIRO(bits, state);
    return (vu32)bits;
}

/* `count` is a multiple of STEP. */
static void fill_words(ff_stream *stream, uint32_t *words, size_t count)
{
    generator g = open_stream(stream);
    UNROLL(2) for (size_t i = 0; i < count; i += STEP)
        UNROLL(4) for (size_t v = 0; v < VECTORS; v++)
            AT(vu32, words + i + v * LANES32) = next_words(g.state[v]);
    close_stream(stream, &g);
}

/* Uniform on (0, 1). Rare paths call it in trial order, which no vector width changes. */
static inline double spare_uniform(ff_stream *stream)
{
    uint64_t bits;
    XOSHIRO(bits, stream->spare);
    return ((double)(int64_t)(bits >> 12) + 0.5) * 0x1p-52;
}
