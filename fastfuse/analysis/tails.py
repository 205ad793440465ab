"""Aims tilts, and adds frequencies, until each tail that was asked for is known well enough."""

import math

import numpy as np

from fastfuse._ext.transform import GRAIN
from fastfuse.analysis.enumeration import SIGNS
from fastfuse.analysis.inversion import UNSEEN, Tail
from fastfuse.analysis.sums import Sum
from fastfuse.analysis.tilt import Period, Tilt, guess_level
from fastfuse.laws.statistic import Statistic
from fastfuse.model.checks import Floats, Ints

_SLACK = 6e-4  # of rtol: what is planned for each of wrapping round and leaving reports out
_GREATER = 0.65  # a tail that is about this large is computed again from the other side
_MAX_AIMS = 8
_MAX_COUNT, _MAX_WORK = 1 << 21, 5e9  # frequencies, and complex multiplications: a few seconds
_PATIENCE = 1 << 16  # frequencies, after which a threshold that may move steps over a likely value


class _Points:
    """Tails of side·S, each asked for by its level or by its chance, and the best answers yet."""

    def __init__(self, side: int, asked: Floats, by_chance: bool, movable: bool) -> None:
        self.side, self.asked, self.movable = side, asked, np.full(asked.size, movable)
        self.sought = np.full(asked.size, by_chance)  # until a likely value fixes its level
        self.level, self.under = asked.copy(), np.full(asked.size, np.nan)
        self.rates = np.array([[0.0], [0.0], [1.0]]).repeat(asked.size, axis=1)
        self.flaw = np.full(asked.size, np.inf)  # at most 1 once a point is good enough

    def fix(self, index: int | Ints, level: float | Floats) -> None:
        self.level[index], self.sought[index], self.flaw[index] = level, False, np.inf
        self.rates.T[index] = 0, 0, 1


class Tails:
    """The two tails of S under one hypothesis. A probability under `floor` may be given as 0."""

    def __init__(
        self, statistic: Statistic, hypothesis: int, rtol: float, floor: float, threads: int
    ) -> None:
        self.sum, self.rtol = Sum(statistic, hypothesis, threads), rtol
        self.floor = max(floor, 1e4 * self.sum.lost)
        self._close = False
        self.slack = _SLACK * min(rtol, 0.02)

    def _flaws(self, rates: Floats, doubt: Floats, rough: Floats) -> Floats:
        """How many times too poor some answers are."""
        low, estimate, high = rates
        # A tail a little over a half also gives its complement, which is then the smaller.
        least = np.minimum(low, np.maximum(1 - high, 1 - _GREATER))
        width = 1.02 * (high - low) / np.maximum(least, 1e-9 * high + 1e-300)
        errors = np.maximum(30 * rough, 200 * doubt)
        errors /= np.maximum(estimate, 1e-9 * errors + self.floor)
        return np.where(high <= self.floor, 0, np.maximum(width, errors) / self.rtol)

    def _read(self, tail: Tail, points: _Points, open_: Ints) -> tuple[float, float, float, bool]:
        """Keep the answers of `tail` wherever they are better.

        For the first point it returns the level, about its tail, its flaw, and if the aim is off.
        """
        level, sought, asked = points.level[open_], points.sought[open_], points.asked[open_]
        other = level.copy()
        if sought.any():
            other[sought], level[sought] = tail.quantiles(asked[sought], self._close)[
                :: points.side
            ]
        near, jumped = tail.near(level), other != level
        rates, doubt, rough = tail.at(np.where(near, level, tail.tilt.level))
        low, estimate, high = rates
        missed = sought & ~jumped & (np.abs(estimate - asked) > 1e-6 * asked)
        flaw = np.where(near & ~missed, self._flaws(rates, doubt, rough), np.inf)
        if self._close:  # a randomised test makes up the rest of its rate from the likely value
            enough = 100 * (high - low + rough) / (self.rtol * np.abs(asked) + 1e-300)
            flaw = np.where(jumped & near, np.minimum(flaw, enough), flaw)
        if (sure := jumped & near & (high <= asked if points.side > 0 else low >= asked)).any():
            points.fix(open_[sure], level[sure])
            points.movable[open_[sure]] = not self._close
        better = flaw < points.flaw[open_]
        kept = open_[better]
        points.level[kept], points.flaw[kept] = level[better], flaw[better]
        points.rates[:, kept] = rates[:, better]
        points.under[open_[sought & better]] = np.where(jumped, other, np.nan)[sought & better]
        known = max(estimate[0], high[0] - low[0] - doubt[0], self.floor, asked[0] * missed[0])
        off = not near[0] or 200 * doubt[0] > self.rtol * known
        return level[0], max(low[0], high[0] / 30) if near[0] else math.inf, flaw[0], off

    def _aim(
        self, side: int, level: float, chance: float, theta: float, sought: bool
    ) -> tuple[Tilt | None, float]:
        """A tilt, and a lower `chance` if the tail is less; or no tilt, and a bound on the tail."""
        while True:
            level = min(level, -1e-300) if sought and side < 0 and self.sum.squares else level
            part = self.sum.part(side, level, self.slack * chance)
            if sought:  # the chance is known, and the level only guessed
                if level >= part.top:
                    level = part.top - (1e-7 * abs(part.top) or 1e-30)
                aimed = Tilt.of(part, level, theta)
                if aimed.log_bound < math.log(chance):  # too far out, but its cap is high enough
                    aimed = Tilt.of(part, *guess_level(part, chance))
                return aimed, chance
            tilt = Tilt.of(part, level, theta) if level < part.top else None
            theta = tilt.theta / 2 if tilt else 0
            kept = math.exp(min(tilt.log_bound, 0)) if tilt else 0.0
            if kept + part.lost <= self.floor or (chance <= self.floor and not tilt):
                return None, kept + part.lost
            likely = max(kept / (2 + 3 * tilt.theta * tilt.deviation) if tilt else 0, self.floor)
            if part.lost <= 3 * self.slack * likely or chance <= likely:
                return tilt, min(chance, likely)
            # Perhaps the tail is made of what was left out.
            chance = max(likely, part.lost * min(chance, 1e-3)) if kept < part.lost else likely

    def _growth(self, tail: Tail, flaw: float, share: float) -> float:
        """How many times the frequencies to try next, where the tilted tail is about `share`."""
        spectrum, growth = tail.spectrum, max(1.2 * flaw, 1.5)
        if spectrum.envelope < 0.1:  # it falls as a power of the frequency
            wanted = min(self.rtol * share / 4, 0.1 / tail.count) / UNSEEN
            power = max(-math.log(max(spectrum.envelope, 1e-300)) / 2.5, 1)
            growth = min(growth, max((spectrum.envelope / wanted) ** (1 / power), 1.5))
        # The nodes of a density grow with the frequencies.
        work = spectrum.work + tail.heavy.values.size * tail.count
        room = (_MAX_WORK / work) ** (0.5 if spectrum.blur else 1)
        return min(growth, 4 if tail.tilt.part.smooth else 8, room, _MAX_COUNT / tail.count)

    def _refine(
        self, tilt: Tilt, chance: float, points: _Points, open_: Ints
    ) -> tuple[float, float] | None:
        """Add frequencies for the first `open_` point, or return a better level and chance."""
        target, part = open_[0], tilt.part
        tolerance = self.slack * chance * (1e-3 if open_.size > 1 else 0.5)
        period, scale = Period(tilt, tolerance), float(tilt.scale(np.array(tilt.level)))
        if part.smooth:
            count = min(1.5 * math.sqrt(self.sum.count) * period.length / tilt.deviation, 1024)
        else:  # the bounds lie about 2/count of a period apart
            count = min(max(2.1 * period.length * tilt.slope / self.rtol, 2048), _PATIENCE)
        step, spectrum, resolve = 2 * math.pi / period.length, None, False
        while True:
            size = GRAIN * math.ceil(count / GRAIN)
            spectrum = spectrum or part.spectrum(tilt.theta, step, size, tolerance / scale / 100)
            tail = Tail(tilt, period, spectrum, resolve)
            level, likely, flaw, off = self._read(tail, points, open_)
            if points.flaw[target] <= 1:
                return None
            open_ = open_[points.flaw[open_] > 1]
            # Listing the likely values is slow, so unless one stands out, frequencies come first.
            late = size >= _PATIENCE / 2 and not off
            if (
                not resolve
                and flaw > 2
                and size >= 1024
                and part.atoms()
                and (late or tilt.likeliest() > 1e-3)
            ):
                resolve = True
                continue
            if level >= part.ceiling and points.sought[target]:  # the cap hides how far it is
                return part.floor + 2 * (level - part.floor), chance
            if off:
                likely = chance if points.sought[target] else min(chance, likely)
                same = abs(level - tilt.level) * tilt.slope < 0.01 and likely > chance / 2
                return None if same else (level, likely)
            growth = self._growth(tail, flaw, chance / scale)
            if points.movable[target] and (size >= _PATIENCE or growth < 1.2) and resolve:
                points.movable[target] = False
                if not math.isnan(clear := tail.clear_of(level, points.side, self.rtol)):
                    points.fix(target, clear)
                    points.under[target] = math.nan
                    continue
            if growth < 1.2:
                return None
            count, spectrum = size * growth, None

    def _settle(self, points: _Points, open_: Ints) -> None:
        """Aim at the first of the `open_` points, and offer each pass to all of them."""
        target, side = open_[0], points.side
        level, chance, theta = float(points.level[target]), 0.05, 0.0
        if points.sought[target]:
            chance = max(points.asked[target], self.floor)
            level, theta = guess_level(self.sum.part(side, math.inf, chance / 8), chance)
        for _ in range(_MAX_AIMS):
            tilt, chance = self._aim(side, level, chance, theta, bool(points.sought[target]))
            if tilt is None:
                points.flaw[target], points.rates[:, target] = 0, (0, 0, chance)
                return
            if not (better := self._refine(tilt, chance, points, open_[points.flaw[open_] > 1])):
                return
            level, chance = better

    def _solve(self, side: int, asked: Floats, by_chance: bool, movable: bool) -> _Points:
        # The lower tail includes the threshold itself.
        if side < 0 and not by_chance:
            asked = np.nextafter(-asked, -np.inf) if self.sum.has_atoms else -asked
        points = _Points(side, asked, by_chance, movable)
        # The farthest tail first: its frequencies are usually enough for the nearer ones.
        order = np.argsort(asked if by_chance else -asked)
        for done, target in enumerate(order):
            if points.flaw[target] > 1:
                self._settle(points, order[done:][points.flaw[order[done:]] > 1])
        return points

    def _both(self, asked: Floats, by_chance: bool, movable: bool) -> tuple[Floats, Floats, Floats]:
        """Thresholds, those under a likely value, and [above or not, (low, estimate, high)]."""
        sides = np.where(asked <= 0.5 if by_chance else asked >= self.sum.middle(), 1, -1)
        levels, rates = np.empty(asked.size), np.empty((2, 3, asked.size))
        wanted = np.ones(asked.size, bool)
        under = np.full(asked.size, np.nan)
        for _ in range(2):
            for side in (1, -1):
                if (own := wanted & (sides == side)).any():
                    given = 1 - asked[own] if by_chance and side < 0 else asked[own]
                    points = self._solve(side, given, by_chance, movable)
                    near = points.rates * (1 + self.sum.error * SIGNS) + self.sum.lost * SIGNS
                    near = np.clip(near, 0, 1)
                    levels[own] = side * points.level
                    under[own] = side * points.under if by_chance else under[own]
                    rates[:, :, own] = np.array([near, 1 - near[::-1]])[::side]
            wanted = np.where(sides > 0, rates[0, 0], rates[1, 0]) > _GREATER
            sides, asked, movable = (
                -sides,
                levels if by_chance else asked,
                movable and not by_chance,
            )
            by_chance = False
        return levels, under, rates

    def thresholds(self, pfa: Floats, randomize: bool) -> tuple[Floats, Floats, Floats]:
        """As for `Solver`."""
        self._close = randomize
        threshold, under, rates = self._both(pfa, True, True)
        return threshold, np.where(np.isnan(under), threshold, under), rates[0]

    def rates(self, threshold: Floats, movable: bool = False) -> tuple[Floats, Floats]:
        """As for `Solver`."""
        moved, _, rates = self._both(np.clip(threshold, -1e150, 1e150), False, movable)
        return np.where(moved > np.nextafter(threshold, np.inf), moved, threshold), rates
