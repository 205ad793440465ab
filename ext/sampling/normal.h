/* Exponential and normal draws. The logarithm and sine are ours, since libm's differ by CPU.
 *
 * Each stage is a loop of its own. In one long loop, the processor cannot look far enough ahead to
 * fill the waits for a division or a root.
 */

/* Splits u into 2ᵉ·m, with m between √½ and √2. Returns (1 − m)/(1 + m). */
INLINE vf32 log_ratio(vf32 u, vf32 *powers)
{
    vi32 exponent = ((vi32)u - 0x3f3504f3) >> 23;
    vf32 m = (vf32)((vu32)u - ((vu32)exponent << 23));
    *powers = CONVERT(exponent, vf32) * -0.693147181f;
    return (1.0f - m) / (1.0f + m);
}

/* −ln u to float precision, from −ln m = 2·atanh(ratio). */
INLINE vf32 minus_log(vf32 ratio, vf32 powers)
{
    vf32 z = ratio * ratio;
    vf32 series = FUSED(FUSED(FUSED(0.295799494f, z, 0.399887806f), z, 0.66666685f), z, 2.0f);
    return FUSED(ratio, series, powers);
}

/* A uniform below 2⁻¹⁵ gets 52 more bits, so the tail reaches 1e-25. */
static __attribute__((noinline)) void refine_tail(ff_stream *stream, const uint32_t *words,
                                                  float *out, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (words[i] >> 17 == 0) {
            const float u = (float)(((words[i] >> 1) + spare_uniform(stream)) * 0x1p-31);
            vf32 powers, ratio = log_ratio(u - (vf32){0}, &powers);
            out[i] = minus_log(ratio, powers)[0];
        }
}

/* Standard exponentials, from the upper 31 bits of each word. */
INLINE void to_exponentials(ff_stream *stream, const uint32_t *words, float *out, size_t count)
{
    float ratios[CHUNK] ALIGNED;
    vi32 coarse = {0}; /* negative once a uniform was below 2⁻¹⁵ */
    UNROLL(2) FOR_FLOATS(i, count) {
        vi32 upper = (vi32)(AT(const vu32, words + i) >> 1);
        coarse |= upper - (1 << 16);
        vf32 powers, u = FUSED(CONVERT(upper, vf32), 0x1p-31f, 0x1p-32f);
        AT(vf32, ratios + i) = log_ratio(u, &powers);
        AT(vf32, out + i) = powers;
    }
    UNROLL(2) FOR_FLOATS(i, count)
        AT(vf32, out + i) = minus_log(AT(vf32, ratios + i), AT(vf32, out + i));
    if (RARELY(less_bits(coarse, (vi32){0})))
        refine_tail(stream, words, out, count);
}

INLINE void put_normals(float *out, vu32 bits, int squared, float shift)
{
    const vf32 x = (vf32)bits + shift;
    AT(vf32, out) = squared ? FUSED(x, x, AT(vf32, out)) : (vf32)bits;
}

/* Box–Muller, for a multiple of 32 draws up to CHUNK. If `squared`, it adds (draw + shift)². */
INLINE void draw_normals(ff_stream *stream, float *out, size_t count, int squared, float shift)
{
    const size_t half = count / 2;
    uint32_t words[CHUNK] ALIGNED;
    float squares[CHUNK / 2] ALIGNED;
    fill_words(stream, words, count);
    to_exponentials(stream, words, squares, half);
    UNROLL(2) FOR_FLOATS(i, half) {
        vf32 radius = square_root(AT(vf32, squares + i));
        vu32 word = AT(vu32, words + half + i);
        /* cos ∓ sin of an angle in ±π/4 is √2 times a point of the first quadrant. */
        vf32 a = CONVERT((vi32)(word | 2), vf32) * (0.785398163f * 0x1p-31f), z = a * a;
        vf32 sinc =
            FUSED(FUSED(FUSED(-1.95878909e-4f, z, 8.33274827e-3f), z, -0.166666647f), z, 1.0f);
        vf32 cosine = FUSED(FUSED(2.44637883e-5f, z, -1.38875892e-3f), z, 4.16666506e-2f);
        cosine = FUSED(FUSED(cosine, z, -0.5f), z, 1.0f);
        /* The two lowest bits, too fine for the angle, pick the quadrant. */
        const vu32 x = (vu32)(radius * FUSED(-a, sinc, cosine)) ^ word << 31;
        const vu32 y = (vu32)(radius * FUSED(a, sinc, cosine)) ^ (word << 30 & 1u << 31);
        put_normals(out + i, x, squared, shift);
        put_normals(out + half + i, y, squared, shift);
    }
}

static void fill_normals(ff_stream *stream, float *out, size_t count)
{
    draw_normals(stream, out, count, 0, 0);
}
