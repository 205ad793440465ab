"""Finds the noise under a signal whose level varies, such as speech or calls.

Such a signal forms no cluster of energies apart from the noise. What marks the noise is that it
is lowest for a stretch of time, as in Martin's minimum statistics (2001). Levels are in dB.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from fastfuse.numerics.arrays import Bools, Floats
from fastfuse.recordings.noise_law import MIN_WINDOWS

_NEIGHBOURS = 3  # on each side, so that a gap between words is long enough for a pause
_FLAT_NEIGHBOURS = 8  # on each side; a vowel is not steady for so long
_SURELY_QUIET = 0.1  # the share of the windows that is noise even if 85% are busy
_BLOCKS, _ENVELOPE_BLOCKS = 64, 4  # on each side: what outlasts a seventh of the recording is drift
_MOST_DRIFT = 6.0  # dB over the floor, beyond which a stretch is no pause
_SLOPE = 1.0  # dB that the noise may drift by within a block of the envelope
_CLEAR_RISE, _LEAST_RISE = 10.0, 4.0  # dB that noise never comes and goes by, and that it may
_FLAT_FLOOR = 8.0  # a rise over the floor's depth; the ratio is 4.1 for a normal law
_VARYING = 1.5  # dB of deviation within a burst, which a steady signal stays under
_AS_FLAT = 1.5  # a stretch's deviation over the noise's
_LOW, _HIGH = 0.02, 0.97  # quantiles that stand for the extremes, and that no click moves
# As shares of the lowest cluster: the signal that it may hold, and the pauses that it may lack.
_TAKEN_IN, _MISSED = 0.003, 0.1
_ADJOINING = 0.1  # the share within 6 dB of the noise, of a signal that spreads over 60 dB


class _Floor(NamedTuple):
    """The noise's median level, and one window's deviation from it."""

    level: float
    deviation: float


def _decibels(energy: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(energy, 1e-300)))


def _surroundings(values: Floats, reach: int = _NEIGHBOURS) -> Floats:
    """The mean of each value's `reach` neighbours on either side, without itself."""
    weights = np.ones(2 * reach + 1)
    weights[reach] = 0
    return np.convolve(np.pad(values, reach, "reflect"), weights, "valid") / (2 * reach)


def _local_deviation(levels: Floats, reach: int) -> Floats:
    variance = _surroundings(levels**2, reach) - _surroundings(levels, reach) ** 2
    return np.asarray(np.sqrt(np.maximum(variance, 0)))


def _envelope(levels: Floats) -> Floats:
    """The lower one, by a morphological opening: it follows slopes and steps, but not peaks."""
    block = -(-levels.size // _BLOCKS)
    opened = np.minimum.reduceat(levels, np.arange(0, levels.size, block))
    for extreme in (np.min, np.max):
        padded = np.pad(opened, _ENVELOPE_BLOCKS, "edge")
        opened = extreme(sliding_window_view(padded, 2 * _ENVELOPE_BLOCKS + 1), axis=1)
    return np.asarray(opened.repeat(block)[: levels.size])


def _floor_of(levels: Floats) -> _Floor:
    """From the lower half of `levels`, which a few windows of signal hardly move."""
    low, middle = np.quantile(levels, [special.ndtr(-1), 0.5])
    return _Floor(float(middle), float(middle - low))


def _ceiling(floor: _Floor, windows: int) -> float:
    """The level that a normal law passes once in twice so many windows."""
    return float(floor.level - special.ndtri(0.5 / windows) * floor.deviation)


def _is_level(energy: Floats) -> bool:
    """Whether hardly any stretch of windows rises by as much as a signal must."""
    size = 2 * _NEIGHBOURS
    sums = energy[: energy.size // size * size].reshape(-1, size) @ np.ones(size)
    return bool(np.ptp(_decibels(np.quantile(sums, [_LOW, _HIGH]))) < _LEAST_RISE)


def _bursts_vary(levels: Floats, white: float) -> bool:
    """Whether the level changes within the bursts, by far more than white noise's does."""
    loud = levels > np.quantile(levels, _SURELY_QUIET) + _MOST_DRIFT
    inside = _surroundings(loud.astype(float)) == 1
    if inside.sum() < MIN_WINDOWS:
        return False
    of_white = 10 / np.log(10) * np.sqrt(2 / white)
    deviation = np.median(_local_deviation(levels, _NEIGHBOURS)[inside])
    return bool(deviation > max(_VARYING, 2 * of_white))


def _comes_and_goes(levels: Floats) -> bool:
    """Whether the level of windows that passed for noise does so by more than noise's.

    Noise whose level wanders falls as far as it rises, while a signal stands on a flat floor.
    """
    around = _surroundings(levels)
    rise = np.quantile(around - _envelope(around), _HIGH)
    depth = np.ptp(np.quantile(around, [_LOW, _SURELY_QUIET]))
    # Of `around` in steady noise. The mean distance between two normal values is 1.13 deviations.
    error = np.abs(np.diff(levels)).mean() / 1.13 / np.sqrt(2 * _NEIGHBOURS)
    return bool(rise > np.clip(_FLAT_FLOOR * depth, _LEAST_RISE + 2 * error, _CLEAR_RISE))


def _lowest_stretches(levels: Floats) -> Bools:
    """The windows whose neighbours lie on the floor.

    A window is chosen by its neighbours' level and not by its own, so those chosen are a fair
    sample of the noise. Only a level that noise would not reach rules it out, with its neighbours.
    """
    around, count = _surroundings(levels), max(int(_SURELY_QUIET * levels.size), MIN_WINDOWS)
    lowest = around <= np.sort(around)[count - 1]
    floor = _floor_of(levels[lowest])
    error = floor.deviation / np.sqrt(2 * _NEIGHBOURS)  # of `around`
    chosen = lowest | (around <= floor.level + 2 * error)
    floor = _floor_of(levels[chosen])
    plain = levels <= _ceiling(floor, int(chosen.sum()))
    apart = plain & (_surroundings(plain.astype(float), 1) == 1)
    for kept in (chosen & apart, chosen & plain):
        if kept.sum() >= MIN_WINDOWS:
            return np.asarray(kept)
    return np.asarray(chosen)


def _drifted_stretches(levels: Floats, floor: _Floor) -> Bools:
    """Pauses to which the noise has drifted up: as flat as noise, with nothing lower near them.

    A signal looks so by chance now and then, so half of a window's neighbours must too.
    """
    around = _surroundings(levels, _FLAT_NEIGHBOURS)
    flat = _local_deviation(levels, _FLAT_NEIGHBOURS) < _AS_FLAT * floor.deviation
    lowest_near = around < _envelope(_surroundings(levels)) + _SLOPE + 2 * floor.deviation
    drift = around - floor.level
    raised = (drift > floor.deviation) & (drift < _MOST_DRIFT - floor.deviation)
    alike = flat & lowest_near & raised & (levels < around + 3 * floor.deviation)
    return np.asarray(alike & (_surroundings(alike.astype(float), _FLAT_NEIGHBOURS) >= 0.5))


def _took_in_signal(
    levels: Floats, cluster: Bools, floor: _Floor, high: Bools, drifted: Bools
) -> bool:
    """Whether the cluster holds the faint end of a varying signal, among its `high` windows.

    The noise's own spurs are as high, but do not gather in the bursts. So are the skirts of
    strong pulses, but few of those pulses' windows are just above the cluster.
    """
    busy = (_surroundings(levels) > floor.level + _LEAST_RISE) & ~drifted
    in_bursts, elsewhere = (high & busy)[cluster].mean(), (high & ~busy)[cluster].mean()
    excess = levels - levels[cluster].max()
    near = np.count_nonzero((excess > 0) & (excess < _MOST_DRIFT))
    adjoins = near >= _ADJOINING * np.count_nonzero(excess > 0)
    return bool(adjoins and in_bursts > max(elsewhere, _TAKEN_IN))


def find_pauses(energy: Floats, cluster: Bools, white: float) -> Bools | None:
    """The pauses of a varying signal, or None where the lowest `cluster` is the noise.

    The cluster may have taken in all of the signal or its faint end, or have missed the pauses
    in which the noise was louder. `white` is the degrees of freedom of white noise.
    """
    if _is_level(energy):
        return None
    levels = _decibels(energy)
    if _comes_and_goes(levels[cluster]):
        pauses = cluster.copy()
        pauses[cluster] = _lowest_stretches(levels[cluster])
        return pauses | _drifted_stretches(levels, _floor_of(levels[pauses]))
    if not _bursts_vary(levels, white):
        return None
    lowest = _lowest_stretches(levels)
    floor = _floor_of(levels[lowest])
    drifted = _drifted_stretches(levels, floor)
    high = levels > max(_ceiling(floor, int(lowest.sum())), floor.level + _LEAST_RISE)
    if _took_in_signal(levels, cluster, floor, high, drifted):
        return lowest | drifted
    missed = np.count_nonzero(levels[drifted] > levels[cluster].max())
    return cluster | drifted if missed > _MISSED * cluster.sum() else None
