"""`Law`: the distribution of what each sensor has, at any stage of its report."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from fastfuse.numerics.arrays import Bools, Floats, Ints
from fastfuse.numerics.quadrature import log_complement, log_integral
from fastfuse.numerics.roots import crossing

# The least tail that anything asks for. Products of a few factors with it are still doubles.
RAREST = 1e-280
_HUGE = 1e300  # stands for infinity where that would give NaN
_QUANTILE_TOLERANCE = 1e-11  # of the log odds


class TailSizes(NamedTuple):
    """The probabilities that may be left out at the low and at the high end of a law."""

    low: float
    high: float


class ChiSquare(NamedTuple):
    """The law scale·χ²(dof, noncentrality), with an entry for each sensor."""

    scale: Floats
    dof: Floats
    noncentrality: Floats


class Law:
    """The law of one outcome for each sensor, under one hypothesis.

    With the probability `missing` there is nothing. Otherwise the outcome is a real number with a
    density or, at a `discrete` sensor, a whole number called a code. An outcome stands for a
    `value`, such as the midpoint of a quantizer's cell. An observation's outcomes are its values.

    Methods take an array of sensor indices that broadcasts against their other arguments. All are
    conditional on there being an outcome. A kind supplies `logpdf` and `support`, and the rest
    follow. It overrides those for which it has a closed form. The default tails, intervals and
    quantiles integrate a density, so they serve continuous outcomes only.

    Attributes:
        traits: Columns that are equal for sensors with equal laws, so that work is done once.
        least, greatest: The ends of the possible outcomes.
        relative_error, absolute_error: What a probability may be off by.
        roughness: How far `logpdf` may step where the truth does not. No fit should follow that.
        smooth: Whether `logpdf` is a smooth function of the outcome, also between inner codes.
        linear_values: Whether values lie on a line through the outcomes, so that `outcome` exists.
        quick_tails: Whether `log_tails` is exact, and as cheap as the density.
    """

    relative_error, absolute_error = 1e-11, 0.0
    roughness = 0.0
    smooth = linear_values = True
    quick_tails = False

    def __init__(self, traits: list[Any]) -> None:
        """For a density on the whole line. The first of the `traits` has an entry a sensor."""
        sensors = len(traits[0])
        self.traits = traits
        self.missing: Floats = np.zeros(sensors)
        self.discrete: Bools = np.zeros(sensors, bool)
        self.least: Floats = np.full(sensors, -np.inf)
        self.greatest: Floats = -self.least

    def logpdf(self, sensor: Ints, outcome: Floats) -> Floats:
        """ln of the density, or of the probability of a code."""
        raise NotImplementedError

    def support(self, sensor: Ints, tail: float) -> tuple[Floats, Floats]:
        """Outcomes that leave less than `tail` below the first and above the second."""
        raise NotImplementedError

    def value(self, sensor: Ints, outcome: Floats) -> Floats:
        """The number that an outcome stands for."""
        return outcome

    def outcome(self, sensor: Ints, value: Floats) -> Floats:
        """The inverse of `value`, for a law with `linear_values`."""
        return value

    def chi_square(self) -> ChiSquare | None:
        """The parameters, if the values are scaled χ² variables. Engines have shortcuts for it."""
        return None

    def deepest_tails(self) -> TailSizes:
        """The smallest tails that `support` and `logpdf` can resolve."""
        deepest = max(RAREST, 2 * self.absolute_error)
        return TailSizes(deepest, deepest)

    def bulk(self, sensor: Ints) -> tuple[Floats, Floats]:
        """Roughly the middle of the outcomes, and their standard deviation."""
        low, high = self.support(sensor, 0.16)  # a normal's ±1 σ
        return (low + high) / 2, (high - low) / 2

    def can_list_codes(self) -> bool:
        """Whether the probabilities of a discrete sensor's codes are within the limits on work."""
        return True

    def traits_over(self, scale: Floats) -> list[Any]:
        """The `traits` of the values divided by each sensor's `scale`."""
        return [*self.traits, scale]

    def ends(self, sensor: Ints, tails: TailSizes) -> tuple[Floats, Floats]:
        """`support`, with a tail of its own for each end."""
        low, high = self.support(sensor, tails.low)
        if tails.high != tails.low:
            high = self.support(sensor, tails.high)[1]
        return low, high

    def knots(self, sensor: Ints, tails: TailSizes) -> list[Floats]:
        """The two `ends`, and then outcomes at which fits and integrals should start a piece.

        They belong wherever the density has a kink, a jump, or a peak that is narrow beside it all.
        """
        return [*self.ends(sensor, tails), *self.support(sensor, 0.1)]

    def log_tails(self, sensor: Ints, outcome: Floats) -> tuple[Floats, Floats]:
        """ln P(X ≤ outcome) and ln P(X > outcome), each to full relative precision.

        This default integrates the density.
        """
        sensor, outcome = np.broadcast_arrays(sensor, np.atleast_1d(outcome))
        own, point = sensor.ravel(), outcome.reshape(-1, 1)
        knots = np.column_stack(self.knots(own, self.deepest_tails()))
        low, high = knots[:, :1], knots[:, 1:2]
        point = np.clip(point, low, high)

        def log_mass(start: Floats, end: Floats) -> Floats:
            panels = np.clip(knots, start, end)
            logs = log_integral(lambda row, x: self.logpdf(own[row], x), panels)
            return np.minimum(logs, 0).reshape(outcome.shape)

        return log_mass(low, point), log_mass(point, high)

    def log_between(self, sensor: Ints, low: Floats, width: Floats) -> Floats:
        """ln P(low < X ≤ low + width). The width stands apart, since it may be below an ulp."""
        sensor, low, width = np.broadcast_arrays(sensor, np.atleast_1d(low), width)
        ends = np.stack([low, np.minimum(low + width, _HUGE)])
        # Neighbouring cells share an edge. As a complex number, a pair can go through `unique`.
        pairs, index = np.unique(sensor + 1j * ends, return_inverse=True)
        tails = self.log_tails(pairs.real.astype(np.int64), pairs.imag)
        below, above = (tail[index].reshape(ends.shape) for tail in tails)
        # Subtract within the nearer tail: 1 − cdf is 0 beyond 1e-16.
        larger, smaller = np.where(above[0] < below[0], above, below[::-1])
        log_ratio = np.minimum(smaller, larger) - np.maximum(larger, -_HUGE)
        return np.asarray(larger + log_complement(log_ratio))

    def search(
        self, excess: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float
    ) -> Floats:
        """The `crossing` of a rising function of the outcome, sought on the law's own scale."""
        return crossing(excess, low, high, tolerance)

    def _at_log_odds(self, sensor: Ints, log_odds: Floats, tail: float) -> Floats:
        """The x with ln(P(X > x)/P(X ≤ x)) = `log_odds`. Neither tail there is below `tail`."""

        def excess(outcome: Floats) -> Floats:
            below, above = self.log_tails(sensor, outcome)
            # The arcsinh tames the log odds far out, where they would slow the secant rule down.
            return np.asarray(np.arcsinh(below - above) + np.arcsinh(log_odds))

        return self.search(excess, *self.support(sensor, tail), _QUANTILE_TOLERANCE)

    def isf(self, sensor: Ints, chance: Floats) -> Floats:
        """The outcome that is exceeded with each probability."""
        sensor, chance = np.broadcast_arrays(sensor, chance)
        tail = float(np.minimum(chance, 1 - chance).min())
        return self._at_log_odds(sensor, np.log(chance) - np.log1p(-chance), tail)

    def at_score(self, sensor: Ints, score: Floats) -> Floats:
        """F⁻¹(Φ(score)): the outcome that has the same tails as a standard normal score."""
        sensor, score = np.broadcast_arrays(sensor, score)
        tail = float(np.exp(log_ndtr(-np.abs(score).max())))
        return self._at_log_odds(sensor, log_ndtr(-score) - log_ndtr(score), tail)


class Derived(Law):
    """What a stage makes of a `source` law. It starts with the source's attributes."""

    def __init__(self, source: Law, traits: list[Any]) -> None:
        self.source, self.traits = source, [*source.traits, *traits]
        self.missing, self.discrete = source.missing, source.discrete
        self.least, self.greatest = source.least, source.greatest
        self.relative_error, self.absolute_error = source.relative_error, source.absolute_error
        self.roughness = source.roughness

    def deepest_tails(self) -> TailSizes:
        return self.source.deepest_tails()

    def search(
        self, excess: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float
    ) -> Floats:
        return self.source.search(excess, low, high, tolerance)
