"""Every value of a discrete S with its probability, where they are few or evenly spaced."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fastfuse._ext.convolution import convolve
from fastfuse.laws.statistic import TIE, Statistic
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import least_of, ranges, starts

_TINY = 1e-280  # probability below which a sensor's codes may be left out
_MAX_CODES = 1 << 17  # over all kinds of sensor
_FEW, _MANY, _MOST = 1 << 12, 1 << 15, 1 << 22  # values: of the two halves of S, and of all
_MAX_SPACED = 1e9  # products, in adding evenly spaced laws
SIGNS = np.array([[-1], [0], [1]])  # of the rows low, estimate and high
_BEAM = 1 << 17  # likely values that are followed, over all the terms


@dataclass(frozen=True)
class Atoms:
    """Increasing values, and their probabilities."""

    values: Floats
    mass: Floats

    @classmethod
    def merged(cls, values: Floats, mass: Floats) -> "Atoms":
        """Sort values, and join those that differ by rounding alone."""
        order = np.argsort(values, kind="stable")
        tie = TIE / 16 * np.abs(values).max()
        first = np.flatnonzero(np.diff(values[order], prepend=-np.inf) > tie)
        return cls(values[order[first]], np.add.reduceat(mass[order], first))

    def plus(self, other: "Atoms") -> "Atoms":
        """The law of the sum with an independent one."""
        sums = other.values[:, None] + self.values
        return self.merged(sums.ravel(), np.outer(other.mass, self.mass).ravel())

    @cached_property
    def sums(self) -> Floats:
        """Rows: the probability from each value on, and that before it."""
        sums = np.zeros((2, self.mass.size + 1))
        sums[0, :-1], sums[1, 1:] = self.mass[::-1].cumsum()[::-1], self.mass.cumsum()
        return sums

    def tails(self, level: Floats) -> Floats:
        """Rows: the probability above each level, and that not above it."""
        return self.sums[:, np.searchsorted(self.values, level, side="right")]

    def neighbours(self, level: Floats) -> tuple[Floats, Floats]:
        """The greatest value that is not above each level, and the least that is."""
        index, padded = np.searchsorted(self.values, level, side="right"), self._padded
        return padded[index], padded[index + 1]

    @cached_property
    def _padded(self) -> Floats:
        return np.concatenate([[-np.inf], self.values, [np.inf]])


_ZERO, NOTHING = Atoms(np.zeros(1), np.ones(1)), Atoms(np.empty(0), np.empty(0))


def heaviest(terms: list[Floats], theta: float, log_total: float) -> Atoms:
    """The values of a sum that are likeliest when tilted, with part or all of their tilted share.

    A term is rows of a value and ln of its mass. `log_total` is ln E exp(θ·sum).
    """
    total, width = _ZERO, min(max(_BEAM // len(terms), 16), _FEW)
    for values, logs in (term.T for term in terms):
        logs = logs + theta * values
        likely = np.argsort(-logs)[:64]
        total = total.plus(Atoms(values[likely], np.exp(logs[likely] - logs.max())))
        kept, peak = np.sort(np.argsort(-total.mass)[:width]), total.mass.max()
        total = Atoms(total.values[kept], total.mass[kept] / peak)
        log_total -= logs.max() + math.log(peak)
    return Atoms(total.values, total.mass * math.exp(-log_total))


class Listed:
    """The law of S as the sum of two listed halves, which is never written out."""

    def __init__(self, small: Atoms, large: Atoms, error: float, lost: float) -> None:
        if small.values.size * large.values.size <= _FEW:
            small, large = _ZERO, large if small is _ZERO else large.plus(small)
        self.small, self.large, self.error, self.lost = small, large, error, lost
        self.ends = small.values[[0, -1]] + large.values[[0, -1]]
        self.tie = TIE / 16 * sum(np.abs(half.values).max() for half in (small, large))

    def _tails(self, level: Floats) -> Floats:
        batch = max(_MOST // 16 // self.small.values.size, 1)
        parts = (
            level[i : i + batch, None] - self.small.values for i in range(0, level.size, batch)
        )
        return np.hstack([self.large.tails(part) @ self.small.mass for part in parts])

    def _neighbours(self, level: Floats) -> tuple[Floats, Floats]:
        below, above = self.large.neighbours(level[:, None] - self.small.values)
        return (below + self.small.values).max(axis=1), (above + self.small.values).min(axis=1)

    def _beside(self, pfa: Floats) -> Floats:
        """The middles of the gaps after and before the least value whose tail keeps to a rate."""
        low, high = self.ends[:, None].repeat(pfa.size, axis=1)
        if self.small is _ZERO:
            index = np.searchsorted(-self.large.sums[0, 1:], -pfa)
            low = high = self.large.values[index]
        while (open_ := high - low > 4 * self.tie).any():
            middle = (low + high) / 2
            keeps, (before, after) = self._tails(middle)[0] <= pfa, self._neighbours(middle)
            low, high = np.where(open_ & ~keeps, after, low), np.where(open_ & keeps, before, high)
        span = self.ends[1] - self.ends[0] or abs(self.ends[1]) or 1
        before = np.maximum(self._neighbours(low - 4 * self.tie)[0], low - span)
        after = np.minimum(self._neighbours(high + 4 * self.tie)[1], high + span)
        return np.array([(high + after) / 2, (before + low) / 2])

    def thresholds(self, pfa: Floats, randomize: bool) -> tuple[Floats, Floats, Floats]:
        """As for `Solver`."""
        threshold, under = np.hstack(
            [self._beside(pfa[i : i + 64]) for i in range(0, pfa.size, 64)]
        )
        return threshold, under, self.rates(threshold)[1][0]

    def rates(self, threshold: Floats, movable: bool = False) -> tuple[Floats, Floats]:
        """As for `Solver`."""
        return threshold, bounded(self._tails(threshold), self.error, self.lost)


def bounded(tails: Floats, error: float, lost: float) -> Floats:
    """Both tails as rows low, estimate and high, each from the smaller, whose error is known."""
    near = tails[:, None] * (1 + error * SIGNS) + lost * SIGNS
    return np.asarray(np.clip(np.where(tails[:, None] < 0.5, near, 1 - near[::-1, ::-1]), 0, 1))


def _halves(sizes: list[int], copies: Ints) -> tuple[list[int], list[int]] | None:
    """The kinds in a smaller and a larger half. Equal sensors give each multiset one value."""
    logs = [
        math.lgamma(s + c) - math.lgamma(s) - math.lgamma(c + 1)
        for s, c in zip(sizes, copies.tolist(), strict=True)
    ]
    if sum(logs) > math.log(_FEW * _MANY):
        return None
    halves: tuple[list[int], list[int]] = [], []
    counts = [1.0, 1.0]
    for kind in sorted(range(len(logs)), key=lambda kind: -logs[kind]):
        half = int(counts[1] < counts[0])
        halves[half].append(kind)
        counts[half] *= math.exp(logs[kind])
        if counts[half] * copies[kind] > _MOST:
            return None
    if min(counts) > _FEW + 1 or (max(counts) > _MANY + 1 and math.prod(counts) > _MOST):
        return None
    return halves if counts[0] < counts[1] else (halves[1], halves[0])


def _common_step(gaps: Floats, tie: float) -> float:
    """The greatest step that all gaps are multiples of, if it is a fair share of the least."""
    if not (gaps := gaps[gaps > tie]).size:
        return 1.0
    steps = gaps.max() / np.rint(gaps.max() / gaps.min() * np.arange(1, 17))
    for some in (gaps[:: gaps.size // 16 + 1, None], gaps[:, None]):
        steps = steps[np.abs(some - np.rint(some / steps) * steps).max(axis=0) <= 4 * tie]
        if not steps.size:
            return 0.0
    return float(steps[0])


def _spaced(owner: Ints, values: Floats, mass: Floats, copies: Ints) -> Atoms | None:
    """The law of the sum by direct convolution, if the terms lie on one lattice."""
    least = least_of(owner, values, copies.size)
    if not (step := _common_step(gaps := values - least[owner], TIE / 16 * np.abs(values).max())):
        return None
    points, lengths = np.round(gaps / step), np.ones(copies.size)
    np.maximum.at(lengths, owner, points + 1)
    # Masses underflow 38 standard deviations out, and no deviation is over half a length.
    window = min(copies @ lengths, 38 * math.sqrt(copies @ lengths**2))
    if window * copies[owner].sum() > _MAX_SPACED * 4 or copies @ lengths > _MOST:
        return None
    first = starts(lengths)
    dense = np.bincount(first[owner] + points.astype(np.int64), mass, first[-1])
    total = convolve(
        dense[None].astype(np.float64), first, np.repeat(np.arange(copies.size), copies)
    )[0]
    taken = np.flatnonzero(total)
    return Atoms(copies @ least + step * taken, total[taken])


def listed(statistic: Statistic, hypothesis: int) -> Listed | None:
    """The whole law of S, or None where that is continuous or too much work."""
    law, count = statistic.laws[hypothesis], statistic.active.size
    errors = law.energy.error * (count + 10), law.energy.lost * count
    if count == 0:
        return Listed(_ZERO, _ZERO, 0, 0)
    if not statistic.discrete:
        return None
    sensors, copies = statistic.kinds()
    first, last = np.zeros(sensors.size), statistic.quantizer.top[sensors]
    if law.smooth and last.max() > 16:  # H0 also lists what only H1 gives, for its thresholds
        first = statistic.laws[0].reach(sensors, _TINY, _TINY)[0]
        last = np.maximum(*(each.reach(sensors, _TINY, _TINY)[1] for each in statistic.laws))
    loss, sizes = statistic.link.loss[sensors], (last - first + 1).astype(np.int64)
    if sizes.sum() > _MAX_CODES:
        return None
    halves = _halves((sizes + (loss > 0)).tolist(), copies)
    if not halves and statistic.term.shape == "curve" and sizes.sum() > 2:
        return None
    (owner, code), lossy = ranges(first, last), np.flatnonzero(loss)
    values = np.concatenate([statistic.term.at(sensors[owner], code), np.zeros(lossy.size)])
    mass = np.exp(law.log_law(sensors[owner], code)) * (1 - loss[owner])
    owner, mass = np.concatenate([owner, lossy]), np.concatenate([mass, loss[lossy]])
    if whole := _spaced(owner, values, mass, copies):
        return Listed(_ZERO, whole, *errors)
    if not halves:
        return None
    terms = [Atoms(values[owner == kind], mass[owner == kind]) for kind in range(copies.size)]
    small, large = (
        reduce(Atoms.plus, (terms[kind] for kind in half for _ in range(copies[kind])), _ZERO)
        for half in halves
    )
    return Listed(small, large, *errors)
