"""Noise that sensors share: whether they do, and the threshold of any statistic if so.

The energies are modelled as gamma variables that are tied by a Gaussian copula, with the
measured correlation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from fastfuse.numerics.arrays import Floats

_SIGNIFICANCE = 1e-3  # the chance, in each of two tests, of calling independent sensors shared
_MOST_PAIRED = 256  # sensors; among more, a few pairs matter little and are slow to find
# These give a rate to about 7% at 1e-3, and 15% at 1e-9.
_PARTICLES, _SPLIT, _MOVES = 4096, 4, 4
_FEW_TIES = 0.02  # a share of the values above a threshold; copied particles tie by chance
_SCORES = np.linspace(-8, 37, 721)  # as far as a double resolves the normal tails


class Threshold(NamedTuple):
    """A statistic is above `value` at the rate `pfa`."""

    value: float
    pfa: float


def _standardized(energies: Floats) -> Floats:
    """Cube roots, which are nearly normal, in columns of mean 0 and norm 1."""
    roots = np.cbrt(energies)
    roots -= roots.mean(axis=0)
    return np.asarray(roots / np.maximum(np.linalg.norm(roots, axis=0), 1e-300))


def is_shared(energies: Floats) -> bool:
    """Whether the energies [window, sensor] are correlated, on average or in some pair."""
    windows, sensors = energies.shape
    if sensors == 1:
        return False
    columns = _standardized(energies)
    # Without correlation, this varies no more than χ² with n − 1 degrees of freedom.
    spread_of_sum = (columns.sum(axis=1) ** 2).sum() * (windows - 1) / sensors
    if spread_of_sum > special.chdtri(windows - 1, _SIGNIFICANCE):
        return True
    if sensors > _MOST_PAIRED:
        return False
    # Fisher: artanh r is normal, with the variance 1/(n − 3).
    pairs = sensors * (sensors - 1) / 2
    limit = np.tanh(-special.ndtri(_SIGNIFICANCE / pairs) / np.sqrt(windows - 3))
    return bool(np.triu(columns.T @ columns, 1).max() > limit)


def ranked_threshold(values: Floats, share: float) -> Threshold:
    """The value that a `share` of further values exceed, or fewer where values are tied."""
    falling = np.sort(values)[::-1]
    above = int(np.clip(round(share * (values.size + 1)) - 1, 0, values.size - 1))
    value = float(falling[above])
    untied = np.count_nonzero(values > value) / above if above else 1
    return Threshold(value, share if untied > 1 - _FEW_TIES else share * untied)


class JointNoise:
    """Gamma energies of mean 1 with these `variances`, correlated as `energies` are, if given."""

    def __init__(self, variances: Floats, energies: Floats | None) -> None:
        distinct, self._rows = np.unique(variances, return_inverse=True)
        shapes = 1 / distinct[:, None]
        self._quantiles = special.gammainccinv(shapes, special.ndtr(-_SCORES)) / shapes
        # RᵀR is the correlation matrix.
        self._root = None if energies is None else np.linalg.qr(_standardized(energies), "r")

    def _draw(self, rng: np.random.Generator) -> Floats:
        if self._root is None:
            return rng.standard_normal((_PARTICLES, self._rows.size))
        return np.asarray(rng.standard_normal((_PARTICLES, len(self._root))) @ self._root)

    def _energies(self, scores: Floats) -> Floats:
        place = np.clip((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, _SCORES.size - 2)
        index = place.astype(int)
        low, high = self._quantiles[self._rows, index], self._quantiles[self._rows, index + 1]
        return np.asarray(low + (place - index) * (high - low))

    def threshold(self, statistic: Callable[[Floats], Floats], pfa: float) -> Threshold:
        """Of a function of energies [trial, sensor], by subset simulation (Au and Beck 2001).

        Each round keeps the top quarter of the particles, and spreads copies of them over the
        region above the bar by Markov moves. The sum of the scores breaks a discrete statistic's
        ties. The seed is fixed, so that a recording always gets the same threshold.
        """
        rng, rate = np.random.default_rng(0), 1.0
        scores = self._draw(rng)
        values = statistic(self._energies(scores))
        while rate / _SPLIT > pfa:
            sums, kept = scores.sum(axis=1), _PARTICLES // _SPLIT
            order = np.lexsort((sums, values))[::-1]
            bar, bar_sum = values[order[kept]], sums[order[kept]]
            copies = order[:kept].repeat(_SPLIT)
            scores, values, rate = scores[copies], values[copies], rate / _SPLIT
            step = min(-1.2 / special.ndtri(rate), 0.9)  # so that about half the moves are taken
            for _ in range(_MOVES):
                moved = np.sqrt(1 - step**2) * scores + step * self._draw(rng)
                new = statistic(self._energies(moved))
                taken = (new > bar) | ((new == bar) & (moved.sum(axis=1) > bar_sum))
                scores[taken], values[taken] = moved[taken], new[taken]
        last = ranked_threshold(values, pfa / rate)
        return Threshold(last.value, last.pfa * rate)
