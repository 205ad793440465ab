/* One instruction set's build of every kernel. The kernels trust their arguments. */
#ifndef FF_PATH_H
#define FF_PATH_H

#include "../kernels/types.h"
#include "../laws/types.h"
#include "../sampling/types.h"

#include "../inversion/types.h"

typedef struct {
    const char *name;
    void (*sum_rows)(const ff_rows *job);
    void (*sum_columns)(ff_array x, size_t outer, size_t length, size_t inner, ff_array out);
    void (*sum_bytes)(ff_array x, size_t rows, size_t length, const int32_t centers[2],
                      double scale, double *out);
    void (*quantize)(ff_array t, size_t size, const ff_cells *cells, ff_array out);
    void (*fill_words)(ff_stream *stream, uint32_t *words, size_t count);
    int (*draw_block)(const ff_law *law, ff_stream *stream, const volatile int *stop, double *sums);
    void (*count_values)(const ff_grid *grid, const double *values, size_t from, size_t to,
                         int64_t *counts);
    void (*multiply_waves)(const double *phases, const double *masses, size_t count, int64_t copies,
                           size_t frequencies, double *room, double *product);
    void (*make_series)(const double *phi, size_t blocks, double first, double spacing,
                        ff_block *estimate, ff_block *error, ff_block *detail);
    void (*sum_waves)(const ff_block *blocks, size_t count, double angle, ff_block *out);
    void (*search_edges)(ff_array t, size_t size, const ff_edges *edges, int32_t *out);
    void (*count_votes)(const ff_grid *levels, const double *values, size_t sensors, size_t stride,
                        int64_t k, size_t from, size_t to, int64_t *counts);
    void (*chi_square_rows)(const ff_rules *rules, ff_chi_square_function function,
                            const double *rows, size_t count, double *out);
    void (*log_densities)(const ff_density *d, double t, const double *u, size_t count, double *out);
    double (*table_mass)(const ff_density *d, double t, double start, double width);
    void (*slice_segment)(const ff_segment *segment, ff_slices *out);
    void (*place_nodes)(ff_nodes *nodes, const ff_term_law *term);
    void (*log_envelopes)(const ff_nodes *nodes, double logs[2]);
    double (*chi_square_waves)(const double *terms, size_t count, double step, size_t frequencies,
                               double *phi);
    void (*spread_atoms)(const double *phases, const double *masses, size_t count, size_t size,
                         double *circle);
    void (*multiply_transform)(const double *transform, size_t size, int64_t copies,
                               size_t frequencies, double *product);
} ff_path;

/* The paths that this CPU can run, fastest first; NULL past the last. */
const ff_path *ff_runnable_path(int index);

#endif
