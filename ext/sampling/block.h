/* One block of trials of S: draw, report, weigh and add, a chunk at a time. */
#include "../kernels/cells.h"
#include "bits.h"
#include "search.h"

#include "normal.h"
#include "tables.h"

#include "curves.h"
#include "gamma.h"
#include "link.h"

#include "gains.h"

#include "energy.h"

#include "mixed.h"

/* From energies to terms in one loop, compiled for each combination of the constant flags.
 * For a curve it stops at the reports, which it leaves in e.sums. */
INLINE void add_terms(energies e, main_part held, int shifted, ff_report report, ff_term term,
                      ff_sensor s, const uint32_t *noise, double *sums, size_t count)
{
    if (report != FF_UNIFORM && term != FF_CURVE) { /* work in the energy's own unit */
        s.weight *= term == FF_LINEAR ? s.unit : s.unit * s.unit;
        s.center /= s.unit;
        s.step /= s.unit;
        s.unit = 1;
    }
    UNROLL(2) for (size_t i = 0; i < count; i += LANES64) {
        vf64 t = energy_at(e, held, shifted, i) * s.unit;
        if (report == FF_ADDITIVE)
            t += (widen_ints(AT(const hi32, noise + i)) + 0.5) * (s.step * 0x1p-32);
        if (report == FF_UNIFORM)
            t = cell_midpoint(t, splat(s.low), splat(s.step), splat(s.top));
        if (term == FF_CURVE)
            AT(vf64, e.sums + i) = t;
        else if (term == FF_LINEAR)
            AT(vf64, sums + i) += s.weight * t;
        else
            AT(vf64, sums + i) += s.weight * (t - s.center) * (t - s.center);
    }
}

static void add_reports(const ff_law *law, size_t sensor, ff_sensor s, ff_report report,
                        energies e, ff_stream *stream, double *sums, size_t count)
{
    uint32_t noise[CHUNK] ALIGNED;
    if (report == FF_ADDITIVE)
        fill_words(stream, noise, count);
    WITH_3(HELD, e.held, WITH_2(SHIFTED, e.normals,
        WITH_3(REPORT, report, WITH_3(TERM, law->term,
            add_terms(e, (main_part)HELD, SHIFTED, (ff_report)REPORT, (ff_term)TERM, s, noise,
                      sums, count)))))
    if (law->term == FF_CURVE)
        add_curve(&law->curves, sensor, e.sums, sums, count);
}

/* The longer way, for codes that flip or are looked up. */
static void add_codes(const ff_law *law, size_t sensor, energies e, ff_stream *stream,
                      double *sums, size_t count)
{
    int32_t codes[CHUNK] ALIGNED;
    ff_sensor s = law->sensors[sensor];
    WITH_3(HELD, e.held, WITH_2(SHIFTED, e.normals,
        add_terms(e, (main_part)HELD, SHIFTED, FF_EXACT, FF_CURVE, s, NULL, sums, count)))
    if (law->report == FF_LISTED)
        listed_codes(law->lows + (size_t)s.first, (size_t)s.top, e.sums, codes, count);
    else
        uniform_codes(&s, e.sums, codes, count);
    if (s.bit_error > 0)
        flip_bits(stream, s.bit_error, (int32_t)s.top, codes, count);
    if (law->term == FF_BY_CODE) {
        const double *terms = law->terms + (size_t)s.first;
        UNROLL(4) for (size_t i = 0; i < count; i++)
            sums[i] += terms[codes[i]];
        return;
    }
    for (size_t i = 0; i < count; i += LANES64)
        AT(vf64, e.sums + i) = s.low + (widen_ints(AT(hi32, codes + i)) + 0.5) * s.step;
    s.unit = 1;
    add_reports(law, sensor, s, FF_EXACT, (energies){.held = IN_SUMS, .sums = e.sums}, stream,
                sums, count);
}

static void add_sensor(const ff_law *law, size_t sensor, energies e, ff_stream *stream,
                       double *sums, size_t count)
{
    double terms[CHUNK] ALIGNED;
    const ff_sensor *s = law->sensors + sensor;
    double *target = s->stuck > 0 || s->loss > 0 ? memset(terms, 0, sizeof terms) : sums;
    if (law->term == FF_BY_CODE || s->bit_error > 0)
        add_codes(law, sensor, e, stream, target, count);
    else
        add_reports(law, sensor, *s, law->report, e, stream, target, count);
    if (s->stuck > 0)
        overwrite(stream, s->stuck, INFINITY, terms, count);
    if (s->loss > 0)
        overwrite(stream, s->loss, 0, terms, count);
    for (size_t i = 0; i < count && target == terms; i += LANES64)
        AT(vf64, sums + i) += AT(vf64, terms + i);
}

/* Returns 0, with `sums` unfinished, once `stop` is set. */
static int draw_block(const ff_law *law, ff_stream *stream, const volatile int *stop, double *sums)
{
    const size_t count = law->block < CHUNK ? law->block : CHUNK;
    memset(sums, 0, (law->stride ? law->stride * law->sensor_count : law->block) * sizeof *sums);
    add_tables(&law->tables, stream, sums, law->block);

    energy_source source;
    gain_source fading;
    start_shape(&source.whole, (double)law->dof / 2);
    start_shape(&source.rest, (double)(law->dof - 1) / 2);
    start_shape(&source.estimate, 1);
    start_gains(&fading, &law->fading, stream, law->block);
    for (size_t sensor = 0; sensor < law->sensor_count && !*stop; sensor++) {
        const ff_sensor *s = law->sensors + sensor;
        const float *gains = draw_gains(&fading, &law->fading, sensor, stream, law->block);
        const int mixed = gains || law->signal == FF_GAUSSIAN || s->reach > 0 || s->estimate > 0;
        for (size_t at = 0; at < law->block; at += count) {
            const energies e =
                mixed ? draw_mixed(law, s, &source, stream, gains ? gains + at : NULL, stop, count)
                      : draw_energies(law, &source, stream, s->noncentrality, stop, count);
            add_sensor(law, sensor, e, stream, sums + sensor * law->stride + at, count);
        }
    }
    return !*stop;
}
