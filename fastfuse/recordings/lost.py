"""Decides on windows in which some channels are dead."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from fastfuse.model.voting import VOTES, is_vote, votes_needed
from fastfuse.numerics.arrays import Bools, Floats
from fastfuse.recordings.calibration import fused_threshold
from fastfuse.recordings.detector import Detector, firing_level, with_threshold
from fastfuse.recordings.noise import Noise

_REMEMBERED = 4096  # sets of lost sensors whose thresholds are kept
_SCALE_FREE = ("linear-weighted", "weighted")  # rules that see only energy over mean noise


class LostReports:
    """Fuses the reports that remain, against a threshold that holds the Pfa for them alone."""

    def __init__(self, detector: Detector, noise: Noise) -> None:
        self._detector, self._noise = detector, noise
        self._level = lru_cache(_REMEMBERED)(self._solve_level)
        symmetric = is_vote(detector.rule) or detector.rule in _SCALE_FREE
        self._only_count_matters = symmetric and detector.quantizer is None and noise.alike

    def _stand_ins(self, lost: Bools) -> Floats:
        """Constant energies for the lost sensors, which leave the decision to the others.

        In a vote, as many of them say yes as turn the rule into the same one among the others.
        """
        net, rule = self._detector.network, self._detector.rule
        if not is_vote(rule):
            return np.asarray(net.samples * net.noise_var[lost])
        needed, living = votes_needed(rule, net.sensors), int((~lost).sum())
        of_living = votes_needed(rule, living) if str(rule) in VOTES else min(needed, living)
        return np.where(np.arange(lost.sum()) < needed - of_living, np.inf, 0)

    def _fuse(self, living: Floats, lost: Bools) -> Floats:
        energies = np.empty((len(living), lost.size))
        energies[:, ~lost], energies[:, lost] = living, self._stand_ins(lost)
        return np.asarray(self._detector.fuse(energies, threads=1))

    def _solve_level(self, flags: bytes) -> float:
        lost = np.frombuffer(flags, bool)
        law = self._noise.law_without(lost)
        threshold = fused_threshold(lambda living: self._fuse(living, lost), law)
        return firing_level(with_threshold(self._detector, *threshold))

    def _shifted(self, energies: Floats, lost: Bools) -> Floats:
        like = self._noise.least_heard(int(lost.sum())) if self._only_count_matters else lost
        margin = self._fuse(energies[~lost].T, lost) - self._level(like.tobytes())
        return margin + firing_level(self._detector)

    def fuse(self, energies: Floats, lost: Bools, out: Floats) -> None:
        """Fill `out` with S of energies [sensor, window], or NaN where all are `lost`.

        Where only some are, S is shifted so that the detector's own threshold applies to it.
        """
        changes = np.flatnonzero((lost[:, 1:] != lost[:, :-1]).any(axis=0)) + 1
        for start, stop in pairwise([0, *changes.tolist(), out.size]):
            part, missing = energies[:, start:stop], lost[:, start]
            if missing.all():
                out[start:stop] = np.nan
            elif missing.any():
                out[start:stop] = self._shifted(part, missing)
            else:
                self._detector.fuse(part.T, out=out[start:stop], threads=1)
