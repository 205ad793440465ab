/* Random power gains, in single precision: each factor of the fading, and rows of an ensemble. */

INLINE vf32 choose(vi32 mask, vf32 yes, vf32 no)
{
    return (vf32)(((vi32)yes & mask) | ((vi32)no & ~mask));
}

/* eˣ. It is 0 below e⁻⁸⁷, and stays at e⁸⁸ above that. */
INLINE vf32 exponential(vf32 x)
{
    const vi32 nothing = x < -87.0f;
    x = choose(x > 88.0f, 88.0f - (vf32){0}, choose(nothing, (vf32){0}, x));
    const vf32 rounded = FUSED(x, 1.44269504f, 0x1.8p23f), n = rounded - 0x1.8p23f;
    const vf32 r = FUSED(n, 2.12194440e-4f, FUSED(n, -0.693359375f, x));
    vf32 series = FUSED(FUSED(FUSED(1.0f / 5040, r, 1.0f / 720), r, 1.0f / 120), r, 1.0f / 24);
    series = FUSED(FUSED(FUSED(FUSED(series, r, 1.0f / 6), r, 0.5f), r, 1.0f), r, 1.0f);
    return (vf32)(((vu32)series + ((vu32)rounded << 23)) & ~(vu32)nothing);
}

/* A gain stays finite, so that no later factor of 0 can make it NaN. */
INLINE vf32 times(vf32 a, vf32 b)
{
    const vf32 product = a * b;
    return choose(product > 3e38f, 3e38f - (vf32){0}, product);
}

static void fill_exponentials(ff_stream *stream, float *out, size_t count)
{
    uint32_t words[CHUNK] ALIGNED;
    fill_words(stream, words, count);
    to_exponentials(stream, words, out, count);
}

/* Accepted values of w for a gamma variable of this shape, from 1 on. */
INLINE const float *take_shape(gamma_source *source, ff_stream *stream, double shape, size_t count)
{
    if (source->d != shape - 1.0 / 3)
        start_shape(source, shape);
    return take_gamma(source, stream, count);
}

/* Gamma variables of mean 1. One of a shape below 1 is one of shape + 1, times U^(1/shape). */
static void fill_gamma(gamma_source *source, ff_stream *stream, double shape, float *out,
                       size_t count)
{
    if (shape == 1) {
        fill_exponentials(stream, out, count);
        return;
    }
    const float *w = take_shape(source, stream, shape + (shape < 1), count);
    const float scale = (float)(source->d / shape);
    UNROLL(4) FOR_FLOATS(i, count) {
        const vf32 root = AT(const vf32, w + i) + 1.0f;
        AT(vf32, out + i) = (root * root) * (root * scale);
    }
    if (shape < 1) {
        float logs[CHUNK] ALIGNED;
        fill_exponentials(stream, logs, count);
        FOR_FLOATS(i, count)
            AT(vf32, out + i) *= exponential(AT(vf32, logs + i) * (float)(-1 / shape));
    }
}

/* |Z + √(2k)|²/(2k + 2), for a complex Z of variance 2. */
static void fill_rice(ff_stream *stream, double k, float *out, size_t count)
{
    memset(out, 0, count * sizeof *out);
    draw_normals(stream, out, count, 1, (float)sqrt(2 * k));
    draw_normals(stream, out, count, 1, -0.0f);
    FOR_FLOATS(i, count)
        AT(vf32, out + i) *= (float)(1 / (2 * k + 2));
}

static void fill_log_normals(ff_stream *stream, double deviation, float *out, size_t count)
{
    fill_normals(stream, out, count);
    UNROLL(2) FOR_FLOATS(i, count)
        AT(vf32, out + i) = exponential(AT(vf32, out + i) * (float)deviation);
}

/* Any law: the curve gives the logarithm of its quantile from a normal score. */
static void fill_quantiles(const ff_curves *curves, size_t curve, ff_stream *stream, float *out,
                           size_t count)
{
    double scores[CHUNK] ALIGNED, logs[CHUNK] ALIGNED = {0};
    fill_normals(stream, out, count);
    for (size_t i = 0; i < count; i += LANES64)
        AT(vf64, scores + i) = widen_floats(AT(hf32, out + i));
    add_curve(curves, curve, scores, logs, count);
    for (size_t i = 0; i < count; i += LANES64)
        AT(hf32, out + i) = CONVERT(AT(vf64, logs + i), hf32);
    FOR_FLOATS(i, count)
        AT(vf32, out + i) = exponential(AT(vf32, out + i));
}

static void fill_factor(const ff_fading *fading, ff_factor factor, gamma_source *source,
                        ff_stream *stream, float *out, size_t count)
{
    switch ((ff_generator)factor.generator) {
    case FF_GAMMA: fill_gamma(source, stream, factor.parameter, out, count); break;
    case FF_RICE: fill_rice(stream, factor.parameter, out, count); break;
    case FF_LOG_NORMAL: fill_log_normals(stream, factor.parameter, out, count); break;
    case FF_QUANTILES:
        fill_quantiles(&fading->quantiles, (size_t)factor.parameter, stream, out, count);
        break;
    default: FOR_FLOATS(i, count) AT(vf32, out + i) = 1.0f - (vf32){0};
    }
}

/* A block's draws of the product of some factors, of which there is at least one. */
static void fill_product(const ff_fading *fading, const ff_factor *factors, size_t length,
                         gamma_source *source, ff_stream *stream, float *out, size_t block)
{
    const size_t count = block < CHUNK ? block : CHUNK;
    float next[CHUNK] ALIGNED;
    for (size_t k = 0; k < length; k++)
        for (size_t at = 0; at < block; at += count) {
            fill_factor(fading, factors[k], source, stream, k ? next : out + at, count);
            FOR_FLOATS(i, k ? count : 0)
                AT(vf32, out + at + i) = times(AT(vf32, out + at + i), AT(vf32, next + i));
        }
}

/* The fading of a block of trials. */
typedef struct {
    gamma_source gamma;
    float common[FF_MAX_BLOCK] ALIGNED, own[FF_MAX_BLOCK] ALIGNED;
    uint32_t row[FF_MAX_BLOCK];
} gain_source;

/* Draws what the sensors share. */
static void start_gains(gain_source *source, const ff_fading *fading, ff_stream *stream,
                        size_t block)
{
    start_shape(&source->gamma, 1);
    fill_product(fading, fading->common, fading->common_count, &source->gamma, stream,
                 source->common, block);
    for (size_t i = 0; i < block && fading->row_count; i++) {
        uint64_t bits;
        XOSHIRO(bits, stream->spare);
        source->row[i] = (uint32_t)((__uint128_t)bits * fading->row_count >> 64);
    }
}

/* One sensor's gain in each trial of the block, or NULL where it is steady. */
static const float *draw_gains(gain_source *source, const ff_fading *fading, size_t sensor,
                               ff_stream *stream, size_t block)
{
    float *out = source->own, listed[FF_MAX_BLOCK] ALIGNED;
    if (fading->own_count)
        fill_product(fading, fading->own + sensor * fading->own_count, fading->own_count,
                     &source->gamma, stream, out, block);
    if (fading->row_count) {
        const float *rows = fading->rows + sensor * fading->row_count;
        float *target = fading->own_count ? listed : out;
        UNROLL(8) for (size_t i = 0; i < block; i++)
            target[i] = rows[source->row[i]];
        FOR_FLOATS(i, fading->own_count ? block : 0)
            AT(vf32, out + i) = times(AT(vf32, out + i), AT(vf32, listed + i));
    }
    if (!fading->own_count && !fading->row_count)
        return fading->common_count ? source->common : NULL;
    FOR_FLOATS(i, fading->common_count ? block : 0)
        AT(vf32, out + i) = times(AT(vf32, out + i), AT(vf32, source->common + i));
    return out;
}
