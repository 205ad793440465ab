"""The law of each term, as the engines take it: atoms, polynomial pieces, and two ends."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse.laws.statistic import Statistic
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.piecewise import Fit, fit
from fastfuse.numerics.ragged import ranges
from fastfuse.numerics.threads import yield_if_stopped

DEGREE = 11  # of a piece

_TOLERANCE = 1e-9  # of a log density, and of a term beside how far it moves
_FEW_CODES = 256  # in a sensor's reach; so few cost less to list than to fit
_NARROW = 16.0  # codes in a piece that are listed instead
_BATCH = 256  # sensors at a time, to bound memory
_PROBES = np.linspace(-1, 1, 17)
_AT_PROBES = chebyshev.chebvander(_PROBES, DEGREE).T


@dataclass(frozen=True)
class Lumps:
    """Reports of which the probability is known, and the range of the term.

    An atom has `side` 0, and one value. −1 and 1 are the reports left out at the low and high end.
    """

    owner: Ints
    mass: Floats
    low: Floats
    high: Floats
    side: Ints


@dataclass(frozen=True)
class TermLaws:
    """The laws of the terms of some sensors, which `owner` indexes.

    Attributes:
        pieces: The log density or log probability of a place, and its term, which is monotone.
        coded: Whether a piece holds the whole codes from its left end on, and not a continuum.
    """

    lumps: Lumps
    pieces: Fit
    coded: bool


_Rows = TypeVar("_Rows", Lumps, Fit)
_NO_PIECES = Fit(
    np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty((0, 2, DEGREE + 1)), np.empty((0, 2))
)


def _joined(parts: list[_Rows]) -> _Rows:
    if len(parts) == 1:
        return parts[0]
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*map(np.concatenate, columns))


class _Builder:
    def __init__(self, statistic: Statistic, sensors: Ints, hypothesis: int) -> None:
        self.law, self.term, self.sensors = statistic.laws[hypothesis], statistic.term, sensors
        self.quantizer, self.count = statistic.quantizer, statistic.active.size
        loss = statistic.link.loss[sensors]
        self.arrives, self.fits, self.lumps = np.log1p(-loss), [_NO_PIECES], list[Lumps]()
        if (lossy := loss.nonzero()[0]).size:
            nothing = np.zeros(lossy.size)
            self.lumps.append(Lumps(lossy, loss[lossy], nothing, nothing, 0 * lossy))

    def both(self, owner: Ints, place: Floats) -> list[Floats]:
        """The log probability or density, and the term."""
        logs = self.law.log_law(self.sensors[owner], place)
        term = self.term.at(self.sensors[owner], place, (self.law, logs))
        return [logs + self.arrives[owner], term]

    def atoms(self, owner: Ints, first: Floats, last: Floats) -> None:
        if owner.size:
            index, code = ranges(first, last)
            log_mass, term = self.both(owner[index], code)
            self.lumps.append(Lumps(owner[index], np.exp(log_mass), term, term, 0 * index))

    def end(self, owner: Ints, mass: float, inner: Floats, outer: Floats, side: int) -> None:
        if owner.size:
            low, high = self.term.span(self.sensors[owner], inner, outer)
            self.lumps.append(Lumps(owner, np.full(owner.size, mass), low, high, 0 * owner + side))

    def fitted(self, owner: Ints, low: Floats, high: Floats, turns: list[Floats]) -> Fit:
        """Pieces on which the term is monotone."""
        sensor = self.sensors[owner]
        if self.term.centers is not None:
            center = self.quantizer.place_of(sensor, self.term.centers[sensor])
            # Only few sensors can all be near their centres, where S is least.
            near = [(high - low) / 4.0**k for k in range(3, 3 + 24 // self.count)]
            turns = [*turns, center, *(center + side * gap for gap in near for side in (-1, 1))]
        found = fit(
            self.both,
            owner,
            np.clip([low, high, *turns], low, high),
            DEGREE,
            lambda moves: _TOLERANCE * np.column_stack([np.ones(len(moves)), moves[:, 1] / 100]),
            _NARROW * self.quantizer.discrete,
        )
        return found if self.term.rises else _monotone(found)

    def continuous(self, owner: Ints, tails: tuple[float, float]) -> None:
        sensor, step = self.sensors[owner], self.quantizer.step[self.sensors[owner]]
        low, last = self.law.reach(sensor, *tails)
        high = self.law.energy.support(sensor, tails[1])[1] if step.any() else last
        # A density is a power of the height near 0, which a polynomial follows for an octave.
        turns = [low * 2.0**k for k in range(1, int((np.log2(high) - np.log2(low)).max()) + 1)]
        if step.any():
            turns = [np.minimum(turn, high) for turn in turns] + [high, step, low + step]
        self.fits.append(self.fitted(owner, low, last, turns))
        self.end(owner, tails[0], low, np.zeros(owner.size), -1)
        self.end(owner, tails[1], last, np.full(owner.size, np.inf), 1)

    def codes(self, owner: Ints, tails: tuple[float, float]) -> None:
        top = self.quantizer.top[self.sensors[owner]]
        if not (self.law.smooth and self.term.smooth and any(tails)):
            return self.atoms(owner, 0 * top, top)
        first, last = self.law.reach(self.sensors[owner], *tails)
        many, below, above = last - first >= _FEW_CODES, first > 0, last < top
        self.atoms(owner[~many], first[~many], last[~many])
        self.end(owner[below], tails[0], first[below], 0 * top[below], -1)
        self.end(owner[above], tails[1], last[above], top[above], 1)
        if many.any():
            owner, first, last = owner[many], first[many], last[many]
            found = self.fitted(owner, first + 0.5, last - 0.5, [])
            # The end codes may be unbounded cells, which are not on the curve of the inner ones.
            self.atoms(owner, first, first)
            self.atoms(owner, last, last)
            narrow = found.right - found.left <= _NARROW
            inside = np.ceil(found.left[narrow]), np.ceil(found.right[narrow]) - 1
            self.atoms(found.owner[narrow], *inside)
            self.fits.append(found.take(~narrow))
        return None


def _monotone(found: Fit) -> Fit:
    """The same pieces, cut wherever the term turns."""
    steps = np.diff(found.series[:, 1] @ _AT_PROBES, axis=1)
    noise = 4 * found.error[:, 1] + 1e-13
    turning = (steps.max(axis=1) > noise) & (steps.min(axis=1) < -noise)
    parts = [found.take(~turning)]
    for index in np.flatnonzero(turning):
        roots = chebyshev.chebroots(chebyshev.chebder(found.series[index, 1]))
        cuts = np.r_[-1, np.sort(roots.real[(roots.imag == 0) & (np.abs(roots) < 1)]), 1]
        parts.append(found.cut(int(index), cuts))
    return _joined(parts)


def deepest_tails(statistic: Statistic, hypothesis: int) -> tuple[float, float]:
    """The least `tails` that `term_laws` takes."""
    energy = statistic.laws[hypothesis].energy
    deepest = max(1e-280, 2 * energy.lost)
    # With one sample, energies as rare as 1e-140 are near the least double.
    return max(deepest, 1e-135 ** float(energy.dof.min())), deepest


def term_laws(
    statistic: Statistic, sensors: Ints, hypothesis: int, tails: tuple[float, float]
) -> TermLaws:
    """The laws of the terms of `sensors`. Less than `tails` of each is left in its two ends."""
    builder, coded = _Builder(statistic, sensors, hypothesis), statistic.quantizer.discrete
    for first in range(0, sensors.size, _BATCH):
        yield_if_stopped()
        owner = np.arange(first, min(first + _BATCH, sensors.size))
        (builder.codes if coded else builder.continuous)(owner, tails)
    return TermLaws(_joined(builder.lumps), _joined(builder.fits), coded)
