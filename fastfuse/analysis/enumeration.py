"""Every value of a discrete S with its probability, where they are few or evenly spaced."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from fastfuse.analysis.atoms import MERGED, ZERO, SortedAtoms
from fastfuse.analysis.lattice import Lattice
from fastfuse.analysis.solver import EXTRA_FACTORS, Crossing, Solver
from fastfuse.laws.cases import Cases
from fastfuse.laws.law import RAREST
from fastfuse.laws.system import System
from fastfuse.laws.term_laws import listed_atoms
from fastfuse.numerics.arrays import TINY, Floats, Ints
from fastfuse.numerics.bounds import Tails

_MAX_CODES = 1 << 17  # over all kinds of sensor
_FEW_CODES = 16  # a sensor with no higher code has all listed, without asking which are likely
# The values in the two halves of S. A tail costs one search of the large half for each value of
# the small one, and at these sizes takes under a millisecond. The large half may be larger while
# the product stays within `_MAX_SUMS`.
_MAX_SMALL, _MAX_LARGE = 1 << 12, 1 << 15
_MAX_SUMS = 1 << 22  # that are held at once, while a half is put together: 32 MB
_PAIRS_AT_ONCE = 1 << 18  # of a level and a value of the small half
_RATES_AT_ONCE = 64
_MASSES_AT_ONCE = 1 << 17  # of the values of a sum in several cases, so that they stay in the cache
_CLOSE = 1e-10  # how near to a value of S a close threshold lies, as a share of the size of S


class Listed(Solver):
    """S as the sum of two listed halves, whose values are multiplied out only if they are few.

    P(S > t) = Σ P(small = x)·P(large > t − x), over the values x of the small half.

    Args:
        relative_error, absolute_error: Those of a probability.
        least_gap: How close to a listed value of S one that is not listed may lie. A threshold
            stays within half of it, so that it steps over none.
    """

    def __init__(
        self,
        small: SortedAtoms,
        large: SortedAtoms,
        relative_error: float,
        absolute_error: float,
        least_gap: float = math.inf,
    ) -> None:
        # One list serves a search for a rate at once, but costs more for each further case.
        if small is not ZERO and small.values.size * large.mass.size <= _MAX_SMALL:
            small, large = ZERO, large.plus(small)
        self.small, self.large, self.errors = small, large, (relative_error, absolute_error)
        self.least, self.greatest = small.values[[0, -1]] + large.values[[0, -1]]
        size = sum(np.abs(half.values).max() for half in (small, large))
        self.rounding = max(4 * MERGED * size, TINY)  # sums that are closer than this are one value
        span = self.greatest - self.least or abs(self.greatest) or 1.0
        self.least_gap = min(max(least_gap, _CLOSE * (size or 1.0)), span)

    def _above_and_below(self, level: Floats) -> Floats:
        small = self.small.values.size * self.large.mass.shape[1]
        batch = max(_PAIRS_AT_ONCE // small, 1)
        parts = []
        for start in range(0, level.size, batch):
            tails = self.large.tails(level[start : start + batch, None] - self.small.values)
            parts.append([np.einsum("lsc,sc->cl", tail, self.small.mass) for tail in tails])
        return np.concatenate(parts, axis=2).reshape(2, -1)

    def tails(self, threshold: Floats) -> Tails:
        above, below = self._above_and_below(threshold)
        return Tails.within(above, below, *self.errors)

    def _neighbours(self, level: Floats) -> tuple[Floats, Floats]:
        """The greatest value of S that is not above each level, and the least that is."""
        before, after = self.large.neighbours(level[:, None] - self.small.values)
        return (before + self.small.values).max(axis=1), (after + self.small.values).min(axis=1)

    def _least_keeping_to(self, rates: Floats) -> tuple[Floats, Floats]:
        """The least value v of S with P(S > v) ≤ rate, between two numbers within rounding."""
        if self.small is ZERO:
            value = self.large.values[np.searchsorted(-self.large.mass_from[1:, 0], -rates)]
            return value, value
        # A bisection whose ends move on to values of S, so that it ends after few steps.
        low, high = np.full(rates.size, self.least), np.full(rates.size, self.greatest)
        while (searching := high - low > self.rounding).any():
            middle = (low + high) / 2
            keeps = self._above_and_below(middle)[0] <= rates
            before, after = self._neighbours(middle)
            low = np.where(searching & ~keeps, after, low)
            high = np.where(searching & keeps, before, high)
        return low, high

    def crossing(self, rates: Floats, randomize: bool) -> Crossing:
        """The thresholds lie in the middle of the gaps on both sides of a value."""
        threshold, lower = np.empty((2, rates.size))
        for start in range(0, rates.size, _RATES_AT_ONCE):
            some = slice(start, start + _RATES_AT_ONCE)
            low, high = self._least_keeping_to(rates[some])
            before = np.maximum(self._neighbours(low - self.rounding)[0], low - self.least_gap)
            after = np.minimum(self._neighbours(high + self.rounding)[1], high + self.least_gap)
            threshold[some], lower[some] = (high + after) / 2, (before + low) / 2
        return Crossing(threshold, lower)


class _InBlocks(Solver):
    """More cases than memory holds at once. `listed` gives the solver of a slice of them."""

    def __init__(self, listed: Callable[[slice], Listed], cases: int, size: int) -> None:
        self._listed = listed
        self._blocks = [slice(first, first + size) for first in range(0, cases, size)]

    def tails(self, threshold: Floats) -> Tails:
        return Tails.joined([self._listed(block).tails(threshold) for block in self._blocks])


class _Halves(NamedTuple):
    """The kinds of sensor in the small and in the large half, and the most sums of the large."""

    small: list[int]
    large: list[int]
    size: int


def _split(sizes: list[int], copies: Ints) -> _Halves | None:
    """The two halves, or None if they are too large.

    c equal sensors with s values each give at most C(s + c − 1, c) sums, one for each multiset.
    """
    log_sums = [
        math.lgamma(s + c) - math.lgamma(s) - math.lgamma(c + 1)
        for s, c in zip(sizes, copies.tolist(), strict=True)
    ]
    if sum(log_sums) > math.log(_MAX_SMALL * _MAX_LARGE):
        return None
    halves: tuple[list[int], list[int]] = [], []
    sums = [1.0, 1.0]
    for kind in sorted(range(len(sizes)), key=lambda kind: -log_sums[kind]):
        half = int(sums[1] < sums[0])  # the largest kind that is left goes to the smaller half
        halves[half].append(kind)
        sums[half] *= math.exp(log_sums[kind])
        if sums[half] * copies[kind] > _MAX_SUMS:
            return None
    small, large = sorted(round(count) for count in sums)
    if small > _MAX_SMALL or (large > _MAX_LARGE and small * large > _MAX_SUMS):
        return None
    return _Halves(*(halves if sums[0] < sums[1] else halves[::-1]), large)


def _lists_every_code(system: System) -> bool:
    law = system.laws[0]
    return not law.smooth or law.greatest[system.active].max(initial=0) <= _FEW_CODES


def _codes_to_list(cases: Cases, sensors: Ints) -> tuple[Floats, Floats]:
    """The first and the last code that either hypothesis gives. H0's thresholds heed H1's too."""
    null, signal = cases.system.laws
    if _lists_every_code(cases.system):
        return null.least[sensors], null.greatest[sensors]
    other, own = (signal, sensors) if cases.law is null else (cases.law, cases.of(sensors).ravel())
    ends = np.hstack([null.support(sensors, RAREST), other.support(own, RAREST)])
    first, last = ends.reshape(2, -1, sensors.size)
    return first.min(axis=0), last.max(axis=0)


def _may_add_values(system: System, other: System) -> bool:
    """Whether the same terms in another system may have sums that are not listed for this one."""
    ours, theirs = ((each.laws[0].missing > 0, each.link.audible) for each in (system, other))
    return not (_lists_every_code(system) and np.array_equal(ours, theirs))


def _atoms(cases: Cases, first: Floats, last: Floats) -> tuple[Ints, Floats, Floats]:
    """The kinds and the values of the terms' atoms, and their probabilities [atom, case]."""
    sensors, count = cases.of(cases.kinds.sensors), cases.count
    atoms = listed_atoms(
        cases.system, sensors.ravel(), cases.law, np.tile(first, count), np.tile(last, count)
    )
    # The same reports can go missing in every case, so each has the same atoms.
    by_case = atoms.owner.argsort(kind="stable").reshape(count, -1)
    return atoms.owner[by_case[0]], atoms.value[by_case[0]], atoms.mass[by_case.T]


def listed(cases: Cases, used_in: System | None = None) -> Solver | None:
    """The whole law of S, or None where that is continuous or too much work.

    `used_in` is the system in which its thresholds will be used, if that is another.
    """
    system, law, count = cases.system, cases.law, cases.system.active.size
    errors = law.relative_error * (count + EXTRA_FACTORS), law.absolute_error * count
    least_gap = 0.0 if used_in and _may_add_values(system, used_in) else math.inf
    if count == 0:
        return Listed(ZERO, SortedAtoms(ZERO.values, np.ones((1, cases.count))), 0, 0, least_gap)
    if not system.discrete:
        return None
    sensors, copies = cases.kinds
    may_miss = law.missing[cases.of(sensors)] > 0
    first, last = _codes_to_list(cases, sensors)
    sizes = (last - first + 1).astype(np.int64)
    if sizes.sum() > _MAX_CODES or (may_miss != may_miss[0]).any():
        return None
    halves = _split((sizes + may_miss[0]).tolist(), copies)
    if not halves and system.term.shape == "curve" and sizes.sum() > 2:
        return None  # three values of a likelihood ratio lie on no lattice
    owner, values, mass = _atoms(cases, first, last)
    lattice = Lattice.of(owner, values, copies)
    if not (method := lattice or halves):
        return None

    def sum_of(kinds: list[int], some: slice) -> SortedAtoms:
        total = ZERO
        for kind in kinds:
            term = SortedAtoms(values[owner == kind], mass[owner == kind, some])
            total = reduce(SortedAtoms.plus, [term] * int(copies[kind]), total)
        return total

    def solver(some: slice) -> Listed:
        if isinstance(method, Lattice):
            return Listed(ZERO, method.sum_of(mass[:, some]), *errors, min(least_gap, method.step))
        return Listed(sum_of(method.small, some), sum_of(method.large, some), *errors, least_gap)

    at_once = max(_MASSES_AT_ONCE // method.size, 1)
    return solver(slice(None)) if cases.count == 1 else _InBlocks(solver, cases.count, at_once)
