"""Finds the windows that hold noise alone, in a recording that may be mostly signal.

A signal only adds energy, so the noise is the lowest cluster of energies. The work is done on
their cube roots, which are nearly normal for gamma variables (Wilson and Hilferty).
"""

import numpy as np
from scipy import special

from fastfuse.numerics.arrays import Bools, Floats

_SEED = 0.2  # the lowest share of the windows, of which most must be noise
_CHANCE = 0.05  # that any window of normal noise is taken for a signal
_STRETCHES = 8, 64  # windows that are averaged, to find signals too weak for one
_RAISED, _FAINT = 2.0, (3.0, 8.0)  # in deviations of the lowest cluster
_SPUR_SHARE, _VALLEY, _STRONG = (
    0.15,
    0.3,
    100,
)  # of the noise's windows, of a peak, and of its power
_WANDER = 0.15  # a serial correlation


def mean_of_present(values: Floats) -> Floats:
    """The mean of each row of [window, sensor] without its NaN, and NaN if that is all it has."""
    present = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(values.sum(axis=1, where=present) / present.sum(axis=1))


def pooled(energies: Floats) -> Floats:
    """One energy for each row of [window, sensor], with the sensors' noise on one scale."""
    if energies.shape[1] == 1:
        return energies[:, 0]
    quantile = np.nanquantile if np.isnan(energies).any() else np.quantile  # which is faster
    floor = quantile(energies, _SEED / 2, axis=0)
    return mean_of_present(energies / np.where(floor > 0, floor, np.inf))


def serial_correlation(values: Floats) -> float:
    """The correlation of neighbours."""
    centred = values - values.mean()
    return float((centred[1:] * centred[:-1]).sum() / max((centred**2).sum(), 1e-300))


def scatter(values: Floats) -> float:
    """The standard deviation over the mean, from neighbours, so that drift adds nothing."""
    return float(np.diff(values).std() / max(2**0.5 * values.mean(), 1e-300))


def _lowest_cluster(values: Floats, least: float, most: float = 1e9) -> tuple[float, float]:
    """Its middle and its standard deviation, which is from `least` to `most` of the middle.

    Both come from its lower half. It grows from the lowest values until it holds all that lie
    within two deviations, and more while few values make those uncertain.
    """
    ordered = np.sort(values)
    count = min(max(int(_SEED * ordered.size), 8), ordered.size)
    for _ in range(30):
        middle = ordered[count // 2]
        spread = middle - ordered[int(special.ndtr(-1) * count)]
        spread = min(max(spread, least * middle), most * middle)
        reach = middle + (2 + 8 / count**0.5) * spread
        count, before = int(np.searchsorted(ordered, reach, "right")), count
        if count == before:
            break
    return float(middle), float(spread)


def _reach(count: int, skew: float) -> float:
    """The deviations that none of `count` values should pass, if half of them measured those."""
    student = -special.stdtrit(max(count / 3, 2), _CHANCE / count)
    return float(student + (special.ndtri(_CHANCE / count) ** 2 - 1) * skew / 6)


def _signal(scores: Floats, reach: float) -> Bools:
    """The runs of raised scores that pass `reach` somewhere, and a neighbour on each side.

    With the neighbours gone, whether noise stays does not depend on its own value.
    """
    raised = scores > _RAISED
    run = np.cumsum(~raised)
    loud = np.zeros(run[-1] + 1, bool)
    loud[run[scores > reach]] = True
    inside = np.r_[False, raised & loud[run], False]
    return np.asarray(inside[:-2] | inside[1:-1] | inside[2:])


def _scores(values: Floats, middle: float, spread: float) -> Floats:
    return (values - middle) / max(spread, 1e-300)


def _under(scores: Floats, reach: float) -> Bools:
    """The scores that belong to the noise."""
    under, apart = scores <= reach, ~_signal(scores, reach)
    # Between dense pulses, every quiet window has a loud neighbour.
    return apart if apart.sum() >= max(under.sum() / 4, min(under.sum(), 32)) else under


def _quiet_stretches(roots: Floats, size: int) -> Bools:
    """Those in the stretches of `size` whose means form the lowest cluster."""
    stretch = np.minimum(np.arange(roots.size) // size, roots.size // size - 1)
    means = np.bincount(stretch, roots) / np.bincount(stretch)
    alone = scatter(roots)
    cluster = _lowest_cluster(means, alone / size**0.5, 0.5 * alone)
    return np.asarray(_under(_scores(means, *cluster), 4.5)[stretch])


def _has_spur(roots: Floats, scores: Floats) -> bool:
    """Whether faint, short pulses are so many that they are the receiver's own.

    They are if no valley parts them from the noise, or if the true signals are far stronger.
    """
    brief = np.convolve(scores < 0.5, np.ones(9))[4:-4] >= 2
    faint = np.count_nonzero((scores > _FAINT[0]) & (scores < _FAINT[1]) & brief)
    if faint <= max(_SPUR_SHARE * np.count_nonzero(scores <= _FAINT[0]), 8):
        return False
    counts = np.histogram(scores, np.arange(1.5, _FAINT[1] + 1))[0]
    valley = np.any(counts < _VALLEY * np.maximum.accumulate(counts[::-1])[::-1])
    return bool(
        not valley or np.quantile(roots, 0.99) ** 3 > _STRONG * roots[scores < 3].max() ** 3
    )


def quiet_windows(energy: Floats, white: float) -> tuple[Bools, Bools]:
    """Those that show no signal with their neighbours, and those that show none on their own.

    `white` is the degrees of freedom of white noise, which varies least.
    """
    roots = np.cbrt(energy)
    least = np.sqrt(2 / (9 * white))
    middle, spread = _lowest_cluster(roots, least)
    scores, width = _scores(roots, middle, spread), max(spread / max(middle, 1e-300), least)
    # Coloured noise may have half as much skew again as the gamma law, whose own is 6·width.
    skew = min(3 * width * (1 - (least / width) ** 2), 0.5)
    alone = _under(scores, _reach(int(np.count_nonzero(scores <= _RAISED)), skew))
    quiet = alone.copy()
    for size in _STRETCHES:
        if (kept := np.flatnonzero(quiet)).size >= 12 * size:
            quiet[kept] = _quiet_stretches(roots[kept], size)
    wanders = serial_correlation(roots[quiet]) > max(_WANDER, 4 / quiet.sum() ** 0.5)
    if not (wanders or _has_spur(roots, scores)):
        return quiet, alone
    # The lowest cluster is only a part of such noise. Two steps take in the rest, and more would
    # climb into signals whose strength varies.
    body = roots[scores < _FAINT[1]]
    for _ in range(2):
        scores = _scores(roots, body.mean(), body.std())
        body = roots[scores < 5]
    return (_under(scores, 5),) * 2
