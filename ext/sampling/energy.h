/* Standardised energies, χ²(dof, noncentrality), for a chunk of trials. */

/* Up to these, floats hold an energy as finely as the draws that it is made of. */
enum { FLOAT_DEGREES = 64, FLOAT_SHIFT = 16 };

/* An energy is a main part, plus (normal + shift)² if there are normals. */
typedef enum { IN_SUMS, IN_FLOATS, AS_CUBES } main_part; /* the last as the gamma sampler's w */
typedef struct {
    main_part held;
    const float *floats;
    double d;
    const float *normals;
    double shift;
    double *sums;
} energies;

/* What outlasts a chunk: sources of χ²(dof), of χ²(dof − 1) and of an estimate of the noise,
 * and room for the draws. */
typedef struct {
    gamma_source whole, rest, estimate;
    double sums[CHUNK] ALIGNED;
    float normals[CHUNK] ALIGNED;
} energy_source;

INLINE vf64 energy_at(energies e, main_part held, int shifted, size_t i)
{
    vf64 x;
    if (held == AS_CUBES)
        x = chi_square(e.d, AT(const hf32, e.floats + i));
    else if (held == IN_FLOATS)
        x = widen_floats(AT(const hf32, e.floats + i));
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
        AT(vf64, e.sums + i) = energy_at(e, IN_SUMS, 1, i);
}

/* Adds so many samples. A few at a time are summed in floats, unless the signal would drown
 * the noise there. */
static void add_samples(energy_source *source, ff_stream *stream, double shift, int64_t samples,
                        const volatile int *stop, size_t count)
{
    enum { AT_ONCE = 16 };
    float partial[CHUNK] ALIGNED;
    for (; shift > FLOAT_SHIFT && samples > 0 && !*stop; samples--)
        add_sample(source, stream, shift, count);
    for (; samples > 0 && !*stop; samples -= AT_ONCE) {
        memset(partial, 0, count * sizeof *partial);
        for (int64_t k = 0; k < samples && k < AT_ONCE; k++)
            if (shift > 0)
                draw_normals(stream, partial, count, 1, (float)shift);
            else
                draw_normals(stream, partial, count, 1, -0.0f); /* adding this costs nothing */
        for (size_t i = 0; i < count; i += LANES64)
            AT(vf64, source->sums + i) += widen_floats(AT(hf32, partial + i));
    }
}

static void fill_two_degrees(energy_source *source, ff_stream *stream, size_t count)
{
    fill_exponentials(stream, source->normals, count);
    for (size_t i = 0; i < count; i += LANES64)
        AT(vf64, source->sums + i) = 2 * widen_floats(AT(hf32, source->normals + i));
}

/* χ²(degrees). `gamma` is the source for so many. */
INLINE energies draw_central(gamma_source *gamma, energy_source *source, ff_stream *stream,
                             int64_t degrees, const volatile int *stop, size_t count)
{
    energies e = {.sums = source->sums};
    if (degrees < 2) {
        memset(e.sums, 0, count * sizeof *e.sums);
        add_samples(source, stream, 0, degrees, stop, count);
    } else if (degrees == 2) {
        fill_two_degrees(source, stream, count);
    } else {
        e.held = AS_CUBES;
        e.floats = take_gamma(gamma, stream, count);
        e.d = gamma->d;
    }
    return e;
}

/* The draws are unfinished once `stop` is set. */
static energies draw_energies(const ff_law *law, energy_source *source, ff_stream *stream,
                              double noncentrality, const volatile int *stop, size_t count)
{
    if (law->signal == FF_SCORE) {
        fill_normals(stream, source->normals, count);
        return (energies){.held = IN_FLOATS, .floats = source->normals, .sums = source->sums};
    }
    if (law->waveform) {
        memset(source->sums, 0, count * sizeof *source->sums);
        add_samples(source, stream, sqrt(noncentrality / (double)law->dof), law->dof, stop, count);
        return (energies){.held = IN_SUMS, .sums = source->sums};
    }
    /* A rotation puts the whole signal into the last sample. */
    const int shifted = noncentrality > 0 || law->dof == 1;
    const int64_t others = law->dof - shifted;
    energies e =
        draw_central(shifted ? &source->rest : &source->whole, source, stream, others, stop, count);
    e.shift = sqrt(noncentrality);
    if (e.held == AS_CUBES && others <= FLOAT_DEGREES && e.shift <= FLOAT_SHIFT) {
        UNROLL(4) FOR_FLOATS(i, count) {
            const vf32 root = AT(const vf32, e.floats + i) + 1.0f;
            AT(vf32, source->normals + i) = (root * root) * (root * (float)(2 * e.d));
        }
        if (shifted)
            draw_normals(stream, source->normals, count, 1, (float)e.shift);
        return (energies){.held = IN_FLOATS, .floats = source->normals, .sums = e.sums};
    }
    if (shifted) {
        fill_normals(stream, source->normals, count);
        e.normals = source->normals;
    }
    return e;
}
