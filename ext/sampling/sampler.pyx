"""Draws blocks of trials of the fused statistic, and counts them."""

import numpy as np

from fastfuse.numerics.arrays import as_rows

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from fastfuse._ext.paths cimport (
    FF_BY_CODE, FF_CELLS, FF_CURVE, FF_GRAIN, FF_LANES, FF_LISTED, FF_MAX_BLOCK, FF_PIECE, FF_SLACK,
    FF_UNIFORM, ff_alias, ff_curves, ff_factor, ff_fading, ff_grid, ff_law, ff_path, ff_report,
    ff_sensor, ff_signal, ff_stream, ff_table, ff_tables, ff_term, find_path
)


cdef extern from "sampling/seed.h" nogil:
    void ff_seed(ff_stream *stream, const uint64_t *key, uint64_t family, uint64_t block)

cdef extern from "sampling/alias.h" nogil:
    void ff_build_alias(ff_alias *table, size_t slots, int64_t *order)

MIN_BLOCK, MAX_BLOCK, CELLS = FF_GRAIN, FF_MAX_BLOCK, FF_CELLS
# In the order of ff_signal, ff_generator, ff_report and ff_term.
SIGNALS = ["fixed", "gaussian", "score"]
GENERATORS = ["steady", "gamma", "rice", "log-normal", "quantiles"]
REPORTS = ["none", "additive", "uniform", "threshold"]
TERMS = ["linear", "quadratic", "curve", "by code"]


cdef bint power_of_two(int64_t n) noexcept:
    return n > 0 and n & (n - 1) == 0


cdef ff_tables checked_tables(const int64_t[:, ::1] layout, const double[::1] entries,
                              const double[:, ::1] aliases) except *:
    """The tables, once no ticket can lead outside them. Four must fit a 16-bit index."""
    if (
        layout.shape[0] == 0
        or layout.shape[1] * sizeof(int64_t) != sizeof(ff_table)
        or aliases.shape[1] * sizeof(double) != sizeof(ff_alias)
    ):
        raise ValueError("the arrays of the tables do not fit each other")
    cdef const ff_table *table = <const ff_table *>&layout[0, 0]
    cdef Py_ssize_t count = layout.shape[0] - 1, i
    cdef ff_table t
    for i in range(count):
        t = table[i]
        if not (
            0 <= t.mask < 1 << 16
            and 0 <= min(t.coarse, t.fine, t.whole) <= max(t.coarse, t.fine, t.whole) <= t.mask
            and 0 < 64 * t.coarse + 8 * t.fine + t.whole <= t.mask
            and t.mask + 1 - 63 * t.coarse - 7 * t.fine == table[i + 1].first - t.first <= 1 << 14
            and power_of_two(t.slots)
            and 0 <= t.first_slot <= aliases.shape[0] - t.slots
        ):
            raise ValueError(f"the counts of table {i} do not fit each other")
    if table[0].first != 0 or table[count].first != entries.shape[0]:
        raise ValueError("the entries do not fit the tables")
    return ff_tables(count, table, &entries[0], <const ff_alias *>&aliases[0, 0])


cdef ff_curves checked_curves(curves, list held) except *:
    """The curves, once each has a piece. `held` keeps what is made for them."""
    cdef const int64_t[::1] start = curves.start
    cdef const double[:, ::1] pieces = curves.pieces
    if (
        start.shape[0] == 0
        or (start[0], start[start.shape[0] - 1]) != (0, pieces.shape[0])
        or (start.shape[0] > 1 and np.diff(start).min() < 1)
        or pieces.shape[1] != FF_PIECE
    ):
        raise ValueError("the arrays of the curves do not fit each other")
    transposed = np.zeros((FF_PIECE, pieces.shape[0] + FF_SLACK))
    transposed[:, : pieces.shape[0]] = curves.pieces.T
    held.append(transposed)
    cdef const double[:, ::1] columns = transposed
    return ff_curves(&start[0], &columns[0, 0], &pieces[0, 0], columns.shape[1])


cdef ff_fading checked_fading(fading, Py_ssize_t sensors, list held) except *:
    """The fading, once every factor can be drawn."""
    cdef const double[:, ::1] common = fading.common
    cdef const double[:, :, ::1] own = fading.own
    cdef const float[:, ::1] rows = fading.rows
    if (common.shape[1], own.shape[2], own.shape[0], rows.shape[0]) != (2, 2, sensors, sensors):
        raise ValueError("the arrays of the fading do not fit each other")
    if common.shape[0] or own.shape[1]:
        generator, parameter = np.concatenate([fading.common, fading.own.reshape(-1, 2)]).T
        least = np.where(generator == GENERATORS.index("gamma"), 1e-3, 0)
        curves = len(fading.quantiles.start) - 1
        most = np.where(generator == GENERATORS.index("quantiles"), curves - 1, 1e12)
        known = (generator >= 0) & (generator < len(GENERATORS)) & (generator % 1 == 0)
        if not np.all(known & (parameter >= least) & (parameter <= most)):
            raise ValueError("cannot draw a factor of the fading")
    return ff_fading(
        common.shape[0], own.shape[1], rows.shape[1], <const ff_factor *>&common[0, 0],
        <const ff_factor *>&own[0, 0, 0], &rows[0, 0], checked_curves(fading.quantiles, held)
    )


cdef void check_sensors(const ff_law *law, Py_ssize_t codes) except *:
    """No code may lead outside the lists of so many."""
    cdef bint listed = law.term == FF_BY_CODE
    cdef bint coded = law.report == FF_UNIFORM or (law.report == FF_LISTED and listed)
    cdef const ff_sensor *s
    cdef size_t i
    for i in range(law.sensor_count):
        s = law.sensors + i
        if not (
            (coded or not (listed or s.bit_error > 0 or law.report == FF_LISTED))
            and 0 <= s.top < 1 << 24
            and 0 <= s.estimate <= 1e12
            and (not listed or 0 <= s.first < codes - s.top)
            and 0 <= s.bit_error <= 1 and 0 <= s.stuck <= 1 and 0 <= s.loss <= 1
        ):
            raise ValueError(f"the codes and the link of sensor {i} do not fit each other")


def alias_table(const double[::1] probabilities not None, const double[::1] outcomes not None):
    """Rows of `ff_alias`, a power of two of them, for probabilities that sum to 1."""
    cdef Py_ssize_t size = probabilities.shape[0], slots = 1, i
    if outcomes.shape[0] != size or size == 0:
        raise ValueError("each outcome needs one probability")
    while slots < size:
        slots *= 2
    cdef double[:, ::1] table = np.zeros((slots, 3))
    cdef int64_t[::1] order = np.empty(slots, np.int64)
    for i in range(size):
        table[i, 0], table[i, 1], table[i, 2] = slots * probabilities[i], outcomes[i], outcomes[i]
    ff_build_alias(<ff_alias *>&table[0, 0], slots, &order[0])
    return np.asarray(table)


cdef class Stop:
    """A flag that ends running kernels from another thread."""

    cdef int flag

    def set(self) -> None:
        self.flag = 1

    def is_set(self) -> bool:
        return self.flag != 0


cdef class Stream:
    """A family of random blocks, on one instruction-set path."""

    cdef const ff_path *path
    cdef uint64_t key[2]
    cdef uint64_t family

    def __cinit__(self, str path, key, uint64_t family):
        self.path = find_path(path)
        self.key[0], self.key[1] = key
        self.family = family

    def words(self, uint64_t block, size_t count, size_t repeats=1, state=None):
        """A block's raw 32-bit words, the last of `repeats` fills. `state` replaces the seeding."""
        cdef ff_stream stream
        cdef uint32_t[::1] words = np.empty((count // 16 + 1) * 16, np.uint32)
        ff_seed(&stream, self.key, self.family, block)
        if state is not None:
            for i in range(4):
                for lane in range(FF_LANES):
                    stream.lanes[i][lane] = state[i]
        with nogil:
            for _ in range(repeats):
                self.path.fill_words(&stream, &words[0], (count + 15) // 16 * 16)
        return np.asarray(words[:count])


cdef class Bins:
    """A histogram's layout: sorted `thresholds`, or the number of bins in each cell."""

    cdef ff_grid grid
    cdef const double[::1] thresholds
    cdef const int64_t[::1] slope, offset

    def __cinit__(self, *, thresholds=None, cell_bins=None, double center=0, double scale=1):
        if thresholds is not None:
            self.thresholds = np.concatenate([[0.0], thresholds])
            self.grid.thresholds, self.grid.bins = &self.thresholds[0], self.thresholds.shape[0]
            return
        slope = np.array(cell_bins, np.int64)
        if slope.shape != (FF_CELLS,) or slope.min() < 1 or slope.max() > 1 << 16:
            raise ValueError(f"each of {FF_CELLS} cells needs from 1 to 65536 bins")
        self.slope = slope
        self.offset = (np.cumsum(slope) - slope * np.arange(1, FF_CELLS + 1)) * (1 << 16)
        self.grid = ff_grid(NULL, slope.sum(), center, scale, &self.slope[0], &self.offset[0])

    cdef int64_t *checked(self, int64_t[::1] counts) except NULL:
        if <size_t>counts.shape[0] != self.grid.bins:
            raise ValueError(f"got {counts.shape[0]} counts for {self.grid.bins} bins")
        return &counts[0]

    def count(self, str path, values, int64_t[::1] counts not None) -> None:
        """Add `values` to `counts`."""
        cdef const ff_path *kernels = find_path(path)
        cdef int64_t *target = self.checked(counts)
        cdef const double[::1] padded = np.concatenate([values, np.zeros(FF_GRAIN)])
        with nogil:
            kernels.count_values(&self.grid, &padded[0], 0, padded.shape[0] - FF_GRAIN, target)

    def count_votes(self, str path, const double[:, ::1] values not None, int64_t k, size_t start,
                    size_t end, int64_t[::1] counts not None) -> None:
        """Add the k-th greatest of each column of `values`, from `start` to `end`, to `counts`."""
        cdef const ff_path *kernels = find_path(path)
        cdef int64_t *target = self.checked(counts)
        if self.grid.thresholds == NULL or end > <size_t>values.shape[1] // FF_GRAIN * FF_GRAIN:
            raise ValueError("votes need thresholds, and rows that hold whole blocks")
        with nogil:
            kernels.count_votes(&self.grid, &values[0, 0], values.shape[0], values.shape[1], k,
                                start, end, target)


cdef class Sampler:
    """A `fastfuse.simulation.spec.SamplerSpec`, checked and laid out for the kernels."""

    cdef ff_law law
    cdef list held

    def __cinit__(self, law):
        cdef const double[:, ::1] sensors = as_rows(law.sensors)
        cdef const double[::1] lows = law.lows, terms = law.terms
        self.held = [law, sensors]
        self.law.tables = checked_tables(law.tables.layout, law.tables.entries, law.tables.aliases)
        self.law.signal = <ff_signal><int>SIGNALS.index(law.signal)
        self.law.report = <ff_report><int>REPORTS.index(law.report)
        self.law.term = <ff_term><int>TERMS.index(law.term)
        self.law.dof, self.law.waveform, self.law.block = law.dof, law.waveform, law.block
        if (
            sensors.shape[1] * sizeof(double) != sizeof(ff_sensor)
            or (self.law.term == FF_CURVE and len(law.curves.start) != sensors.shape[0] + 1)
            or lows.shape[0] != terms.shape[0]
        ):
            raise ValueError("the arrays of the law do not fit each other")
        if not (power_of_two(law.block) and FF_GRAIN <= law.block <= FF_MAX_BLOCK and law.dof > 0):
            raise ValueError(f"cannot draw blocks of {law.block} trials with dof {law.dof}")

        self.law.sensor_count = sensors.shape[0]
        self.law.sensors = <const ff_sensor *>&sensors[0, 0]
        self.law.lows, self.law.terms = &lows[0], &terms[0]
        self.law.curves = checked_curves(law.curves, self.held)
        self.law.fading = checked_fading(law.fading, sensors.shape[0], self.held)
        check_sensors(&self.law, terms.shape[0])

    cdef bint _run(self, Stream stream, uint64_t start, uint64_t end, Stop stop, double *out,
                   const ff_grid *grid, int64_t *counts) noexcept nogil:
        cdef double room[FF_MAX_BLOCK + 8]
        cdef double *sums = <double *>((<size_t>&room[0] + 63) // 64 * 64)
        cdef ff_stream state
        cdef size_t first, last
        while start < end:
            first = start % self.law.block
            last = min(self.law.block, first + (end - start))
            ff_seed(&state, stream.key, stream.family, start // self.law.block)
            if not stream.path.draw_block(&self.law, &state, &stop.flag, sums):
                return False
            if grid != NULL:
                stream.path.count_values(grid, sums, first, last, counts)
            else:
                memcpy(out, sums + first, (last - first) * sizeof(double))
                out += last - first
            start += last - first
        return True

    def draw(self, Stream stream not None, uint64_t start, double[::1] out not None,
             Stop stop not None) -> bool:
        """Fill `out` with the trials from `start` on. False if stopped first."""
        cdef bint done
        with nogil:
            done = self._run(stream, start, start + out.shape[0], stop, &out[0], NULL, NULL)
        return done

    def count(self, Stream stream not None, uint64_t start, uint64_t end, Bins bins not None,
              int64_t[::1] counts not None, Stop stop not None) -> bool:
        """Add the trials from `start` to `end` to `counts`. False if stopped first."""
        cdef bint done
        cdef int64_t *target = bins.checked(counts)
        with nogil:
            done = self._run(stream, start, end, stop, NULL, &bins.grid, target)
        return done

    def terms(self, Stream stream not None, uint64_t block, double[:, ::1] out not None,
              Stop stop not None) -> bool:
        """Start each sensor's row of `out` with its terms in one block. False if stopped first."""
        cdef ff_law law = self.law
        cdef ff_stream state
        cdef bint done
        law.stride = out.shape[1]
        if law.tables.count or <size_t>out.shape[0] != law.sensor_count or law.stride < law.block:
            raise ValueError("out needs a row of a block for each sensor, and the law no tables")
        with nogil:
            ff_seed(&state, stream.key, stream.family, block)
            done = stream.path.draw_block(&law, &state, &stop.flag, &out[0, 0])
        return done
