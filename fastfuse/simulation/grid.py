"""The histograms that trials are counted in. Their edges depend on no seed and no run length."""

from dataclasses import dataclass

import numpy as np

from fastfuse._ext.sampler import CELLS, Bins
from fastfuse.laws.statistic import TIE
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import starts

# Scaled weights are counted in whole parts of this many. Their sums are then exact, in any order.
WEIGHT_PARTS = 2.0**20

_CELL_KEYS = 1 << 16
_MAX_BINS = 1 << 18
_OUTLIER = 1e4  # distances between the quartiles
# The shares of H0 at which the pilot is read. Down to 0.1, each step is a seventh of the tail;
# further out it is half.
_TAILS = np.r_[0.998, 0.98, 0.94, 0.86 ** np.arange(1, 16), 0.1 / 2 ** np.arange(1, 14)]
# Bins to a step. 256 keep a bin under 0.3% of the tail, and 1024 do so at a square-root pole.
_DISCRETE_BINS, _CONTINUOUS_BINS = 256, 1024
# The centre is off the median by this irrational share of the scale, so no edge meets a lattice.
ASKEW = (3 - 5**0.5) / 2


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


def _offset(key: Ints) -> Floats:
    """The inverse of the native `keys_of`: the lowest (S − center)/unit with that key."""
    signed = key - CELLS // 2 * _CELL_KEYS
    octave, fraction = np.divmod(np.abs(signed), 32 * _CELL_KEYS)
    return np.asarray(np.sign(signed) * (np.ldexp(1 + fraction / (32 * _CELL_KEYS), octave) - 1))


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
    def of(cls, pilot: Floats, span: float, discrete: bool, heavy: bool = False) -> "FineGrid":
        """Bins that each hold a small share of the tail beyond them, judged from H0 trials.

        `span` is the scale of rare steps, which matters where the pilot shows none. Where the
        tail may be too `heavy` to have a deviation, outliers do not set the scale.
        """
        pilot = bulk = np.sort(pilot)
        low, median, high = pilot[[pilot.size // 4, pilot.size // 2, 3 * pilot.size // 4]]
        if heavy and high > low:
            bulk = np.minimum(pilot, median + _OUTLIER * (high - low))
        rounding = TIE * max(abs(bulk[0]), abs(bulk[-1]))
        unit = max(np.std(bulk - median) / 4, 1e-8 * span, 1e4 * rounding) or 1.0
        center = median + ASKEW * unit
        edges = center + unit * _offset(np.arange(CELLS + 1) * _CELL_KEYS)
        low, high = edges[:-1], edges[1:]

        tails = _TAILS[_TAILS * pilot.size >= 4]
        knots = pilot[((1 - tails) * pilot.size).astype(np.int64)]
        knots = knots[np.r_[True, np.diff(knots) > rounding]]
        steps = np.diff(knots) / (_DISCRETE_BINS if discrete else _CONTINUOUS_BINS)
        overlaps = (low[:, None] < knots[1:]) & (high[:, None] > knots[:-1])
        width = np.where(overlaps, steps, np.inf).min(axis=1, initial=np.inf)
        # Past the pilot, a tail of 1e-12 lies within 16 times its reach even for squared energies.
        beyond, reach = low - knots[-1], knots[-1] - knots[0]
        finest = steps[-3:].mean() if steps.size else np.inf
        outer = np.maximum(finest, beyond / np.where(beyond < 16 * reach, 4096, 64))
        width = np.where(high > knots[-1], np.minimum(width, outer), width)
        width = np.where(beyond > 256 * reach, np.inf, width)

        wanted = np.maximum((high - low) / width, np.where(high > knots[0], 4, 1))
        most = _CELL_KEYS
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
        within = -((first[cell] - index) * _CELL_KEYS // self.cell_bins[cell])  # rounded up
        return self.center + self.unit * _offset(cell * _CELL_KEYS + within)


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
