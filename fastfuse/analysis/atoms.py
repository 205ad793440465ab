"""A discrete law as a sorted list of its values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastfuse.laws.system import TIE
from fastfuse.numerics.arrays import Floats

# Values closer than this share of the largest are merged. Such values differ by rounding, which is
# far less still. It is well under `TIE`, the margin by which a threshold is kept clear of a value.
MERGED = TIE / 16


def _running_totals(mass: Floats) -> Floats:
    totals = np.zeros((len(mass) + 1, mass.shape[1]))
    mass.cumsum(axis=0, out=totals[1:])
    return totals


@dataclass(frozen=True)
class SortedAtoms:
    """Rising values, and their probabilities [value, case] in one case or in several."""

    values: Floats
    mass: Floats

    @classmethod
    def merged(cls, values: Floats, mass: Floats) -> "SortedAtoms":
        """Sort values, and join those that differ by rounding alone."""
        order = np.argsort(values, kind="stable")
        values, mass = values[order], mass.take(order, axis=0)
        apart = values[1:] - values[:-1] > MERGED * max(-values[0], values[-1])
        if apart.all():
            return cls(values, mass)
        first = np.append(True, apart).nonzero()[0]
        return cls(values[first], np.add.reduceat(mass, first))

    def plus(self, other: "SortedAtoms") -> "SortedAtoms":
        """The law of the sum with an independent variable."""
        sums, mass = other.values[:, None] + self.values, other.mass[:, None] * self.mass
        return self.merged(sums.ravel(), mass.reshape(sums.size, -1))

    @cached_property
    def mass_from(self) -> Floats:
        """The probability from each value on, and then 0. Summed from the top, it stays precise."""
        return _running_totals(self.mass[::-1])[::-1]

    @cached_property
    def mass_before(self) -> Floats:
        """The probability below each value, and then the total."""
        return _running_totals(self.mass)

    def tails(self, level: Floats) -> tuple[Floats, Floats]:
        """The probability above each level, and that not above it, with the cases last."""
        index = np.searchsorted(self.values, level, side="right")
        return self.mass_from[index], self.mass_before[index]

    def neighbours(self, level: Floats) -> tuple[Floats, Floats]:
        """The greatest value that is not above each level, and the least that is. Or else ∓∞."""
        index = np.searchsorted(self.values, level, side="right")
        return self._with_ends[index], self._with_ends[index + 1]

    @cached_property
    def _with_ends(self) -> Floats:
        return np.concatenate([[-np.inf], self.values, [np.inf]])


ZERO = SortedAtoms(np.zeros(1), np.ones((1, 1)))  # the sum of no terms
