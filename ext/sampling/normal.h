/* Exponential and normal draws. The logarithm and sine are ours, since libm's differ by CPU. */

/* −ln u for a positive, normal u, to float precision: ln m = 2·atanh((m − 1)/(m + 1)). */
INLINE vf32 minus_log(vf32 u)
{
    vi32 exponent = ((vi32)u - 0x3f3504f3) >> 23; /* puts m between √½ and √2 */
    vf32 m = (vf32)((vu32)u - ((vu32)exponent << 23));
    vf32 s = (1.0f - m) / (1.0f + m), z = s * s;
    vf32 series = ((0.295799494f * z + 0.399887806f) * z + 0.66666685f) * z + 2.0f;
    return s * series - CONVERT(exponent, vf32) * 0.693147181f;
}

/* Uniform on (0, 1], from the upper 31 bits of a word. */
INLINE vf32 unit_floats(vi32 upper) { return CONVERT(upper, vf32) * 0x1p-31f + 0x1p-32f; }

/* Standard exponentials. A uniform below 2⁻¹⁵ gets 52 more bits, so the tail reaches 1e-25. */
INLINE vf32 exponentials(ff_stream *stream, vu32 words)
{
    vi32 upper = (vi32)(words >> 1);
    vf32 u = unit_floats(upper);
    unsigned coarse = less_bits(upper, (vi32){0} + (1 << 16));
    if (RARELY(coarse)) {
        float refined[LANES32];
        int32_t whole[LANES32];
        AT(vf32, refined) = u;
        AT(vi32, whole) = upper;
        for (; coarse; coarse &= coarse - 1) {
            int lane = __builtin_ctz(coarse);
            refined[lane] = (float)((whole[lane] + spare_uniform(stream)) * 0x1p-31);
        }
        u = AT(vf32, refined);
    }
    return minus_log(u);
}

/* Box–Muller, for a multiple of 32 draws. */
static void fill_normals(ff_stream *stream, float *out, size_t count)
{
    const size_t half = count / 2;
    generator g = open_stream(stream);
    /* Two loops: the division of one, and the root of the other, hide behind their arithmetic. */
    FOR_WORDS(i, half) AT(vf32, out + i) = exponentials(stream, NEXT_WORDS(g));
    FOR_WORDS(i, half) {
        vf32 radius = square_root(AT(vf32, out + i));
        vu32 word = NEXT_WORDS(g);
        /* cos ∓ sin of an angle in ±π/4 is √2 times a point of the first quadrant. */
        vf32 a = CONVERT((vi32)(word | 2), vf32) * (0.785398163f * 0x1p-31f), z = a * a;
        vf32 sine = (((-1.95878909e-4f * z + 8.33274827e-3f) * z - 0.166666647f) * z + 1.0f) * a;
        vf32 cosine =
            (((2.44637883e-5f * z - 1.38875892e-3f) * z + 4.16666506e-2f) * z - 0.5f) * z + 1.0f;
        /* The two lowest bits, too fine for the angle, pick the quadrant. */
        AT(vu32, out + i) = (vu32)(radius * (cosine - sine)) ^ word << 31;
        AT(vu32, out + half + i) = (vu32)(radius * (cosine + sine)) ^ (word << 30 & 1u << 31);
    }
    close_stream(stream, &g);
}
