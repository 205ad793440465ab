"""Every value of a discrete S with its probability, where they are few or evenly spaced."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from fastfuse.laws.ragged import ranges, starts
from fastfuse.laws.statistic import TIE, Statistic
from fastfuse.model.checks import Floats, Ints

_TINY = 1e-280  # probability below which a sensor's codes may be left out
_MAX_CODES = 1 << 17  # over all kinds of sensor
_MAX_SORTED = 1 << 22  # values, over all the steps of an enumeration
_MAX_SPACED = 2e10  # products, in adding evenly spaced laws
_ROUNDING = 1e-11  # relative error of a sensor's cell probabilities, with room to spare


@dataclass(frozen=True)
class Atoms:
    """Increasing values, and a row of probabilities for each hypothesis."""

    values: Floats
    mass: Floats

    @classmethod
    def merged(cls, values: Floats, mass: Floats, tie: float) -> "Atoms":
        """Sort values, and join those that differ by rounding alone."""
        order = np.argsort(values, kind="stable")
        first = np.flatnonzero(np.diff(values[order], prepend=-np.inf) > tie)
        return cls(values[order[first]], np.add.reduceat(mass[:, order], first, axis=1))

    def thresholds(self, pfa: Floats) -> Floats:
        """For each rate, the middle of the lowest gap between values that keeps to it."""
        above = np.r_[np.cumsum(self.mass[0, ::-1])[::-1], 0]
        index = np.maximum(np.searchsorted(-above, -pfa), 1)
        last = self.values[-1]
        values = np.r_[self.values, last + (last - self.values[0] or abs(last) or 1)]
        return np.asarray((values[index - 1] + values[index]) / 2)

    def rates(self, threshold: Floats, hypothesis: int, sensors: int) -> tuple[Floats, Floats]:
        """P(S > threshold) and its complement, as rows low, estimate and high."""
        mass, index = self.mass[hypothesis], np.searchsorted(self.values, threshold, side="right")
        slack = _ROUNDING * (sensors + 10) * np.array([[-1], [0], [1]])
        above, below = (
            np.r_[np.cumsum(mass[::-1])[::-1], 0][index],
            np.r_[0, np.cumsum(mass)][index],
        )
        above, below = (
            np.clip(np.where(tail < 0.5, tail * (1 + slack), 1 - other * (1 - slack)), 0, 1)
            for tail, other in ((above, below), (below, above))
        )
        return above, below


def _sorted_work(sizes: list[int], copies: Ints) -> float:
    """A bound on the values to sort. Equal sensors give each multiset of codes one value."""
    count, work = 1.0, 0.0
    for size, repeats in zip(sizes, copies, strict=True):
        for taken in range(1, repeats + 1):
            work, count = work + count * size, count * (size + taken - 1) / taken
            if work > _MAX_SORTED:
                return np.inf
    return work


def _common_step(gaps: Floats, tie: float) -> float:
    """The greatest step that all gaps are multiples of, if it is a fair share of the least."""
    gaps = gaps[gaps > tie]
    for parts in range(1, 17):
        multiples = np.round(gaps * parts / gaps.min())
        step = gaps.max() / multiples.max()
        if np.abs(gaps - multiples * step).max() <= tie:
            return float(step)
    return 0.0


def _add_spaced(laws: list[Atoms], copies: Ints, step: float) -> Atoms | None:
    """Direct convolution adds only positive numbers, and so keeps the smallest tails."""
    points = [np.round((law.values - law.values[0]) / step).astype(np.int64) for law in laws]
    lengths = np.array([point[-1] + 1.0 for point in points])
    # Masses underflow 38 standard deviations out, and no deviation is over half a length.
    if min(copies @ lengths, 38 * np.sqrt(copies @ lengths**2)) ** 2 > _MAX_SPACED:
        return None

    def add(parts: list[tuple[int, Floats]]) -> tuple[int, Floats]:
        if len(parts) == 1:
            return parts[0]
        (first, a), (second, b) = add(parts[::2]), add(parts[1::2])
        # Scaled up, products of tiny masses stay clear of the slow subnormal numbers.
        mass = np.convolve(a * 1e150, b * 1e150) * 1e-300
        kept = np.flatnonzero(mass > _TINY)
        return first + second + int(kept[0]), mass[kept[0] : kept[-1] + 1]

    mass = np.zeros((2, int(copies @ (lengths - 1)) + 1))
    for row in (0, 1):
        dense: list[tuple[int, Any]] = [
            (0, np.bincount(p, law.mass[row])) for p, law in zip(points, laws, strict=True)
        ]
        first, total = add([dense[kind] for kind in np.repeat(np.arange(len(laws)), copies)])
        mass[row, first : first + total.size] = total
    taken = np.flatnonzero(mass.any(axis=0))
    return Atoms(copies @ [law.values[0] for law in laws] + step * taken, mass[:, taken])


def enumerate_atoms(statistic: Statistic) -> Atoms | None:
    """The whole law of S, or None where that is continuous or too much work."""
    if statistic.active.size == 0:
        return Atoms(np.zeros(1), np.ones((2, 1)))
    if not statistic.discrete:
        return None
    sensors, copies = statistic.kinds()
    first, last = (
        statistic.laws[0].reach(sensors, _TINY, _TINY)[0],
        statistic.laws[1].reach(sensors, _TINY, _TINY)[1],
    )
    sizes = (last - first + 1).astype(np.int64)
    if sizes.sum() > _MAX_CODES:
        return None
    few = _sorted_work(sizes.tolist(), copies) <= _MAX_SORTED
    if statistic.term.shape == "curve" and not few:
        return None
    owner, code = ranges(first, last)
    values, ends = statistic.term.at(sensors[owner], code), starts(sizes)
    tie = TIE / 16 * np.abs(values).max()
    step = 0.0 if few else _common_step(np.abs(values - values[ends[owner]]), tie)
    if not (few or step):
        return None
    mass = np.exp([law.log_law(sensors[owner], code) for law in statistic.laws])
    laws = []
    for own in map(slice, ends[:-1], ends[1:]):
        possible = mass[:, own].any(axis=0)
        laws.append(Atoms.merged(values[own][possible], mass[:, own][:, possible], 0))
    if step:
        return _add_spaced(laws, copies, step)

    def add(a: Atoms, b: Atoms) -> Atoms:
        sums = (b.values[:, None] + a.values).ravel()
        products = (b.mass[:, :, None] * a.mass[:, None]).reshape(2, -1)
        return Atoms.merged(sums, products, TIE / 16 * np.abs(sums).max())

    return reduce(add, (laws[kind] for kind in np.repeat(np.arange(len(laws)), copies)))
