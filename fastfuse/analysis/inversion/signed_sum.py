"""What the inversion asks of a sum of independent terms, and the sum that has a closed form.

Only upper tails are worked out. A lower tail of S is an upper tail of −S, so a sum has a sign.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from fastfuse.laws.law import ChiSquare
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.threads import yield_if_stopped
from fastfuse.numerics.tilting import Cumulants

# Under a constant bound on |φ|, the rest of a Fourier series, Σ|φ|/(πk), diverges. So where φ has
# died out the series is read as Vaaler's of the degree n = 1e14, whose gap is within rounding. Its
# terms from some frequency on then add at most 2 + ln(n)/π times a bound on |φ| there.
REST_OF_SERIES = 13.0
ROUNDING_ERROR = 2e-14  # that summing a series adds to a tilted mean

_PAIRS_AT_ONCE = 1 << 16  # of a term and a frequency, so that they stay in the cache
_WORK_OF_A_PAIR = 100.0  # its logarithm and arctangent, in complex multiplications


@dataclass(frozen=True)
class Spectrum:
    """The tilted characteristic function φ(ω) = E exp(iω(S − mean)), at ω = step, 2·step, ….

    The errors are those that it leaves in a tilted mean, such as the tail's.

    Attributes:
        values: [(real, imaginary), frequency].
        left_out: The share of the tilted law that it misses.
        truncation_error: A bound on what the frequencies after the last would add.
        quadrature_error: What quadrature and rounding can add.
        fit_error: How far the fits of the terms may have moved S.
        work: The complex multiplications that it took.
    """

    values: Floats
    mean: float
    left_out: float
    truncation_error: float
    quadrature_error: float
    fit_error: float
    work: float


def real_and_imaginary(values: NDArray[np.complex128]) -> Floats:
    """Complex numbers as two rows, which is how the native code holds them."""
    return np.array([values.real, values.imag])


class SignedSum:
    """The law of S or of −S, as far as it matters for one upper tail.

    Attributes:
        least, greatest: The range of its values.
        valid_below: Its terms are capped in a way that changes no tail below this level.
        left_out: The probability of the reports that it lacks.
        pole: The θ from which E exp(θ·S) is infinite.
        has_density: Whether some term has a continuous part, so that φ may die out. The sum can
            have atoms too.
    """

    least, greatest = -math.inf, math.inf
    valid_below = pole = math.inf
    left_out, has_density = 0.0, True

    def cumulants(self, theta: float) -> Cumulants:
        """Those of the law tilted by θ."""
        raise NotImplementedError

    def spectrum(self, theta: float, step: float, count: int, negligible: float) -> Spectrum:
        """φ at `count` frequencies. It may miss a `negligible` share of the tilted law."""
        raise NotImplementedError

    @cached_property
    def atoms(self) -> list[tuple[Floats, Floats]]:
        """Each term's atoms, as values and ln of their probabilities. Empty if a term has none."""
        return []


class ChiSquareSum(SignedSum):
    """Σ a·χ²(ν, λ), with scales a of one sign.

    K(θ) = Σ θaλ/(1 − 2θa) − (ν/2)·ln(1 − 2θa). Tilting keeps the family, and divides a and λ by
    1 − 2θa.
    """

    def __init__(self, terms: ChiSquare) -> None:
        self.terms = terms
        if terms.scale[0] > 0:
            self.pole = 0.5 / terms.scale.max()
        else:
            self.greatest = 0.0

    def _tilted(self, theta: float) -> ChiSquare:
        scale, dof, noncentrality = self.terms
        growth = 1 / (1 - 2 * theta * scale)
        return ChiSquare(scale * growth, dof, noncentrality * growth)

    def cumulants(self, theta: float) -> Cumulants:
        (scale, dof, noncentrality), untilted = self._tilted(theta), self.terms.scale
        log_mgf = theta * (untilted @ noncentrality) - dof @ np.log1p(-2 * theta * untilted) / 2
        mean, variance = scale @ (dof + noncentrality), 2 * scale**2 @ (dof + 2 * noncentrality)
        return Cumulants(theta, float(log_mgf), float(mean), math.sqrt(variance))

    def spectrum(self, theta: float, step: float, count: int, negligible: float) -> Spectrum:
        """With u = 2aω and s = u²/(1 + u²), a term that is measured from its mean has

        ln φ = −(ν/4)·ln(1 + u²) − λs/2 + i·[(ν/2)(arctan u − u) − λus/2].
        """
        (scale, dof, noncentrality), logs = self._tilted(theta), np.zeros(count, complex)
        batch = max(_PAIRS_AT_ONCE // count, 1)
        for start in range(0, scale.size, batch):
            yield_if_stopped()
            some = slice(start, start + batch)
            u = 2 * step * np.outer(scale[some], np.arange(1, count + 1))
            s = u * u / (1 + u * u)
            logs.real -= dof[some] @ np.log1p(u * u) / 4 + noncentrality[some] @ s / 2
            logs.imag += dof[some] @ (np.arctan(u) - u) / 2 - noncentrality[some] @ (u * s) / 2
        mean = float(scale @ (dof + noncentrality))
        return Spectrum(
            real_and_imaginary(np.exp(logs)),
            mean,
            left_out=0.0,
            truncation_error=REST_OF_SERIES * math.exp(logs[-1].real),  # |φ| only falls
            quadrature_error=ROUNDING_ERROR,
            fit_error=4e-16 * abs(mean),  # two roundings of the mean
            work=_WORK_OF_A_PAIR * count * scale.size,
        )
