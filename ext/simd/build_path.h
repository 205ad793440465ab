/* Compiles the kernels as ff_path_<FF_NAME>, for FF_BYTES-wide vectors and FF_TARGET. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#ifdef __x86_64__
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "path.h"

#define FF_QUOTE(text) #text
#define FF_PRAGMA(text) _Pragma(FF_QUOTE(text))
#if defined(FF_TARGET) && defined(__clang__)
FF_PRAGMA(clang attribute push(__attribute__((target(FF_TARGET))), apply_to = function))
#elif defined(FF_TARGET)
FF_PRAGMA(GCC target(FF_TARGET))
#endif

#include "vector.h"

#include "../kernels/bytes.h"
#include "../kernels/edges.h"
#include "../kernels/quantize.h"
#include "../kernels/sums.h"
#include "../laws/density.h"
#include "../sampling/block.h"
#include "../sampling/histogram.h"
#include "../sampling/votes.h"

#include "../inversion/nodes.h"

#include "../inversion/angles.h"
#include "../inversion/waves.h"

#include "../inversion/grid.h"

#if defined(FF_TARGET) && defined(__clang__)
#pragma clang attribute pop
#endif

#define FF_DEFINE(name)                                                                    \
    const ff_path ff_path_##name = {                                                       \
        #name, sum_rows, sum_columns, sum_bytes, quantize, fill_words, draw_block,         \
        count_values, multiply_waves, make_series, sum_waves, search_edges, count_votes,   \
        chi_square_rows, log_densities, table_mass, slice_segment, place_nodes,            \
        log_envelopes, chi_square_waves, spread_atoms, multiply_transform}
#define FF_DEFINE_EXPANDED(name) FF_DEFINE(name)
FF_DEFINE_EXPANDED(FF_NAME);
