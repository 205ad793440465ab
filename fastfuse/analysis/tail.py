"""The tail of S from one tilted lattice: an estimate, and bounds. docs/exact.md derives them."""

import math
from dataclasses import dataclass

import numpy as np

from fastfuse._ext.slices import decayed_tails
from fastfuse.analysis.lattice import Errors, Lattice, Terms
from fastfuse.analysis.tilt import Tilt
from fastfuse.model.checks import Floats, Ints

# Lattice points over all terms, and in their sum. The least cost next to nothing, and the most
# hold a pass to a few seconds.
_LEAST, _MOST = (1 << 16, 1 << 16), (1 << 25, 1 << 22)
# So many terms have a smooth sum, which lets the others be rounded coarsely.
_SMOOTHERS = 48


@dataclass(frozen=True)
class _Margin:
    """Rounding moves S by more than `blur` with probability `risk`, whatever S is.

    Terms that are not counted in that move the tail by `smoothing` of Chernoff's bound at most.
    """

    blur: float
    risk: float
    smoothing: float = 0.0

    @classmethod
    def of(cls, errors: Errors, risk: float, extra: float, smoothing: float = 0.0) -> "_Margin":
        likely = np.sqrt(errors.squares * -np.log(risk) / 2)
        return cls(min(likely, errors.reach) + extra, risk * (likely < errors.reach), smoothing)


class Tail:
    """P(S > x), for x near the level that `tilt` aims at."""

    def __init__(
        self, tilt: Tilt, law: Lattice, margins: list[_Margin], widening: float, exhausted: bool
    ) -> None:
        """`widening` is the variance that coarse rounding added, which the estimate undoes."""
        self.tilt, self.law, self.margins, self.exhausted = tilt, law, margins, exhausted
        self.blur = min(margin.blur for margin in margins)
        rate = law.theta * law.step
        self._tails = np.r_[decayed_tails(law.mass, np.exp(-rate)), 0]
        tails = self._tails
        if (lag := int(2 * np.sqrt(widening) / law.step)) and 2 * lag < tails.size:
            bend = tails[2 * lag :] * np.exp(-rate * lag) + tails[: -2 * lag] * np.exp(rate * lag)
            tails = tails.copy()
            tails[lag:-lag] -= (bend - 2 * tails[lag:-lag]) * widening / (2 * (lag * law.step) ** 2)
        logs = np.log(np.maximum(tails, 1e-300)) + law.log_scale - rate * np.arange(tails.size)
        # The tail from point k on stands for that of S half a step before it.
        self._estimates = np.maximum.accumulate(np.exp(np.minimum(logs, 0))[::-1])[::-1]
        self._estimates[-1] = 0

    def _place(self, x: Floats) -> Floats:
        return np.clip((x - self.law.origin) / self.law.step, -1e15, 1e15)

    def _chernoff(self, place: Floats) -> Floats:
        exponent = self.law.log_scale - self.law.theta * self.law.step * place
        return np.asarray(np.exp(np.minimum(exponent, 300)))

    def estimate(self, x: Floats) -> Floats:
        """The tail at each x."""
        place = np.clip(self._place(x) + 0.5, 0, self._estimates.size - 1)
        index = np.minimum(place.astype(np.int64), self._estimates.size - 2)
        left, right = self._estimates[index], self._estimates[index + 1]
        return np.asarray(left + (right - left) * (place - index))

    def quantile(self, chance: Floats) -> Floats:
        """The least x at which the estimate has fallen to each `chance`."""
        index = np.maximum(np.searchsorted(-self._estimates, -chance), 1)
        left, right = self._estimates[index - 1], self._estimates[index]
        part = np.clip((left - chance) / np.maximum(left - right, 1e-300), 0, 1)
        return np.asarray(self.law.origin + (index - 1.5 + part) * self.law.step)

    def doubt(self, x: Floats, smoothing: float = 0.0) -> Floats:
        """How far the tail may be off through mass that was left out, or lost in the FFT."""
        tilted = self.law.errors.noise + self.tilt.lost_tilted + smoothing
        doubt = tilted * self._chernoff(self._place(x)) + self.tilt.lost
        return np.where(x < self.tilt.ceiling, doubt, 1.0)

    def _rounded(self, x: Floats) -> Floats:
        """The tail of the rounded sum."""
        index = np.clip(np.floor(self._place(x)) + 1, 0, self._tails.size - 1)
        return np.asarray(self._tails[index.astype(np.int64)] * self._chernoff(index))

    def _upper(self, x: Floats, margin: _Margin) -> Floats:
        near = x - margin.blur
        tail = self._rounded(near) + np.maximum(self.doubt(near, margin.smoothing), self.doubt(x))
        return np.minimum(tail * math.exp(self.law.errors.relative) / (1 - margin.risk), 1)

    def _lower(self, x: Floats, margin: _Margin) -> Floats:
        far = x + margin.blur
        tail = self._rounded(far) - self.doubt(x, margin.smoothing)
        # Sums further and further below x, that rounding lifts past `far`, until risk underflows.
        for k in range(5):
            tail -= margin.risk**4**k * self._upper(far - 2 ** (k + 1) * margin.blur, margin)
        return np.maximum(tail * math.exp(-self.law.errors.relative), 0)

    def bounds(self, x: Floats) -> tuple[Floats, Floats]:
        """Values that the tail lies between."""
        return (
            np.max([self._lower(x, margin) for margin in self.margins], axis=0),
            np.min([self._upper(x, margin) for margin in self.margins], axis=0),
        )


def _step_for(terms: Terms, copies: Ints, points: int, in_sum: int) -> float:
    """The least step that keeps to so many points, over these terms and in the whole sum."""
    spread = max(16 * np.sqrt(terms.tilt.copies @ terms.tilt.variance), terms.range.max())
    return float(max(terms.range[copies > 0].sum() / points, spread / in_sum, 1e-300))


def _roughness(law: Lattice) -> float:
    """The greatest slope of the untilted density, times exp(θx), in the scale of the tilted law."""
    rises = np.r_[law.mass, 0] - np.exp(law.theta * law.step) * np.r_[0, law.mass]
    return float(np.abs(rises).max() / law.step**2)


def rough_tail(terms: Terms) -> Tail:
    """A quick look, to find the level and how steep the tail is there."""
    tilt = terms.tilt
    deviation = math.sqrt(tilt.copies @ tilt.variance)
    if deviation**2 > _SMOOTHERS * tilt.variance.max():
        # The tilted sum of so many terms is about Gaussian.
        z, step = np.linspace(-8, 8, 1025), deviation / 64
        origin, mass = tilt.mean - 8 * deviation, np.exp(-z * z / 2)
        scale = tilt.log_bound + tilt.theta * (tilt.level - origin)
        law = Lattice(mass / mass.sum(), origin, step, tilt.theta, scale, Errors(0, 0, 0, 0, 0, 0))
        return Tail(tilt, law, [_Margin(step, 0)], 0, False)
    typical = math.sqrt(np.average(tilt.variance, weights=tilt.copies))
    step = max(typical / 8, terms.range.mean() / 1024)
    step = min(step, 0.1 / max(tilt.theta * np.sqrt(tilt.copies.sum()), 1e-300))
    law = terms.sum(tilt.copies, max(step, _step_for(terms, tilt.copies, *_MOST)))
    return Tail(tilt, law, [_Margin.of(law.errors, 0.1, law.errors.shift)], 0, False)


def fine_tail(terms: Terms, blur: float, rtol: float, smooth: bool = True) -> Tail:
    """A tail whose rounding moves S by about `blur`, or by the least that the caps allow."""
    tilt, risk = terms.tilt, min(rtol, 0.1) / 20
    fine = copies = tilt.copies
    if smooth and copies.sum() > 2 * _SMOOTHERS:
        order = np.argsort(-tilt.variance)
        wanted = max(_SMOOTHERS, copies.sum() // 32) - (np.cumsum(copies[order]) - copies[order])
        fine = np.clip(wanted[np.argsort(order)], 0, copies)
    steps = (1 + terms.smooth) @ fine
    share = 1.0 if fine is copies else 0.55  # of the tolerance; coarse rounding takes the rest
    step = share * blur / min(steps, np.sqrt(steps * -np.log(risk) / 2))
    cheap, finest = (_step_for(terms, fine, *points) for points in (_LEAST, _MOST))
    exhausted, step = step <= finest, np.clip(step, finest, cheap)
    law = terms.sum(fine, step)
    margins, widening = [], 0.0
    if (rest := copies - fine).any():
        roughness = _roughness(law)
        allowed = np.sqrt(0.8 * rtol * tilt.share / roughness / ((1 + terms.smooth) @ rest))
        coarsest = max(allowed, terms.range[rest > 0].sum() / _MOST[0])
        if allowed < step and not exhausted:
            return fine_tail(terms, blur, rtol, smooth=False)
        factor, exhausted = max(int(coarsest / step), 1), exhausted or coarsest > allowed
        others = terms.sum(rest, step * factor)
        extra = law.errors.shift + others.errors.shift + 2 * step
        margins.append(_Margin.of(law.errors, risk, extra, roughness * others.errors.squares / 8))
        law, widening = law.plus(others.refined(factor)), others.errors.variance
    margins.append(_Margin.of(law.errors, risk, law.errors.shift))
    return Tail(tilt, law, margins, widening, exhausted)
