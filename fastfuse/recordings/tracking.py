"""Follows a noise level that drifts."""

import numpy as np
from scipy import special

from fastfuse._ext import passes
from fastfuse.numerics.arrays import Floats

MIN_MEMORY = 8  # windows

_NOMINAL, _GAIN, _LOW, _HIGH, _VARIANCE, _MEMORY, _PATIENCE, _RISES = range(8)
_LOW_RATE, _HIGH_RATE = 1e-4, 1e-3  # at which noise is not taken for noise
_PATIENT, _LEAST_PATIENCE = 4, 128  # memories, and windows


def usual_range(means: Floats, variances: Floats) -> Floats:
    """[sensor, (low, high)]: where nearly all energies of gamma noise lie."""
    shape = 1 / variances[:, None]
    quantiles = special.gammainccinv(shape, [1 - _LOW_RATE, _HIGH_RATE])
    return np.asarray(means[:, None] * quantiles / shape)


def with_tracking_error(variances: Floats, memory: float, pfa: float) -> float:
    """The pooled level at `pfa` of white noise over its mean in `memory` windows: an F law's."""
    degrees = 2 * variances.size / variances.mean()
    share = special.betaincinv(memory * degrees / 2, degrees / 2, pfa)
    return float(memory * (1 - share) / share)


class Tracker:
    """Rescales energies, in their order, to what they would be if the noise kept its `means`.

    The level averages the last `memory` windows or so whose energies lie in the `usual` range.
    """

    def __init__(self, means: Floats, variances: Floats, usual: Floats, memory: float) -> None:
        self._states = states = np.zeros((means.size, passes.FOLLOWER_SIZE))
        states[:, _NOMINAL], states[:, _GAIN], states[:, _VARIANCE] = means, 1, variances
        states[:, [_LOW, _HIGH]] = usual
        states[:, [_MEMORY, _PATIENCE]] = memory, max(_PATIENT * memory, _LEAST_PATIENCE)

    @property
    def gains(self) -> Floats:
        """Each sensor's level now, over its mean. A view, which may be written to."""
        return self._states[:, _GAIN]

    @property
    def rises(self) -> int:
        """How often a lasting rise was taken for a new level of noise."""
        return int(self._states[:, _RISES].max())

    def follow(self, energies: Floats) -> Floats:
        """Rescale the next energies [sensor, window] in place."""
        passes.follow(self._states, energies)
        return energies
