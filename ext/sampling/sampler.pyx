"""Draws blocks of trials of the fused statistic, and counts them."""

import numpy as np

from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from fastfuse._ext.paths cimport (
    FF_CELLS, FF_CURVE, FF_GRAIN, FF_LANES, FF_MAX_BLOCK, FF_PIECE, ff_grid, ff_law, ff_path,
    ff_report, ff_sensor, ff_stream, ff_term, find_path
)


cdef extern from "sampling/seed.h" nogil:
    void ff_seed(ff_stream *stream, const uint64_t *key, uint64_t family, uint64_t block)

cdef extern from "sampling/alias.h" nogil:
    void ff_build_alias(size_t slots, double *share, const double *outcomes, int64_t *order,
                        uint32_t *cut, double *rest, double *values)

MIN_BLOCK, MAX_BLOCK, CELLS = FF_GRAIN, FF_MAX_BLOCK, FF_CELLS
# In the order of ff_report and ff_term.
REPORTS = ["none", "additive", "uniform"]
TERMS = ["linear", "quadratic", "curve"]


cdef bint power_of_two(int64_t n) noexcept:
    return n > 0 and n & (n - 1) == 0


cdef check_starts(const int64_t[::1] start, Py_ssize_t total, bint tables):
    cdef Py_ssize_t i
    if start.shape[0] == 0 or start[0] != 0 or start[start.shape[0] - 1] != total:
        raise ValueError(f"starts must run from 0 to {total}")
    for i in range(start.shape[0] - 1):
        size = start[i + 1] - start[i]
        if size < 1 or (tables and (size > 1 << 14 or not power_of_two(size))):
            raise ValueError(f"part {i} cannot have {size} entries")


def build_alias(const int64_t[::1] start not None, const double[::1] probabilities not None,
                const double[::1] outcomes not None):
    """Alias tables (cut, rest, values) for laws laid end to end, each of which sums to 1."""
    cdef Py_ssize_t total = probabilities.shape[0], table, first, slots
    check_starts(start, total, True)
    if outcomes.shape[0] != total or not np.all(np.asarray(probabilities) >= 0):
        raise ValueError("each outcome needs one probability, not negative")
    sizes = np.diff(start)
    result = np.empty(total, np.uint32), np.empty(total), np.empty(2 * total)
    cdef double[::1] share = probabilities * np.repeat(sizes, sizes)
    cdef int64_t[::1] order = np.empty(sizes.max(initial=1), np.int64)
    cdef uint32_t[::1] cut = result[0]
    cdef double[::1] rest = result[1], values = result[2]
    with nogil:
        for table in range(start.shape[0] - 1):
            first, slots = start[table], start[table + 1] - start[table]
            ff_build_alias(slots, &share[first], &outcomes[first], &order[0], &cut[first],
                           &rest[first], &values[2 * first])
    return result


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


cdef class Sampler:
    """A `fastfuse.simulation.law.Law`, checked and laid out for the kernels."""

    cdef ff_law law
    cdef tuple held

    def __cinit__(self, law):
        cdef const int64_t[::1] table_start = law.tables.start, curve_start = law.curves.start
        cdef const uint32_t[::1] cut = law.tables.cut
        cdef const double[::1] rest = law.tables.rest, values = law.tables.values
        cdef const double[:, ::1] sensors = law.sensors, pieces = law.curves.pieces
        cdef const double[::1] knots = np.ascontiguousarray(law.curves.pieces[:, 0])
        self.held = (table_start, curve_start, cut, rest, values, sensors, pieces, knots)
        self.law.report = <ff_report><int>REPORTS.index(law.report)
        self.law.term = <ff_term><int>TERMS.index(law.term)
        self.law.dof, self.law.waveform, self.law.block = law.dof, law.waveform, law.block

        check_starts(table_start, cut.shape[0], True)
        check_starts(curve_start, pieces.shape[0], False)
        if (
            rest.shape[0] != cut.shape[0]
            or values.shape[0] != 2 * cut.shape[0]
            or pieces.shape[1] != FF_PIECE
            or sensors.shape[1] * sizeof(double) != sizeof(ff_sensor)
            or (self.law.term == FF_CURVE and curve_start.shape[0] != sensors.shape[0] + 1)
        ):
            raise ValueError("the arrays of the law do not fit each other")
        if not (power_of_two(law.block) and FF_GRAIN <= law.block <= FF_MAX_BLOCK and law.dof > 0):
            raise ValueError(f"cannot draw blocks of {law.block} trials with dof {law.dof}")

        self.law.tables.count, self.law.tables.start = table_start.shape[0] - 1, &table_start[0]
        self.law.tables.cut, self.law.tables.rest = &cut[0], &rest[0]
        self.law.tables.values = &values[0]
        self.law.sensor_count = sensors.shape[0]
        self.law.sensors = <const ff_sensor *>&sensors[0, 0]
        self.law.curves.start, self.law.curves.knots = &curve_start[0], &knots[0]
        self.law.curves.pieces = &pieces[0, 0]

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
