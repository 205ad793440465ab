"""Aims tilts, and adds frequencies, until each tail that was asked for is known well enough."""

import math
from dataclasses import dataclass

import numpy as np

from fastfuse._ext.transform import GRAIN
from fastfuse.analysis.enumeration import SIGNS
from fastfuse.analysis.inversion import Reading, Tail
from fastfuse.analysis.sums import Sum
from fastfuse.analysis.tilt import Period, Tilt, guess_level
from fastfuse.laws.statistic import Statistic
from fastfuse.numerics.arrays import Floats

_SLACK = 6e-4  # of rtol: what is planned for each of wrapping round and leaving reports out
_GREATER = 0.65  # a tail that is about this large is computed again from the other side
_MAX_AIMS = 8
_MAX_COUNT, _MAX_WORK = 1 << 21, 5e9  # frequencies, and complex multiplications: a few seconds
_PATIENCE = 1 << 16  # frequencies, after which a threshold that may move steps over a likely value
_UNKNOWN = Reading(0.0, 0.0, 1.0)


@dataclass
class _Point:
    """A tail of side·S, and the best answer yet.

    Attributes:
        chance: If it is not 0, the level is sought at which the tail falls to it.
        movable, close: As for `Solver.rates` and `Tail.quantile`.
        under: Where the level was put beyond a likely value, one before that value.
        flaw: How many times too poor the answer is.
    """

    side: int
    level: float
    chance: float
    movable: bool
    close: bool = False
    under: float | None = None
    found: Reading = _UNKNOWN
    flaw: float = math.inf

    def fix(self, level: float) -> None:
        self.level, self.chance, self.found, self.flaw = level, 0.0, _UNKNOWN, math.inf


class Tails:
    """The two tails of S under one hypothesis. A probability under `floor` may be given as 0."""

    def __init__(
        self, statistic: Statistic, hypothesis: int, rtol: float, floor: float, threads: int
    ) -> None:
        self.sum = Sum(statistic, hypothesis, threads)
        self.rtol = max(rtol - 2 * self.sum.error, rtol / 2)  # what the terms' own error leaves
        self.floor, self.slack = max(floor, 1e4 * self.sum.lost), _SLACK * min(rtol, 0.02)

    def _flaw(self, found: Reading) -> float:
        low, estimate, high, doubt, rough = found
        # A tail a little over a half also gives its complement, which is then the smaller.
        least = min(low, max(1 - high, 1 - _GREATER))
        width = 1.02 * (high - low) / max(least, 1e-9 * high + 1e-300)
        error = max(30 * rough, 200 * doubt)
        error /= max(estimate, 1e-9 * error + self.floor)
        return 0 if high <= self.floor else max(width, error) / self.rtol

    def _read(self, tail: Tail, point: _Point) -> tuple[float, float, float | None]:
        """Keep the answer of `tail` if it is better.

        Returns its level and flaw, and if the aim is off, about the tail there.
        """
        chance, level, other = point.chance, point.level, point.level
        if chance:
            other, level = tail.quantile(chance, point.close)[:: point.side]
        if not tail.near(level):
            return level, math.inf, math.inf
        low, estimate, high, doubt, rough = found = tail.at(level)
        jumped = other != level
        missed = chance and not jumped and abs(estimate - chance) > 1e-6 * chance
        flaw = math.inf if missed else self._flaw(found)
        if jumped and point.close:  # a randomised test makes up the rest from the likely value
            flaw = min(flaw, 100 * (high - low + rough) / (self.rtol * chance + 1e-300))
        if jumped and (high <= chance if point.side > 0 else low >= chance):
            point.fix(level)
            point.movable = not point.close
        if flaw < point.flaw:
            point.level, point.found, point.flaw = level, found, flaw
            if chance:
                point.under = other if jumped else None
        known = max(estimate, high - low - doubt, self.floor, chance if missed else 0)
        return level, flaw, max(low, high / 30) if 200 * doubt > self.rtol * known else None

    def _aim_at_chance(self, side: int, level: float, chance: float, theta: float) -> Tilt:
        """A tilt for a known chance, whose level is only guessed."""
        level = min(level, -1e-300) if side < 0 and self.sum.squares else level
        part = self.sum.part(side, level, self.slack * chance)
        if level >= part.top:
            level = part.top - (1e-7 * abs(part.top) or 1e-30)
        tilt = Tilt.of(part, level, theta)
        too_far = tilt.log_bound < math.log(chance)  # but its cap is high enough
        return Tilt.of(part, *guess_level(part, chance, 0.8 * tilt.theta)) if too_far else tilt

    def _aim_at_level(self, side: int, level: float, chance: float) -> tuple[Tilt | None, float]:
        """A tilt, and a lower `chance` if the tail is less; or no tilt, and a bound on the tail."""
        theta = 0.0
        while True:
            part = self.sum.part(side, level, self.slack * chance)
            tilt = Tilt.of(part, level, theta) if level < part.top else None
            theta = 0.8 * tilt.theta if tilt else 0
            kept = math.exp(min(tilt.log_bound, 0)) if tilt else 0.0
            if kept + part.lost <= self.floor or (chance <= self.floor and not tilt):
                return None, kept + part.lost
            likely = max(kept / (2 + 3 * tilt.theta * tilt.deviation) if tilt else 0, self.floor)
            if part.lost <= 3 * self.slack * likely or chance <= likely:
                return tilt, min(chance, likely)
            # Perhaps the tail is made of what was left out.
            chance = max(likely, part.lost * min(chance, 1e-3)) if kept < part.lost else likely

    def _first_count(self, tilt: Tilt, period: Period) -> float:
        if tilt.part.smooth:
            return min(
                min(1.5 * math.sqrt(self.sum.count), 8) * period.length / tilt.deviation, 1024
            )
        # The bounds lie about 2/count of a period apart.
        slope = max(tilt.slope, 0.8 * tilt.theta)
        return min(max(2.3 * period.length * slope / self.rtol, 2048), _PATIENCE)

    def _growth(self, tail: Tail, flaw: float, share: float) -> float:
        """How many times the frequencies to try next, where the tilted tail is about `share`."""
        spectrum, growth = tail.spectrum, max(1.2 * flaw, 1.5)
        if spectrum.unseen < 0.1:  # it falls as a power of the frequency
            wanted = min(self.rtol * share / 4, 0.1 / tail.count)
            power = -math.log(max(spectrum.unseen, 1e-300)) / 2.5 + 0.5
            growth = min(growth, max((spectrum.unseen / wanted) ** (1 / power), 1.5))
        # The nodes of a density grow with the frequencies.
        work = spectrum.work + tail.heavy.values.size * tail.count
        room = (_MAX_WORK / work) ** (0.5 if spectrum.blur else 1)
        return min(growth, 4 if tail.tilt.part.smooth else 8, room, _MAX_COUNT / tail.count)

    def _refine(
        self, tilt: Tilt, chance: float, point: _Point, others: list[_Point]
    ) -> tuple[float, float] | None:
        """Add frequencies until `point` is settled, or return a better level and chance."""
        part, tolerance = tilt.part, self.slack * chance * (1e-3 if others else 0.5)
        period, scale = Period(tilt, tolerance), float(tilt.scale(np.array(tilt.level)))
        count, step = self._first_count(tilt, period), 2 * math.pi / period.length
        spectrum, resolve = None, False
        while True:
            size = GRAIN * math.ceil(count / GRAIN)
            spectrum = spectrum or part.spectrum(tilt.theta, step, size, tolerance / scale / 100)
            tail = Tail(tilt, period, spectrum, resolve)
            for other in others:
                if other.flaw > 1:
                    self._read(tail, other)
            level, flaw, likely = self._read(tail, point)
            if point.flaw <= 1:
                return None
            # Listing the likely values is slow, so unless one stands out, frequencies come first.
            late = size >= _PATIENCE / 2 and likely is None
            listable = not resolve and flaw > 2 and size >= 1024 and part.atoms
            if listable and (late or tilt.likeliest() > 1e-3):
                resolve = True
                continue
            if level >= part.ceiling and point.chance:  # the cap hides how far it is
                return part.floor + 2 * (level - part.floor), chance
            if likely is not None:
                likely = chance if point.chance else min(chance, likely)
                same = abs(level - tilt.level) * tilt.slope < 0.01 and likely > chance / 2
                return None if same else (level, likely)
            growth = self._growth(tail, flaw, chance / scale)
            if point.movable and (size >= _PATIENCE or growth < 1.2) and resolve:
                point.movable = False
                if (clear := tail.clear_of(level, point.side, self.rtol)) is not None:
                    point.fix(clear)
                    point.under = None
                    continue
            if growth < 1.2:
                return None
            count, spectrum = size * growth, None

    def _settle(self, point: _Point, others: list[_Point]) -> None:
        """Aim at a point, and offer each pass to the others."""
        side, level, chance, theta = point.side, point.level, 0.05, 0.0
        if point.chance:
            chance = max(point.chance, self.floor)
            level, theta = guess_level(self.sum.part(side, math.inf, chance / 8), chance)
        for _ in range(_MAX_AIMS):
            tilt: Tilt | None
            if point.chance:
                tilt = self._aim_at_chance(side, level, chance, theta)
            else:
                tilt, chance = self._aim_at_level(side, level, chance)
            if tilt is None:
                point.found, point.flaw = Reading(0.0, 0.0, chance), 0
                return
            if not (better := self._refine(tilt, chance, point, [p for p in others if p.flaw > 1])):
                return
            level, chance = better

    def _settle_all(self, points: list[_Point]) -> None:
        """The farthest tail first: its frequencies are usually enough for the nearer ones."""
        for side in (1, -1):
            own = sorted((p for p in points if p.side == side), key=lambda p: p.chance or -p.level)
            for done, point in enumerate(own, 1):
                if point.flaw > 1:
                    self._settle(point, own[done:])

    def _at(self, threshold: float, side: int, movable: bool) -> _Point:
        level = side * threshold
        if side < 0 and self.sum.has_atoms:  # the lower tail includes the threshold itself
            level = math.nextafter(level, -math.inf)
        return _Point(side, level, 0.0, movable)

    def _solve(self, points: list[_Point], movable: bool) -> tuple[Floats, Floats]:
        """Thresholds, and [above or not, (low, estimate, high), point], from the smaller tails."""
        self._settle_all(points)
        turned = {
            index: self._at(point.side * point.level, -point.side, movable)
            for index, point in enumerate(points)
            if point.found.low > _GREATER
        }
        self._settle_all([*turned.values()])
        points = [turned.get(index, point) for index, point in enumerate(points)]
        table = np.array([(point.side, point.level, *point.found[:3]) for point in points]).T
        near = (table[2:] * (1 + self.sum.error * SIGNS) + self.sum.lost * SIGNS).clip(0, 1)
        both = np.array([near, 1 - near[::-1]])
        return table[0] * table[1], np.where(table[0] > 0, both, both[::-1])

    def thresholds(self, pfa: Floats, randomize: bool) -> tuple[Floats, Floats, Floats]:
        """As for `Solver`."""
        points = [
            _Point(1 if rate <= 0.5 else -1, 0.0, min(rate, 1 - rate), True, randomize)
            for rate in pfa.tolist()
        ]
        threshold, rates = self._solve(points, False)
        under = [
            level if point.under is None else point.side * point.under
            for point, level in zip(points, threshold, strict=True)
        ]
        return threshold, np.array(under), rates[0]

    def rates(self, threshold: Floats, movable: bool = False) -> tuple[Floats, Floats]:
        """As for `Solver`."""
        middle, levels = self.sum.middle(), threshold.clip(-1e150, 1e150).tolist()
        points = [self._at(level, 1 if level >= middle else -1, movable) for level in levels]
        moved, rates = self._solve(points, movable)
        return np.where(moved > np.nextafter(threshold, np.inf), moved, threshold), rates
