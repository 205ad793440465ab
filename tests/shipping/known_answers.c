/* Every kernel on fixed input, without Python. All CPUs must give the same bits. */
#include <complex.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "sampling/seed.h"

enum { SIZE = 6000, GROUPS = 8 };

/* The first is xoshiro256++'s ninth word from (0, 0, 0, 1), which test_sampling.py also
 * checks. The others are digests from x86-64, whose kernels the tests hold against NumPy and SciPy.
 */
static const char *const NAMES[GROUPS] = {"bits",       "sums",   "quantizers", "laws",
                                          "histograms", "models", "votes",      "edges"};
static const uint64_t KNOWN[GROUPS] = {0x8A14A0A244ACC891, 0x6A4BCA8B625A4660, 0xCDDE238F06935530,
                                       0x917A69F6DAAD6517, 0xAA319EB5E8170E5E, 0x0A53072E89A520F2,
                                       0x65E20F9C50BCA7DA, 0x917A8363E61DF840};

static uint64_t digests[GROUPS];
static double doubles[SIZE], out[SIZE];
static float floats[SIZE];
static uint32_t words[SIZE];

/* FNV-1a */
static void absorb(int group, const void *data, size_t bytes)
{
    for (size_t i = 0; i < bytes; i++)
        digests[group] = (digests[group] ^ ((const uint8_t *)data)[i]) * 0x100000001b3;
}

static void arrays(const ff_path *path)
{
    const ff_array inputs[] = {{floats, FF_F32}, {doubles, FF_F64}, {words, FF_I8},
                               {words, FF_U8},   {words, FF_I16},   {words, FF_U16}};
    for (size_t kind = 0; kind < 6; kind++)
        for (size_t length = 1; length < 600; length += 1 + length / 2)
            for (ff_type to = FF_F32; to <= FF_F64; to++) {
                const size_t rows = SIZE / length, bytes = rows * element_size(to);
                for (int term = 0; term < (kind < 2 ? 3 : 1); term++) {
                    path->sum_rows(&(ff_rows){inputs[kind],
                                              {out, to},
                                              rows,
                                              length,
                                              term ? doubles : NULL,
                                              term > 1 ? doubles + 9 : NULL});
                    absorb(1, out, bytes);
                }
                path->sum_columns(inputs[kind], 1, length, rows, (ff_array){out, to});
                absorb(1, out, bytes);
                if (element_size(inputs[kind].type) == 1) {
                    path->sum_bytes(inputs[kind], rows, length, (int32_t[]){16307, 90}, 0.5, out);
                    absorb(1, out, 8 * rows);
                }
            }
    const double low[] = {0, -1, 0.3}, step[] = {0.125, 1e-3, 0.7}, top[] = {7, 4095, 1};
    for (size_t kind = 0; kind < 2; kind++)
        for (size_t to = 0; to < 3; to++) {
            const ff_array target = {out, (ff_type[]){FF_F32, FF_F64, FF_I32}[to]};
            path->quantize(inputs[kind], SIZE, &(ff_cells){low, step, top, 3}, target);
            absorb(2, out, SIZE * element_size(target.type));
        }
}

/* Three curves of `each` pieces. */
static ff_curves curves(const double *knots, int64_t each)
{
    enum { STRIDE = 120 + FF_SLACK };
    static double columns[FF_PIECE * STRIDE];
    static int64_t starts[4];
    for (int64_t curve = 0; curve < 4; curve++)
        starts[curve] = curve * each;
    for (int64_t i = 0; i < 3 * each * FF_PIECE; i++)
        columns[i % FF_PIECE * STRIDE + i / FF_PIECE] = doubles[i];
    /* The knots stand for the left edges, in the columns and in the pieces. */
    static double pieces[120 * FF_PIECE];
    memcpy(pieces, doubles, sizeof pieces);
    for (int64_t i = 0; i < 3 * each; i++)
        pieces[i * FF_PIECE] = columns[i] = knots[i];
    return (ff_curves){starts, columns, pieces, STRIDE};
}

static void laws(const ff_path *path, ff_stream *stream)
{
    /* 512 tickets: 5 entries of 64, 20 of 8, 28 of 1, and 4 for the remainders. */
    const ff_table layout[] = {{511, 5, 20, 28, 0, 0, 2}, {.first = 57}};
    const ff_alias aliases[] = {{0.25, {1, 2}}, {1, {2, 2}}};
    const ff_sensor sensors[] = {{0.1, 0, 0, 0.25, 7, 2, 0.5}, {0.2, 3, 0.1, 0.5, 255, 1, 1},
                                 {1e-4, 4e4, 0, 1, 15, 3, 2}};
    const int64_t degrees[] = {1, 2, 3, 4, 10, 99};
    const double knots[] = {0, 1, 0, 2, 0, 3}, thresholds[] = {0, 1, 5, 20};
    static int64_t slope[FF_CELLS], offset[FF_CELLS], counts[3 * FF_CELLS];
    for (size_t cell = 0; cell < FF_CELLS; cell++)
        slope[cell] = 3;
    memset(counts, 0, sizeof counts);
    for (int choice = 0; choice < 6 * 3 * 3 * 2; choice++) {
        const ff_law law = {{1, layout, doubles, aliases}, 3, sensors, curves(knots, 2),
                            choice % 3, choice / 3 % 3, degrees[choice / 18], choice / 9 % 2,
                            FF_MAX_BLOCK, 0};
        path->draw_block(&law, stream, &(int){0}, out);
        absorb(3, out, 8 * FF_MAX_BLOCK);
        path->count_values(&(ff_grid){thresholds, 4, 0, 0, NULL, NULL}, out, 3, 2000, counts);
        path->count_values(&(ff_grid){NULL, 3 * FF_CELLS, 4, 2, slope, offset}, out, 3, 2000,
                           counts);
    }
    absorb(4, counts, sizeof counts);
}

/* Fading, unknown noise, listed cells and links, and votes on the terms. */
static void models(const ff_path *path, ff_stream *stream)
{
    enum { BLOCK = 512 };
    const ff_factor factors[] = {{FF_GAMMA, 1}, {FF_GAMMA, 0.6},      {FF_GAMMA, 2.5}, {FF_RICE, 3},
                                 {FF_STEADY, 0}, {FF_LOG_NORMAL, 1.4}, {FF_QUANTILES, 1}};
    const float rows[] = {1, 0.5f, 0, 2, 3, 0.1f, 1, 1, 7};
    const int64_t degrees[] = {1, 3, 10};
    double rising[120];
    int64_t counts[41] = {0};
    for (int choice = 0; choice < 3 * 2 * 2 * 4 * 3; choice++) {
        const int stage = choice / 12 % 4, each = (int[]){3, 14, 40}[choice / 48];
        const double flips = stage ? 0.1 : 0;
        const ff_sensor sensors[] = {{0.1, 2, 0, 0.25, 5, 2, 0.5, 0.3, 0, 0, flips, 0, 0.2},
                                     {0.2, 3, 0.1, 0.5, 37, 1, 1, 0, 1, 0, flips, 0.1, 0},
                                     {0.3, 1, 0, 1, 15, 3, 2, 0, 9, 40, 0, 0, 0}};
        for (int i = 0; i < 120; i++)
            rising[i] = i % each * 4.0 / each - 1;
        ff_law law = {.tables = {0, &(ff_table){0}},
                      .sensor_count = 3,
                      .sensors = sensors,
                      .curves = curves(rising, each),
                      .report = (ff_report[]){FF_EXACT, FF_UNIFORM, FF_UNIFORM, FF_LISTED}[stage],
                      .term = stage < 2 ? (ff_term)(2 - stage) : FF_BY_CODE,
                      .dof = degrees[choice % 3],
                      .waveform = choice / 3 % 2,
                      .block = BLOCK,
                      .stride = BLOCK,
                      .signal = choice / 6 % 2,
                      .fading = {choice % 5 > 2, (size_t)choice % 7 % 3, choice % 11 > 5 ? 3 : 0,
                                 factors, factors + 1, rows},
                      .terms = doubles};
        double lows[56], levels[41];
        for (int i = 0; i < 56; i++)
            lows[i] = levels[i % 41] = i % 41 * 0.25;
        lows[40] = 0;
        law.lows = lows;
        law.fading.quantiles = law.curves;
        path->draw_block(&law, stream, &(int){0}, out);
        absorb(5, out, 8 * 3 * BLOCK);
        path->count_votes(&(ff_grid){levels, 41}, out, 3, BLOCK, 1 + choice % 3, 5, 500, counts);
    }
    absorb(6, counts, sizeof counts);
}

static void edges(const ff_path *path)
{
    enum { PERIOD = 70 };
    static double table[40 * PERIOD];
    static int32_t codes[SIZE];
    for (size_t i = 0; i < 40 * PERIOD; i++)
        table[i] = (double)i / (10 * PERIOD) - 1;
    for (size_t count = 0; count <= 40; count += 10)
        for (int wide = 0; wide < 2; wide++) {
            const ff_array t = wide ? (ff_array){doubles, FF_F64} : (ff_array){floats, FF_F32};
            path->search_edges(t, SIZE, &(ff_edges){table, count, PERIOD}, codes);
            absorb(7, codes, sizeof codes);
        }
}

/* These kernels fuse where the CPU can, so they are held to plain sums, not to digests. */
static double error_of_waves(const ff_path *path)
{
    enum { ATOMS = 70, BLOCKS = 3, COUNT = BLOCKS * FF_BLOCK };
    double phi[2 * COUNT] = {0}, room[2 * COUNT], masses[ATOMS], error = 0;
    for (int j = 0; j < ATOMS; j++)
        masses[j] = 1.0 / ATOMS;
    for (int k = 0; k < COUNT; k++)
        phi[k] = 1;
    path->multiply_waves(doubles, masses, ATOMS, 3, COUNT, room, phi);
    ff_block series[BLOCKS], sum;
    path->make_series(phi, BLOCKS, 0.5, 0.1, series, NULL, NULL);
    path->sum_waves(series, BLOCKS, 0.7, &sum);
    for (int b = 0; b < FF_BLOCK; b++) {
        double complex expected = 0;
        for (int a = 0, k = b + 1; a < BLOCKS; a++, k += FF_BLOCK) {
            double complex term = 0;
            for (int j = 0; j < ATOMS; j++)
                term += masses[j] * cexp(I * k * doubles[j]);
            expected += term * term * term / (1 + I * 0.1 * k) * cexp(I * 0.7 * a);
        }
        error += cabs(sum.at[b] + I * sum.at[FF_BLOCK + b] - expected);
    }
    return error;
}

int main(void)
{
    int wrong = 0;
    const ff_path *path;
    for (int index = 0; (path = ff_runnable_path(index)); index++) {
        ff_stream stream = {.lanes[3][0] = 1};
        memset(digests, 0, sizeof digests);
        path->fill_words(&stream, words, 16 * 9);
        memcpy(digests, words + 16 * 8, 8);

        ff_seed(&stream, (uint64_t[]){1, 2}, 0, 3);
        path->fill_words(&stream, words, SIZE);
        for (size_t i = 0; i < SIZE; i++)
            floats[i] = (float)(doubles[i] = words[i] * 0x1p-30 - 1);
        arrays(path);
        laws(path, &stream);
        models(path, &stream);
        edges(path);
        for (int group = 0; group < GROUPS; group++) {
            const int right = digests[group] == KNOWN[group];
            printf("  %-9s %-11s 0x%016" PRIX64 " %s\n", path->name, NAMES[group], digests[group],
                   right ? "ok" : "WRONG");
            wrong |= !right;
        }
        const double error = error_of_waves(path);
        printf("  %-9s %-11s %-18.1e %s\n", path->name, "waves", error, error < 1e-13 ? "ok" : "WRONG");
        wrong |= !(error < 1e-13);
    }
    return wrong;
}
