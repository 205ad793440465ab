"""Probabilities together with their lower and upper bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfuse.numerics.arrays import Floats

# Times an error, this is what to add to the rows low, estimate and high to allow for it.
OUTWARDS = np.array([[-1.0], [0.0], [1.0]])


@dataclass(frozen=True)
class Bounds:
    """Some probabilities. They are held as three `rows`, so that one operation serves all three."""

    rows: Floats

    @classmethod
    def of(cls, low: Any, estimate: Any, high: Any) -> "Bounds":
        """From three arrays of one length."""
        return cls(np.array([low, estimate, high]))

    @property
    def low(self) -> Floats:
        """The lower bounds."""
        return np.asarray(self.rows[0])

    @property
    def estimate(self) -> Floats:
        """The best estimates."""
        return np.asarray(self.rows[1])

    @property
    def high(self) -> Floats:
        """The upper bounds."""
        return np.asarray(self.rows[2])

    def take(self, index: Any) -> "Bounds":
        """Some of the probabilities."""
        return Bounds(self.rows[..., index])

    def complement(self) -> "Bounds":
        """1 − p. The bounds change places."""
        return Bounds(1 - self.rows[::-1])

    def widened(self, relative: Any, absolute: Any) -> "Bounds":
        """With a relative and an absolute error added on both sides, within 0 and 1."""
        return Bounds((self.rows * (1 + relative * OUTWARDS) + absolute * OUTWARDS).clip(0, 1))

    def where(self, keep: Any, other: "Bounds") -> "Bounds":
        """These probabilities where `keep` holds, and the other ones elsewhere."""
        return Bounds(np.where(keep, self.rows, other.rows))


@dataclass(frozen=True)
class Tails:
    """P(S > t) and P(S ≤ t) at some thresholds t.

    Both are kept, since one minus the other has no digits left below 1e-16.
    """

    above: Bounds
    below: Bounds

    @classmethod
    def within(cls, above: Floats, below: Floats, relative: float, absolute: float) -> "Tails":
        """From two estimates, of which the smaller is known to have at most these errors."""
        scale, shift = 1 + relative * OUTWARDS, absolute * OUTWARDS
        upper, lower = ((tail * scale + shift).clip(0, 1) for tail in (above, below))
        return cls(Bounds(upper), Bounds(lower)).from_smaller()

    @classmethod
    def joined(cls, parts: list["Tails"]) -> "Tails":
        """Several lists as one."""
        above, below = np.concatenate([[p.above.rows, p.below.rows] for p in parts], axis=-1)
        return cls(Bounds(above), Bounds(below))

    def from_smaller(self) -> "Tails":
        """With each tail above ½ worked out from the other one, which is the more precise."""
        above, below = self.above, self.below
        return Tails(
            above.where(above.estimate < 0.5, below.complement()),
            below.where(below.estimate < 0.5, above.complement()),
        )
