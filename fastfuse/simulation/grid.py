"""The histograms that trials are counted in. Their edges depend on no seed and no run length."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse._ext.sampler import CELLS, Bins
from fastfuse.laws.system import TIE
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import starts

# Scaled weights are counted in whole parts of this many. Their sums are then exact, in any order.
WEIGHT_PARTS = 2.0**20
# Edges are moved by this irrational share of their scale, so that none meets a lattice of values.
IRRATIONAL_SHARE = (3 - 5**0.5) / 2

# The native code gives a value a key: its cell, and 16 more bits for its place in that.
_KEYS_PER_CELL, _CELLS_PER_OCTAVE = 1 << 16, 32
_MAX_BINS = 1 << 18

# The scale of a fine grid is a quarter of the pilot's deviation. Where the pilot shows none, it is
# a share of the rare steps that S can take, and it is always far above rounding.
_SHARE_OF_STEPS, _ABOVE_ROUNDING = 1e-8, 1e4
_OUTLIER = 1e4  # times the distance between the quartiles
# The tails of H0 at which the pilot is read, if at least `_FEWEST_TRIALS` lie beyond them.
# Down to 0.1, each step between two is a seventh of the tail; further out it is half.
_TAILS = np.r_[0.998, 0.98, 0.94, 0.86 ** np.arange(1, 16), 0.1 / 2 ** np.arange(1, 14)]
_FEWEST_TRIALS = 4
# Bins to such a step. 256 keep a bin under 0.3% of the tail, and 1024 do so where the density has
# a pole, as the energy of one real sample has at 0.
_DISCRETE_BINS, _CONTINUOUS_BINS = 256, 1024
# Beyond the pilot, a bin is a share of its distance from it. A tail of 1e-12 lies within 16 times
# the pilot's range even for squared energies, so bins are fine up to there, and then coarse.
_NEAR, _NEAR_BINS, _FAR, _FAR_BINS = 16, 4096, 256, 64
_FEWEST_BINS = 4  # in a cell that is not below the pilot


@dataclass(frozen=True)
class ThresholdGrid:
    """Bin k holds the values above exactly k of the sorted thresholds."""

    thresholds: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the counts: [hypothesis, bin]."""
        return 2, self.thresholds.size + 1

    def native(self) -> Bins:
        """The layout for the kernels."""
        return Bins(thresholds=self.thresholds)


def _offset_of(key: Ints) -> Floats:
    """The lowest (S − center)/unit with each key: the inverse of `keys_of` in histogram.h.

    A key is the exponent and the leading bits of the float 1 + |offset|, with the offset's sign.
    """
    signed, per_octave = key - CELLS // 2 * _KEYS_PER_CELL, _CELLS_PER_OCTAVE * _KEYS_PER_CELL
    octave, fraction = np.divmod(np.abs(signed), per_octave)
    return np.asarray(np.sign(signed) * (np.ldexp(1 + fraction / per_octave, octave) - 1))


def _bin_widths(low: Floats, high: Floats, quantiles: Floats, discrete: bool) -> Floats:
    """How wide a bin may be in each cell from `low` to `high`, given the pilot's `quantiles`."""
    widths = np.diff(quantiles) / (_DISCRETE_BINS if discrete else _CONTINUOUS_BINS)
    overlaps = (low[:, None] < quantiles[1:]) & (high[:, None] > quantiles[:-1])
    within = np.where(overlaps, widths, np.inf).min(axis=1, initial=np.inf)

    distance, pilot_range = low - quantiles[-1], quantiles[-1] - quantiles[0]
    at_the_top = widths[-3:].mean() if widths.size else np.inf
    bins = np.where(distance < _NEAR * pilot_range, _NEAR_BINS, _FAR_BINS)
    beyond = np.maximum(at_the_top, distance / bins)
    width = np.where(high > quantiles[-1], np.minimum(within, beyond), within)
    return np.where(distance > _FAR * pilot_range, np.inf, width)


@dataclass(frozen=True)
class FineGrid:
    """Cells that widen with their distance from `center`, each cut into its own number of bins.

    The first and the last bin also take whatever lies outside.

    Attributes:
        laws: 3 where the H0 that a designer assumes is counted too, after H0 and H1.
        ties: Whether a randomised test may take any bin for one value of a discrete S.
    """

    center: float
    unit: float
    cell_bins: Ints
    laws: int = 2
    ties: bool = False

    @classmethod
    def of(
        cls, pilot: Floats, span: float, discrete: bool, heavy_tailed: bool = False
    ) -> "FineGrid":
        """Bins that each hold a small share of the tail beyond them, judged from H0 trials.

        `span` is the scale of rare steps, which matters where the pilot shows none. Where S may be
        too `heavy_tailed` to have a deviation, outliers do not set the scale.
        """
        pilot = bulk = np.sort(pilot)
        lower, median, upper = pilot[[pilot.size // 4, pilot.size // 2, 3 * pilot.size // 4]]
        if heavy_tailed and upper > lower:
            bulk = np.minimum(pilot, median + _OUTLIER * (upper - lower))
        rounding = TIE * max(abs(bulk[0]), abs(bulk[-1]))
        scales = np.std(bulk - median) / 4, _SHARE_OF_STEPS * span, _ABOVE_ROUNDING * rounding
        unit = max(scales) or 1.0
        center = median + IRRATIONAL_SHARE * unit
        edges = center + unit * _offset_of(np.arange(CELLS + 1) * _KEYS_PER_CELL)
        low, high = edges[:-1], edges[1:]

        tails = _TAILS[_TAILS * pilot.size >= _FEWEST_TRIALS]
        quantiles = pilot[((1 - tails) * pilot.size).astype(np.int64)]
        quantiles = quantiles[np.r_[True, np.diff(quantiles) > rounding]]
        wanted = (high - low) / _bin_widths(low, high, quantiles, discrete)
        wanted = np.maximum(wanted, np.where(high > quantiles[0], _FEWEST_BINS, 1))
        most = _KEYS_PER_CELL
        while (cell_bins := np.ceil(np.minimum(wanted, most))).sum() > _MAX_BINS:
            most //= 2
        return cls(float(center), float(unit), cell_bins.astype(np.int64))

    @property
    def size(self) -> int:
        """The number of bins."""
        return int(self.cell_bins.sum())

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the counts: [law, bin]."""
        return self.laws, self.size

    def native(self) -> Bins:
        """The layout for the kernels."""
        return Bins(cell_bins=self.cell_bins, center=self.center, scale=1 / self.unit)

    def edge(self, index: Ints) -> Floats:
        """The lower edge of each bin."""
        first = starts(self.cell_bins)
        cell = np.minimum(np.searchsorted(first, index, side="right") - 1, CELLS - 1)
        key = -((first[cell] - index) * _KEYS_PER_CELL // self.cell_bins[cell])  # rounded up
        return self.center + self.unit * _offset_of(cell * _KEYS_PER_CELL + key)


@dataclass(frozen=True)
class WeightedGrid:
    """For each operating point, a `ThresholdGrid` that sums importance weights and their squares.

    Attributes:
        edges: [point, edge].
        sides: [point, law]: 1 where the upper tail is weighed, −1 where the lower is.
        scales: [point, law]: what the weights are divided by.
        ties: As for `FineGrid`, whose laws these are.
        levels: For votes, the local threshold of each point.
    """

    edges: Floats
    sides: Ints
    scales: Floats
    ties: bool = False
    levels: Floats | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the sums: [point, law, power − 1, bin]."""
        return *self.sides.shape, 2, self.edges.shape[1] + 1


@dataclass(frozen=True)
class VoteGrid:
    """At each local threshold, the trials with fewer than k votes, and the others."""

    levels: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the counts: a row for each level under H0, and then for each under H1."""
        return 2 * self.levels.size, 2


Grid = ThresholdGrid | FineGrid
AnyGrid = Grid | WeightedGrid | VoteGrid


@dataclass(frozen=True)
class Tally:
    """The counts, on a grid, of the trials from `start` to `end`."""

    grid: AnyGrid
    counts: NDArray[Any]
    start: int
    end: int
