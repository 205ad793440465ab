"""Per-sensor functions of r = q/(2Nσ⁴), kept as products of linear factors.

Every weight and every Gaussian moment has this form. As data, one definition serves both
plain evaluation and interval bounds, and its positive factors cannot cancel.
"""

from dataclasses import dataclass

import numpy as np

from fastfuse.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Factor:
    """offset + r, with a positive offset for each sensor. Equal only to itself."""

    offset: Floats


@dataclass(frozen=True)
class Rational:
    """scale · Π factorᵖᵒʷᵉʳ."""

    scale: Floats
    powers: dict[Factor, int]

    def times(self, scale: Floats | float, *factors: Factor) -> "Rational":
        """This function multiplied by a constant and some factors."""
        powers = dict(self.powers)
        for factor in factors:
            powers[factor] = powers.get(factor, 0) + 1
        return Rational(self.scale * scale, {f: p for f, p in powers.items() if p})

    def squared(self) -> "Rational":
        """This function times itself."""
        return Rational(self.scale * self.scale, {f: 2 * p for f, p in self.powers.items()})

    def __call__(self, r: Floats) -> Floats:
        """The values at `r`, whose last axis runs over the sensors."""
        value = self.scale * np.ones_like(r)
        for factor, power in self.powers.items():
            for _ in range(abs(power)):
                value = value * (factor.offset + r) if power > 0 else value / (factor.offset + r)
        return value
