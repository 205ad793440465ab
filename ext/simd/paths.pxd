from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t


cdef extern from "simd/path.h" nogil:
    ctypedef enum ff_type:
        FF_F32, FF_F64, FF_I8, FF_U8, FF_I16, FF_U16, FF_I32

    ctypedef struct ff_array:
        void *data
        ff_type type

    ctypedef struct ff_rows:
        ff_array x, out
        size_t rows, length
        const double *weights
        const double *centers

    ctypedef struct ff_cells:
        const double *low
        const double *step
        const double *top
        size_t period

    ctypedef struct ff_edges:
        const double *table
        size_t count, period

    enum:
        FF_FEW_EDGES, FF_SLACK, FF_LANES, FF_GRAIN, FF_MAX_BLOCK, FF_CELLS, FF_PIECE

    ctypedef struct ff_stream:
        uint64_t lanes[4][8]

    ctypedef enum ff_report:
        FF_EXACT, FF_ADDITIVE, FF_UNIFORM, FF_LISTED

    ctypedef enum ff_signal:
        FF_FIXED, FF_GAUSSIAN

    ctypedef enum ff_term:
        FF_LINEAR, FF_QUADRATIC, FF_CURVE, FF_BY_CODE

    ctypedef struct ff_sensor:
        double top, estimate, first, bit_error, stuck, loss

    ctypedef struct ff_factor:
        pass

    ctypedef struct ff_table:
        int64_t mask, coarse, fine, whole, first, first_slot, slots

    ctypedef struct ff_alias:
        pass

    ctypedef struct ff_tables:
        size_t count
        const ff_table *layout
        const double *entries
        const ff_alias *aliases

    ctypedef struct ff_curves:
        const int64_t *start
        const double *columns
        const double *pieces
        size_t stride

    ctypedef struct ff_fading:
        size_t common_count, own_count, row_count
        const ff_factor *common
        const ff_factor *own
        const float *rows
        ff_curves quantiles

    ctypedef struct ff_law:
        ff_tables tables
        size_t sensor_count
        const ff_sensor *sensors
        ff_curves curves
        ff_report report
        ff_term term
        int64_t dof
        int waveform
        size_t block, stride
        ff_signal signal
        ff_fading fading
        const double *lows
        const double *terms

    ctypedef struct ff_grid:
        const double *thresholds
        size_t bins
        double center, scale
        const int64_t *slope
        const int64_t *offset

    ctypedef struct ff_rules:
        pass

    ctypedef enum ff_chi_square_function:
        FF_LOG_DENSITY, FF_LOG_TAILS, FF_LOG_INTERVAL

    enum:
        FF_U, FF_T, FF_LEAF

    ctypedef struct ff_patch:
        double low[2]
        double high[2]
        int axis
        double cut
        ff_patch *halves[2]
        double *series

    ctypedef enum ff_form:
        FF_FIXED_SIGNAL, FF_GAMMA_VARIABLE, FF_RICE_POWER, FF_NORMAL_LOG, FF_UNIFORM_LOG
        FF_OVER_GAIN, FF_OVER_ATOMS, FF_TABLE

    ctypedef struct ff_density:
        ff_form form
        const ff_rules *rules
        double shape, constant, dof, width, along_u, along_t, pinned, depth
        int scales, is_line
        size_t knot_count, peak_count, atom_count
        const double *knots
        const double *peaks
        const double *log_atoms
        const double *log_weights
        const ff_density *inner
        const ff_density *weight
        ff_patch **root
        size_t *bytes
        size_t *failures

    enum:
        FF_POWERS, FF_NODES, FF_RULES, FF_FURTHER, FF_SLICES, FF_BLOCK, FF_SPREAD

    ctypedef struct ff_block:
        pass

    ctypedef struct ff_segment:
        double term[12]
        double left, right, codes, error

    ctypedef struct ff_slices:
        double *terms
        double *masses
        double mass, mean

    ctypedef struct ff_rule:
        pass

    ctypedef struct ff_term_law:
        const double *atoms
        const ff_segment *segments
        size_t atom_count, segment_count

    ctypedef struct ff_nodes:
        const ff_rule *rules
        double theta, frequency, least, left_out, error, log_total, mean, variance
        size_t count
        double *values
        double *weights
        double *slopes
        double *spare
        int failed

    ctypedef struct ff_path:
        const char *name
        void (*sum_rows)(const ff_rows *) noexcept nogil
        void (*sum_columns)(ff_array, size_t, size_t, size_t, ff_array) noexcept nogil
        void (*sum_bytes)(
            ff_array, size_t, size_t, const int32_t *, double, double *
        ) noexcept nogil
        void (*quantize)(ff_array, size_t, const ff_cells *, ff_array) noexcept nogil
        void (*fill_words)(ff_stream *, uint32_t *, size_t) noexcept nogil
        int (*draw_block)(const ff_law *, ff_stream *, const int *, double *) noexcept nogil
        void (*count_values)(
            const ff_grid *, const double *, size_t, size_t, int64_t *
        ) noexcept nogil
        void (*multiply_waves)(
            const double *, const double *, size_t, int64_t, size_t, double *, double *
        ) noexcept nogil
        void (*slice_segment)(const ff_segment *, ff_slices *) noexcept nogil
        void (*place_nodes)(ff_nodes *, const ff_term_law *) noexcept nogil
        void (*log_envelopes)(const ff_nodes *, double *) noexcept nogil
        double (*chi_square_waves)(const double *, size_t, double, size_t, double *) noexcept nogil
        void (*spread_atoms)(
            const double *, const double *, size_t, size_t, double *
        ) noexcept nogil
        void (*multiply_transform)(const double *, size_t, int64_t, size_t, double *) noexcept nogil
        void (*search_edges)(ff_array, size_t, const ff_edges *, int32_t *) noexcept nogil
        void (*count_votes)(
            const ff_grid *, const double *, size_t, size_t, int64_t, size_t, size_t, int64_t *
        ) noexcept nogil
        void (*chi_square_rows)(
            const ff_rules *, ff_chi_square_function, const double *, size_t, double *
        ) noexcept nogil
        void (*log_densities)(
            const ff_density *, double, const double *, size_t, double *
        ) noexcept nogil
        double (*table_mass)(const ff_density *, double, double, double) noexcept nogil

    const ff_path *ff_runnable_path(int index)


cdef const ff_path *find_path(str name) except NULL
cdef const ff_path *tuned_path() except NULL
