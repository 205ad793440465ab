"""A discrete law as a sorted list of its values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastfuse.laws.system import TIE
from fastfuse.numerics.arrays import Floats

# Values closer than this share of the largest are merged. Such values differ by rounding, which is
# far less still. It is well under `TIE`, the margin by which a threshold is kept clear of a value.
MERGED = TIE / 16


@dataclass(frozen=True)
class SortedAtoms:
    """Rising values, and their probabilities."""

    values: Floats
    mass: Floats

    @classmethod
    def merged(cls, values: Floats, mass: Floats) -> "SortedAtoms":
        """Sort values, and join those that differ by rounding alone."""
        order = np.argsort(values, kind="stable")
        gaps = np.diff(values[order], prepend=-np.inf)
        first = np.flatnonzero(gaps > MERGED * np.abs(values).max())
        return cls(values[order[first]], np.add.reduceat(mass[order], first))

    def plus(self, other: "SortedAtoms") -> "SortedAtoms":
        """The law of the sum with an independent variable."""
        sums = other.values[:, None] + self.values
        return self.merged(sums.ravel(), np.outer(other.mass, self.mass).ravel())

    @cached_property
    def mass_from(self) -> Floats:
        """The probability from each value on, and then 0. Summed from the top, it stays precise."""
        return np.concatenate([self.mass[::-1].cumsum()[::-1], [0.0]])

    @cached_property
    def mass_before(self) -> Floats:
        """The probability below each value, and then the total."""
        return np.concatenate([[0.0], self.mass.cumsum()])

    def tails(self, level: Floats) -> tuple[Floats, Floats]:
        """The probability above each level, and that not above it."""
        index = np.searchsorted(self.values, level, side="right")
        return self.mass_from[index], self.mass_before[index]

    def neighbours(self, level: Floats) -> tuple[Floats, Floats]:
        """The greatest value that is not above each level, and the least that is. Or else ∓∞."""
        index = np.searchsorted(self.values, level, side="right")
        return self._with_ends[index], self._with_ends[index + 1]

    @cached_property
    def _with_ends(self) -> Floats:
        return np.concatenate([[-np.inf], self.values, [np.inf]])


ZERO = SortedAtoms(np.zeros(1), np.ones(1))  # the sum of no terms
NO_ATOMS = SortedAtoms(np.empty(0), np.empty(0))
