"""Stage 3, the link: bits flip and reports are lost. And the law of what then arrives."""

from functools import cached_property

import numpy as np

from fastfuse.laws.quantizing import Quantizing
from fastfuse.laws.signals import EnergyLaw
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.quadrature import log_sum
from fastfuse.numerics.ragged import kinds_of, ranges, starts

# Flips mix all of a sensor's codes, so its law needs every one: so many over all kinds of sensor.
MAX_MIXED_CODES = 1 << 21
_FEW_CODES = 1 << 12  # over all sensors; so few are worked out once, and then looked up


def flipped(logs: Floats, bit_error: Floats) -> Floats:
    """ln P(code arrives) from ln P(code is sent), with a row of codes for each `bit_error`.

    A code travels in natural binary in the fewest bits, and one past the top is read as the top.
    """
    rows, codes = logs.shape
    bits = (codes - 1).bit_length()
    logs = np.pad(logs, ((0, 0), (0, (1 << bits) - codes)), constant_values=-np.inf)
    with np.errstate(divide="ignore"):
        flips, stays = (a.reshape(-1, 1, 1, 1) for a in (np.log(bit_error), np.log1p(-bit_error)))
    for bit in range(bits):
        pairs = logs.reshape(rows, -1, 2, 1 << bit)
        logs = np.logaddexp(pairs + stays, pairs[:, :, ::-1] + flips).reshape(rows, -1)
    return np.column_stack([logs[:, : codes - 1], log_sum(logs[:, codes - 1 :])])


class Link:
    """Each sensor's `bit_error` and `loss`."""

    def __init__(self, net: Network, quantizer: Quantizing) -> None:
        self.bit_error, self.loss = net.bit_error, net.loss
        self.flips, self.traits = bool(net.bit_error.any()), [net.bit_error, net.loss]
        if self.flips and not quantizer.discrete:
            raise InputError(
                "bit_error needs reports that are codes; use a UniformQuantizer, a "
                "ThresholdQuantizer or a vote, or set it to 0"
            )


class ReportLaw:
    """The first three stages: the law of the place that arrives, given that one does."""

    def __init__(self, energy: EnergyLaw, quantizer: Quantizing, link: Link) -> None:
        self.energy, self.quantizer, self.link = energy, quantizer, link
        self.smooth = quantizer.smooth and not link.flips
        self.traits = [*energy.traits, *quantizer.traits, *link.traits]
        few = quantizer.discrete and (quantizer.top + 1).sum() <= _FEW_CODES
        self._listed = link.flips or few

    @cached_property
    def _table(self) -> tuple[Ints, Floats]:
        """Where each sensor's codes start, and ln of their probabilities."""
        sensors, kind = kinds_of(self.traits)
        top = self.quantizer.top[sensors]
        if (first := starts(top + 1))[-1] > MAX_MIXED_CODES:
            raise InputError(
                f"with bit errors, the exact law of the codes is limited to {MAX_MIXED_CODES:,} "
                f"codes in all; got {first[-1]:,}. Use fewer bits, or simulate a rule with weights "
                "by method 'auto'"
            )
        owner, code = ranges(0 * top, top)
        logs = self.quantizer.log_law(self.energy, sensors[owner], code)
        for size in np.unique(top[top > 0]).astype(np.int64) + 1 if self.link.flips else ():
            same = np.flatnonzero(top + 1 == size)
            index = first[same, None] + np.arange(size)
            logs[index] = flipped(logs[index], self.link.bit_error[sensors[same]])
        return first[kind], logs

    def log_law(self, sensor: Ints, place: Floats) -> Floats:
        """ln of the probability of a code, or of the density of a continuous report.

        If the law is `smooth`, an inner place need not be whole.
        """
        if self._listed and (place == np.floor(place)).all():
            first, logs = self._table
            return logs[first[sensor] + np.asarray(place, np.int64)]
        return self.quantizer.log_law(self.energy, sensor, place)

    def reach(self, sensor: Ints, low_tail: float, high_tail: float) -> tuple[Floats, Floats]:
        """Places that leave less than these tails below and above them."""
        low, high = self.energy.support(sensor, low_tail)
        if high_tail != low_tail:
            high = self.energy.support(sensor, high_tail)[1]
        first, last = self.quantizer.reach(sensor, low, high)
        if not self.link.flips:
            return first, last
        mixed = self.link.bit_error[sensor] > 0
        return np.where(mixed, 0, first), np.where(mixed, self.quantizer.top[sensor], last)
