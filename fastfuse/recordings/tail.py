"""The level that further noise will pass at a given rate, from a sample of its energies."""

import numpy as np
from scipy import special

from fastfuse.numerics.arrays import Floats
from fastfuse.recordings.quiet import serial_correlation

Numbers = Floats | float

_MISFIT, _SIGNIFICANCE = 1.3, 1e-4  # a count this many times off, and too rare to be chance
ENOUGH = 10  # values above a level, for their count alone to place it


def skewed_quantile(rate: Numbers, variance: Numbers, skew: Numbers) -> Floats:
    """What a shifted gamma variable of mean 1 passes at `rate` (Pearson's type III)."""
    shape = 4 / np.maximum(skew, 1e-4) ** 2
    return np.asarray(1 + (special.gammainccinv(shape, rate) - shape) * np.sqrt(variance / shape))


def misfit(count: int, windows: int, rate: float, significance: float = _SIGNIFICANCE) -> bool:
    """Whether `count` of `windows` is well off `rate`, and not by chance."""
    chance = min(special.bdtr(count, windows, rate), special.bdtrc(count - 1, windows, rate))
    odds = count / max(windows - count, 0.5) * (1 - rate) / rate
    return bool(chance < significance and not 1 / _MISFIT <= odds <= _MISFIT)


def _skew(values: Floats, variance: float, gamma_skew: float, colour: float) -> tuple[float, float]:
    """The skew of values of mean 1, and its variance: the measured one, weighed with a prior.

    Gaussian noise has the gamma law's skew if its spectrum is flat where it is not zero, and
    about 1.5 times that if it slopes. `colour`, from 0 for white noise to 1, says how far to
    expect this.
    """
    prior, doubt = gamma_skew * (1 + colour / 4), (gamma_skew * (0.05 + colour / 4)) ** 2
    centred = values - 1
    measured = (centred * centred * centred).mean() / variance**1.5
    # The variance of a gamma sample's skew.
    error = 6 * (1 + 1.5 * prior**2 + 0.3125 * prior**4) / values.size
    weight = doubt / (doubt + error)
    return prior + weight * (measured - prior), weight * error


def _fitted_level(values: Floats, pfa: float, variance: float, skew: float, doubt: float) -> float:
    """Student's bound for one more value, carried from the normal law to the skewed one."""
    alike = max(serial_correlation(values) - 2 / values.size**0.5, 0)
    count = max(values.size * (1 - alike) / (1 + alike), 10)
    score = -special.stdtrit((count - 1) / (1 + 0.35 * skew), pfa) * np.sqrt(1 + 1 / count)
    # An error in the skew moves the score z by (z² − 1)/6 times as much (Cornish and Fisher).
    score *= np.sqrt(1 + doubt * ((special.ndtri(pfa) ** 2 - 1) / (6 + 2 * skew * abs(score))) ** 2)
    return float(skewed_quantile(special.ndtr(-min(score, 37)), variance, skew))


def _measured_level(falling: Floats, pfa: float) -> float:
    """The level by rank, or beyond the ranks by an exponential tail through the top k values.

    Whatever that tail's scale, one more value exceeds the (k + 1)th by x with probability
    k/(n + 1)·(1 + x/Σ excesses)^−k.
    """
    rank = (falling.size + 1) * pfa
    by_rank = float(np.interp(rank, np.arange(1, falling.size + 1), falling))
    if rank >= ENOUGH:
        return by_rank
    top = max(int(falling.size**0.5), ENOUGH)
    excess = (falling[:top] - falling[top]).sum()
    return max(float(falling[top] + excess * ((top / rank) ** (1 / top) - 1)), by_rank)


def level(values: Floats, pfa: float, gamma_skew: float, colour: float) -> tuple[float, bool]:
    """For `values` of mean 1: the level, and whether they defy the fitted law, so that it is
    their measured tail's. Over all such samples, the level is passed at the rate `pfa`."""
    windows, variance = values.size, max(float(values.var(ddof=1)), 1e-30)
    skew, doubt = _skew(values, variance, gamma_skew, colour)
    rising = np.sort(values)
    rates = np.r_[0.7, 0.5, np.geomspace(0.3, 1e-3 / windows, 12)]
    counts = windows - np.searchsorted(rising, skewed_quantile(rates, variance, skew), "right")
    if any(map(misfit, counts.tolist(), [windows] * rates.size, rates.tolist())):
        return _measured_level(rising[::-1], pfa), True
    return _fitted_level(values, pfa, variance, skew, doubt), False
