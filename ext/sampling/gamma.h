/* χ² draws of two or more degrees of freedom, by Marsaglia and Tsang's rejection method.
 *
 * With d = dof/2 − 1/3 and w = Z/√(9d), the draw 2d(1 + w)³ is kept with probability exp(−H),
 * H = 3d·∫₀ʷ t³/(1 + t) dt. Convexity of 1/(1 + t) gives the squeezes
 *     (3d/4)·w⁴/(1 + 0.8w)  ≤  H  ≤  (3d/4)·w⁴·(1 + 0.2w)/(1 + w),
 * which settle all but about one draw in a thousand without a logarithm.
 */
typedef struct {
    double d;
    float scale; /* of Z to w */
    size_t stock;
    float accepted[2 * CHUNK] ALIGNED; /* values of w */
} gamma_source;

/* The shape is dof/2, and need not be a multiple of ½. */
INLINE void start_shape(gamma_source *source, double shape)
{
    source->d = shape - 1.0 / 3;
    source->scale = shape >= 1 ? (float)(1 / sqrt(9 * source->d)) : 0;
    source->stock = 0;
}

static double scalar_log(double x)
{
    int exponent;
    double m = frexp(x * M_SQRT2, &exponent) * M_SQRT2, series = 0;
    double s = (m - 1) / (m + 1);
    for (int odd = 19; odd > 0; odd -= 2)
        series = series * (s * s) + 2.0 / odd;
    return s * series + (exponent - 1) * M_LN2;
}

/* The exact test: keep w when the uniform v exceeds 1 − exp(−H). */
static int keeps(double d, double w, double v)
{
    double least = 0.75 * d * (w * w) * (w * w);
    if (w <= -1 || v * (1 + 0.8 * w + least) < least) /* 1 − exp(−H) ≥ H/(1 + H) */
        return 0;
    double integral = w * (1 - w * (0.5 - w * (1.0 / 3))) - scalar_log(1 + w);
    return scalar_log(1 - v) < -3 * d * integral;
}

/* Tries `count` candidates and appends those that are kept. */
static void restock(gamma_source *source, ff_stream *stream, size_t count)
{
    /* A candidate's uniform starts as 16 bits: the upper half of a word, or 32 later the lower. */
    uint32_t words[CHUNK / 2] ALIGNED;
    uint64_t doubtful[CHUNK / 64];
    float *w = source->accepted + source->stock;
    const float scale = source->scale, bound = (float)(0.75 * 0x1p16 * source->d);
    fill_normals(stream, w, count);
    fill_words(stream, words, count / 2);
    for (size_t group = 0; group < count / 64; group++) {
        uint64_t sure = 0;
        UNROLL(16) FOR_FLOATS(lane, 64) {
            const size_t i = 64 * group + lane;
            const vu32 word = AT(vu32, words + 32 * group + lane % 32);
            vf32 uniform = CONVERT((vi32)(word >> (lane < 32 ? 16 : 0) & 0xffff), vf32);
            vf32 x = AT(vf32, w + i) * scale, square = x * x;
            AT(vf32, w + i) = x;
            /* The left side is never negative, so the floats compare as integers. */
            vf32 most = square * square * FUSED(x, 0.2f * bound, bound);
            sure |= (uint64_t)less_bits((vi32)most, (vi32)FUSED(uniform, x, uniform)) << lane;
        }
        doubtful[group] = ~sure;
    }
    /* The last candidate fills each hole, so holes are visited from the end. */
    for (size_t group = count / 64; group-- > 0;)
        for (uint64_t left = doubtful[group]; left;) {
            int lane = 63 - __builtin_clzll(left);
            size_t i = 64 * group + (size_t)lane;
            left ^= (uint64_t)1 << lane;
            const uint16_t start =
                (uint16_t)(words[32 * group + (size_t)lane % 32] >> (lane < 32 ? 16 : 0));
            if (!keeps(source->d, w[i], (start + spare_uniform(stream)) * 0x1p-16))
                w[i] = w[--count];
        }
    source->stock += count;
}

/* `count` accepted values of w, valid until the next call. */
INLINE const float *take_gamma(gamma_source *source, ff_stream *stream, size_t count)
{
    while (source->stock < count)
        restock(source, stream, count);
    source->stock -= count;
    return source->accepted + source->stock;
}

INLINE vf64 chi_square(double d, hf32 w)
{
    vf64 root = widen_floats(w) + 1.0;
    return (root * root) * (root * (2 * d));
}
