/* Standardised energies, χ²(dof, noncentrality), for a chunk of trials. */

/* An energy is a central part, plus (normal + shift)² if there are normals. */
typedef struct {
    const float *cubes; /* the central part as the gamma sampler's w, or NULL if it is in `sums` */
    double d;
    const float *normals;
    double shift;
    double *sums;
} energies;

/* What outlasts a chunk: sources of χ²(dof) and of χ²(dof − 1), and room for the draws. */
typedef struct {
    gamma_source whole, rest;
    double sums[CHUNK] ALIGNED;
    float normals[CHUNK] ALIGNED;
} energy_source;

INLINE vf64 energy_at(energies e, int cubed, int shifted, size_t i)
{
    vf64 x;
    if (cubed)
        x = chi_square(e.d, AT(const hf32, e.cubes + i));
    else
        x = AT(vf64, e.sums + i);
    if (shifted) {
        vf64 sample = widen_floats(AT(const hf32, e.normals + i)) + e.shift;
        x += sample * sample;
    }
    return x;
}

static void add_sample(energy_source *source, ff_stream *stream, double shift, size_t count)
{
    const energies e = {.normals = source->normals, .shift = shift, .sums = source->sums};
    fill_normals(stream, source->normals, count);
    UNROLL(4) for (size_t i = 0; i < count; i += LANES64)
        AT(vf64, e.sums + i) = energy_at(e, 0, 1, i);
}

static void fill_two_degrees(energy_source *source, ff_stream *stream, size_t count)
{
    generator g = open_stream(stream);
    FOR_WORDS(i, count) AT(vf32, source->normals + i) = 2.0f * exponentials(stream, NEXT_WORDS(g));
    close_stream(stream, &g);
    for (size_t i = 0; i < count; i += LANES64)
        AT(vf64, source->sums + i) = widen_floats(AT(hf32, source->normals + i));
}

/* The draws are unfinished once `stop` is set. */
static energies draw_energies(const ff_law *law, energy_source *source, ff_stream *stream,
                              double noncentrality, const volatile int *stop, size_t count)
{
    energies e = {.sums = source->sums};
    /* Outside a waveform, a rotation puts the whole signal into the last sample. */
    const int shifted = law->waveform || noncentrality > 0 || law->dof == 1;
    const int64_t others = law->dof - shifted;
    e.shift = sqrt(law->waveform ? noncentrality / (double)law->dof : noncentrality);
    if (law->waveform || others < 2) {
        memset(e.sums, 0, count * sizeof *e.sums);
        for (int64_t sample = 0; sample < others && !*stop; sample++)
            add_sample(source, stream, law->waveform ? e.shift : 0, count);
    } else if (others == 2) {
        fill_two_degrees(source, stream, count);
    } else {
        gamma_source *gamma = shifted ? &source->rest : &source->whole;
        e.cubes = take_gamma(gamma, stream, count);
        e.d = gamma->d;
    }
    if (shifted) {
        fill_normals(stream, source->normals, count);
        e.normals = source->normals;
    }
    return e;
}
