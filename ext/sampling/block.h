/* One block of trials of S: draw, report, weigh and add, a chunk at a time. */
#include "../kernels/cells.h"
#include "bits.h"
#include "search.h"

#include "normal.h"
#include "tables.h"

#include "gamma.h"

#include "energy.h"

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

/* Runs `statement` with `name` as a compile-time copy of `value`. */
#define WITH_2(name, value, statement) \
    if (value) { enum { name = 1 }; statement; } else { enum { name = 0 }; statement; }
#define WITH_3(name, value, statement) \
    if (value == 2) { enum { name = 2 }; statement; } else WITH_2(name, value, statement)

static void add_curve(const ff_curves *curves, size_t curve, const double *reports, double *sums,
                      size_t count)
{
    size_t index[CHUNK] ALIGNED;
    const int64_t first = curves->start[curve];
    const size_t length = (size_t)(curves->start[curve + 1] - first);
    find_knots(curves->knots + first, length, reports, count, index);
    for (size_t i = 0; i < count; i++) {
        const double *p = curves->pieces + FF_PIECE * (first + index[i]);
        const double t = (reports[i] - p[0]) * p[1], square = t * t;
        sums[i] += (p[2] + p[3] * t) + square * ((p[4] + p[5] * t) + square * (p[6] + p[7] * t));
    }
}

static void add_sensor(const ff_law *law, size_t sensor, energies e, ff_stream *stream,
                       double *sums, size_t count)
{
    uint32_t noise[CHUNK] ALIGNED;
    const ff_sensor s = law->sensors[sensor];
    if (law->report == FF_ADDITIVE)
        fill_words(stream, noise, count);
    WITH_3(HELD, e.held, WITH_2(SHIFTED, e.normals,
        WITH_3(REPORT, law->report, WITH_3(TERM, law->term,
            add_terms(e, (main_part)HELD, SHIFTED, (ff_report)REPORT, (ff_term)TERM, s, noise,
                      sums, count)))))
    if (law->term == FF_CURVE)
        add_curve(&law->curves, sensor, e.sums, sums, count);
}

/* Returns 0, with `sums` unfinished, once `stop` is set. */
static int draw_block(const ff_law *law, ff_stream *stream, const volatile int *stop, double *sums)
{
    const size_t count = law->block < CHUNK ? law->block : CHUNK;
    memset(sums, 0, (law->stride ? law->stride * law->sensor_count : law->block) * sizeof *sums);
    add_tables(&law->tables, stream, sums, law->block);

    energy_source source;
    start_gamma(&source.whole, law->dof);
    start_gamma(&source.rest, law->dof - 1);
    for (size_t sensor = 0; sensor < law->sensor_count && !*stop; sensor++)
        for (size_t at = 0; at < law->block; at += count) {
            const double noncentrality = law->sensors[sensor].noncentrality;
            energies e = draw_energies(law, &source, stream, noncentrality, stop, count);
            add_sensor(law, sensor, e, stream, sums + sensor * law->stride + at, count);
        }
    return !*stop;
}
