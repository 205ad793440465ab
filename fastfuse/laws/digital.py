"""The digital link: each bit of a code may flip, and a whole report may be lost."""

from functools import cached_property
from typing import Any

import numpy as np

from fastfuse.laws.cells import CodeTable
from fastfuse.laws.law import ChiSquare, Derived, Law, TailSizes
from fastfuse.laws.link import Link
from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.quadrature import log_sum

# Flips mix all of a sensor's codes, so its law needs every one. This many are allowed in all.
_MAX_MIXED_CODES = 1 << 21


def flipped(logs: Floats, bit_error: Floats) -> Floats:
    """ln P(a code arrives) from ln P(it is sent), with a row of codes for each `bit_error`.

    A code travels in natural binary in the fewest bits, and one past the top is read as the top.
    The bits flip independently, so each in turn mixes the pairs of codes that differ in it alone.
    """
    rows, codes = logs.shape
    bits = (codes - 1).bit_length()
    logs = np.pad(logs, ((0, 0), (0, (1 << bits) - codes)), constant_values=-np.inf)
    with np.errstate(divide="ignore"):
        log_flip = np.log(bit_error).reshape(-1, 1, 1, 1)
        log_stay = np.log1p(-bit_error).reshape(-1, 1, 1, 1)
    for bit in range(bits):
        pairs = logs.reshape(rows, -1, 2, 1 << bit)  # [row, higher bits, this bit, lower bits]
        logs = np.logaddexp(pairs + log_stay, pairs[:, :, ::-1] + log_flip).reshape(rows, -1)
    return np.column_stack([logs[:, : codes - 1], log_sum(logs[:, codes - 1 :])])


class _SameValues(Derived):
    """A law whose outcomes stand for what those of its source do."""

    def __init__(self, source: Law, traits: list[Any]) -> None:
        super().__init__(source, traits)
        self.linear_values = source.linear_values

    def value(self, sensor: Ints, outcome: Floats) -> Floats:
        return self.source.value(sensor, outcome)

    def outcome(self, sensor: Ints, value: Floats) -> Floats:
        return self.source.outcome(sensor, value)


class Flipped(_SameValues):
    """The law of a code after each of its bits has flipped with the probability `bit_error`."""

    smooth = False

    def __init__(self, source: Law, bit_error: Floats) -> None:
        super().__init__(source, [bit_error])
        self.bit_error = bit_error

    def can_list_codes(self) -> bool:
        """This counts every sensor, so it may refuse alike ones that `_table` could list."""
        return bool((self.greatest + 1).sum() <= _MAX_MIXED_CODES)

    @cached_property
    def _table(self) -> CodeTable:
        table = CodeTable(self)
        if table.first[-1] > _MAX_MIXED_CODES:
            raise InputError(
                f"with bit errors, the exact law of the codes is limited to {_MAX_MIXED_CODES:,} "
                f"codes in all; got {table.first[-1]:,}. Use fewer bits, or simulate a rule with "
                "weights by method 'auto'"
            )
        table.fill(self.source.logpdf)
        for top in np.unique(table.top[table.top > 0]).astype(np.int64):
            kinds = np.flatnonzero(table.top == top)
            index = table.first[kinds, None] + np.arange(top + 1)
            table.logs[index] = flipped(table.logs[index], self.bit_error[table.sensors[kinds]])
        return table

    def logpdf(self, sensor: Ints, outcome: Floats) -> Floats:
        return self._table(sensor, outcome)

    def support(self, sensor: Ints, tail: float) -> tuple[Floats, Floats]:
        first, last = self.source.support(sensor, tail)
        mixed = self.bit_error[sensor] > 0
        return np.where(mixed, 0, first), np.where(mixed, self.greatest[sensor], last)


class Lossy(_SameValues):
    """The law of a report that is lost with the probability `loss`, whatever it is.

    Only `missing` changes, since all else is conditional on there being a report.
    """

    def __init__(self, source: Law, loss: Floats) -> None:
        super().__init__(source, [loss])
        self.missing = source.missing + (1 - source.missing) * loss
        self.smooth, self.quick_tails = source.smooth, source.quick_tails

    def logpdf(self, sensor: Ints, outcome: Floats) -> Floats:
        return self.source.logpdf(sensor, outcome)

    def support(self, sensor: Ints, tail: float) -> tuple[Floats, Floats]:
        return self.source.support(sensor, tail)

    def chi_square(self) -> ChiSquare | None:
        return self.source.chi_square()

    def can_list_codes(self) -> bool:
        return self.source.can_list_codes()

    def knots(self, sensor: Ints, tails: TailSizes) -> list[Floats]:
        return self.source.knots(sensor, tails)

    def log_tails(self, sensor: Ints, outcome: Floats) -> tuple[Floats, Floats]:
        return self.source.log_tails(sensor, outcome)

    def log_between(self, sensor: Ints, low: Floats, width: Floats) -> Floats:
        return self.source.log_between(sensor, low, width)


class DigitalLink(Link):
    """Each sensor's `bit_error` and `loss`. With both 0 it is the perfect link, for any report."""

    def __init__(self, bit_error: Floats, loss: Floats) -> None:
        self.bit_error, self.loss = bit_error, loss
        self.audible, self.traits = loss < 1, [bit_error, loss]
        self.keeps_order = not bit_error.any()

    def law(self, sent: Law) -> Law:
        if self.bit_error.any():
            if not sent.discrete.all():
                raise InputError(
                    "bit_error needs reports that are codes; use a UniformQuantizer, a "
                    "ThresholdQuantizer or a vote, or set it to 0"
                )
            sent = Flipped(sent, self.bit_error)
        return Lossy(sent, self.loss) if self.loss.any() else sent

    def native(self) -> dict[str, Any]:
        return {"bit_error": self.bit_error, "loss": self.loss}

    def vote_chances(self, sensor: Ints, log_chances: Floats) -> Floats:
        if self.bit_error.any():
            bit_error = np.tile(self.bit_error[sensor], len(log_chances))
            log_chances = flipped(log_chances.reshape(-1, 2), bit_error).reshape(log_chances.shape)
        chances = np.exp(log_chances) * (1 - self.loss[sensor, None])
        chances[..., 0] += self.loss[sensor]
        return np.asarray(chances)

    def for_all_thresholds(self, waveform: bool) -> Link | None:
        if self.bit_error.max() > (0 if waveform else 0.5):
            return None
        return _StuckLink(self.bit_error, self.loss)


class _StuckLink(DigitalLink):
    """A bit that flips with probability e ≤ ½ has the law of one that is sometimes stuck.

    It is stuck at 1 with probability e, and at 0 as often. Neither depends on what was sent.
    """

    def __init__(self, bit_error: Floats, loss: Floats) -> None:
        super().__init__(np.zeros(loss.size), loss + bit_error * (1 - loss))
        # The sampler sticks a report at ∞ first, and may then overwrite it with 0.
        self._stuck = bit_error / (1 - bit_error)

    def native(self) -> dict[str, Any]:
        return {"stuck": self._stuck, "loss": self.loss}
