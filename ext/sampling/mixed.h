/* Standardised energies whose gain G or noise power U changes from trial to trial.
 *
 * With λ the noncentrality at G = 1, a fixed signal gives U·χ²(dof − 1) + (√U·Z + √(λG))², and a
 * Gaussian one (U + λG/dof)·χ²(dof).
 */

/* √U, with ln U uniform on ±reach. */
static void fill_noise_levels(ff_stream *stream, double reach, float *out, size_t count)
{
    uint32_t words[CHUNK] ALIGNED;
    fill_words(stream, words, count);
    UNROLL(2) FOR_FLOATS(i, count)
        AT(vf32, out + i) =
            exponential(CONVERT(AT(vi32, words + i) | 1, vf32) * (float)(reach * 0x1p-32));
}

static void fill_roots(const float *gains, float *out, size_t count)
{
    UNROLL(2) FOR_FLOATS(i, count)
        if (gains)
            AT(vf32, out + i) = square_root(AT(const vf32, gains + i));
        else
            AT(vf32, out + i) = 1.0f - (vf32){0};
}

#define WIDE(floats, i) widen_floats(AT(const hf32, (floats) + (i)))

INLINE vf64 wide_or_one(int present, const float *floats, size_t i)
{
    return present ? WIDE(floats, i) : splat(1);
}

/* Every sample: the noise plus the signal, which is itself drawn if it is Gaussian. */
static void mix_samples(const ff_law *law, energy_source *source, ff_stream *stream, double snr,
                        const float *gains, const float *levels, const volatile int *stop,
                        size_t count)
{
    float roots[CHUNK] ALIGNED, signal[CHUNK] ALIGNED;
    const double amplitude = sqrt(snr);
    const int random = law->signal == FF_GAUSSIAN && snr > 0;
    fill_roots(gains, roots, count);
    memset(source->sums, 0, count * sizeof *source->sums);
    for (int64_t k = 0; k < law->dof && !*stop; k++) {
        fill_normals(stream, source->normals, count);
        if (random)
            fill_normals(stream, signal, count);
        for (size_t i = 0; i < count; i += LANES64) {
            const vf64 sample = WIDE(source->normals, i) * wide_or_one(!!levels, levels, i) +
                                WIDE(roots, i) * amplitude * wide_or_one(random, signal, i);
            AT(vf64, source->sums + i) += sample * sample;
        }
    }
}

INLINE void mix_shifted(energies e, main_part held, int uncertain, double shift, const float *gains,
                        const float *levels, ff_stream *stream, size_t count)
{
    float roots[CHUNK] ALIGNED, normals[CHUNK] ALIGNED;
    fill_roots(gains, roots, count);
    fill_normals(stream, normals, count);
    UNROLL(2) for (size_t i = 0; i < count; i += LANES64) {
        const vf64 level = wide_or_one(uncertain, levels, i);
        const vf64 sample = level * WIDE(normals, i) + WIDE(roots, i) * shift;
        AT(vf64, e.sums + i) = energy_at(e, held, 0, i) * (level * level) + sample * sample;
    }
}

INLINE void mix_scaled(energies e, main_part held, int uncertain, double snr, const float *gains,
                       const float *levels, size_t count)
{
    UNROLL(2) for (size_t i = 0; i < count; i += LANES64) {
        const vf64 level = wide_or_one(uncertain, levels, i);
        const vf64 signal = wide_or_one(!!gains, gains, i) * snr;
        AT(vf64, e.sums + i) = energy_at(e, held, 0, i) * (level * level + signal);
    }
}

/* Divides the energies by the mean power of so many further samples of noise. */
static void divide_by_estimate(const ff_law *law, energy_source *source, ff_stream *stream,
                               double degrees, const volatile int *stop, size_t count)
{
    double kept[CHUNK] ALIGNED;
    if (law->waveform || degrees < 2) {
        memcpy(kept, source->sums, count * sizeof *kept);
        memset(source->sums, 0, count * sizeof *kept);
        add_samples(source, stream, 0, (int64_t)degrees, stop, count);
        for (size_t i = 0; i < count; i += LANES64)
            AT(vf64, source->sums + i) =
                AT(vf64, kept + i) * degrees / at_least(AT(vf64, source->sums + i), splat(1e-40));
        return;
    }
    fill_gamma(&source->estimate, stream, degrees / 2, source->normals, count);
    for (size_t i = 0; i < count; i += LANES64)
        AT(vf64, source->sums + i) /= at_least(WIDE(source->normals, i), splat(1e-40));
}

/* `gains` is NULL for a steady signal. The draws are unfinished once `stop` is set. */
static energies draw_mixed(const ff_law *law, const ff_sensor *sensor, energy_source *source,
                           ff_stream *stream, const float *gains, const volatile int *stop,
                           size_t count)
{
    float room[CHUNK] ALIGNED, *levels = sensor->reach > 0 ? room : NULL;
    const double snr = sensor->noncentrality / (double)law->dof;
    if (levels)
        fill_noise_levels(stream, sensor->reach, levels, count);
    if (law->waveform) {
        mix_samples(law, source, stream, snr, gains, levels, stop, count);
    } else if (law->signal == FF_FIXED && snr > 0) {
        const energies e = draw_central(&source->rest, source, stream, law->dof - 1, stop, count);
        WITH_3(HELD, e.held, WITH_2(UNCERTAIN, levels,
            mix_shifted(e, (main_part)HELD, UNCERTAIN, sqrt(sensor->noncentrality), gains, levels,
                        stream, count)))
    } else {
        const energies e = draw_central(&source->whole, source, stream, law->dof, stop, count);
        WITH_3(HELD, e.held, WITH_2(UNCERTAIN, levels,
            mix_scaled(e, (main_part)HELD, UNCERTAIN, snr, gains, levels, count)))
    }
    if (sensor->estimate > 0)
        divide_by_estimate(law, source, stream, sensor->estimate, stop, count);
    return (energies){.held = IN_SUMS, .sums = source->sums};
}
