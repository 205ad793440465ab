"""What the inversion asks of a sum of independent terms, and the sum that has a closed form."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.threads import yield_if_stopped

# Where φ has died out, Vaaler's n is taken as 1e14. All terms from some frequency on then add at
# most 2 + ln(n)/π times a bound on |φ| there.
UNSEEN = 13.0


@dataclass(frozen=True)
class Spectrum:
    """`values[:, k − 1]` is the tilted E exp(ik·step·(S − mean)), real and imaginary.

    Attributes:
        left_out: The share of the tilted law that it misses.
        unseen: A bound on what the frequencies after the last add to a tilted mean.
        blur: How far the fits may have moved S.
        work: The complex multiplications that it took.
        error: What quadrature and rounding can add to a tilted mean.
    """

    values: Floats
    mean: float
    left_out: float
    unseen: float
    blur: float
    work: float
    error: float = 2e-14


def split(values: NDArray[np.complex128]) -> Floats:
    """Rows of the real and the imaginary parts."""
    return np.array([values.real, values.imag])


class Part:
    """The law of ±S, as far as it matters for one tail.

    Attributes:
        floor, top: Its least and its greatest value.
        ceiling: Terms are capped in a way that changes no tail below this.
        lost: The probability that was left out.
        pole: The θ from which E exp(θ·S) is infinite.
        smooth: Whether it has a density, so that few frequencies may do.
    """

    top = ceiling = pole = math.inf
    floor, lost, smooth = -math.inf, 0.0, True

    def cumulants(self, theta: float) -> tuple[float, float, float]:
        """ln E exp(θ·S), and the mean and the variance of S when tilted by it."""
        raise NotImplementedError

    def spectrum(self, theta: float, step: float, count: int, drop: float) -> Spectrum:
        """At `count` frequencies. It may miss about `drop` of the tilted law."""
        raise NotImplementedError

    @cached_property
    def atoms(self) -> list[Floats]:
        """For each term, rows of a value and ln of its probability; or nothing, if one has none."""
        return []


class ChiSquares(Part):
    """Σ scale·χ²(dof, noncentrality), in closed form."""

    def __init__(self, scale: Floats, dof: Floats, noncentrality: Floats) -> None:
        self.scale, self.dof, self.noncentrality = scale, dof, noncentrality
        self.top, self.pole = (math.inf, 0.5 / scale.max()) if scale[0] > 0 else (0.0, math.inf)

    def _tilted(self, theta: float) -> tuple[Floats, Floats]:
        """The scales and noncentralities of the tilted law, which is of the same family."""
        growth = 1 / (1 - 2 * theta * self.scale)
        return self.scale * growth, self.noncentrality * growth

    def cumulants(self, theta: float) -> tuple[float, float, float]:
        scale, nc = self._tilted(theta)
        value = theta * (self.scale @ nc) - self.dof @ np.log1p(-2 * theta * self.scale) / 2
        return (
            float(value),
            float(scale @ (self.dof + nc)),
            float(2 * scale**2 @ (self.dof + 2 * nc)),
        )

    def spectrum(self, theta: float, step: float, count: int, drop: float) -> Spectrum:
        (scale, nc), logs = self._tilted(theta), np.zeros(count, complex)
        batch = max(2**16 // count, 1)
        for part in (slice(first, first + batch) for first in range(0, scale.size, batch)):
            yield_if_stopped()
            u = 2 * step * np.outer(scale[part], np.arange(1, count + 1))
            share = u * u / (1 + u * u)
            logs.real -= self.dof[part] @ np.log1p(u * u) / 4 + nc[part] @ share / 2
            logs.imag += self.dof[part] @ (np.arctan(u) - u) / 2 - nc[part] @ (u * share) / 2
        mean = float(scale @ (self.dof + nc))
        work, unseen = 100.0 * count * scale.size, UNSEEN * math.exp(logs[-1].real)
        return Spectrum(split(np.exp(logs)), mean, 0, unseen, 4e-16 * abs(mean), work)
