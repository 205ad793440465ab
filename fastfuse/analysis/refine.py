"""Tilts and refines lattices until each tail that was asked for is known well enough."""

from dataclasses import dataclass

import numpy as np

from fastfuse.analysis.lattice import Terms
from fastfuse.analysis.tail import Tail, fine_tail, rough_tail
from fastfuse.analysis.tilt import tilt
from fastfuse.laws.cells import Cells, cells_of
from fastfuse.laws.pieces import deepest_tails
from fastfuse.laws.statistic import TIE, Statistic
from fastfuse.model.checks import Bools, Floats, Ints

# Smaller probabilities are given as 0, with this as their upper bound.
FLOOR = 1e-250

_FIRST_TAILS = 1e-15, 1e-21
_MAX_PASSES = 6
_GREATER = 0.65  # a tail that is about this large is computed again from the other side
_FAR = 1e150  # beyond any value of S that the limits on a network allow


@dataclass
class _Points:
    """Tails of ±S, each asked for by its level or by its chance, and the best answers so far."""

    asked: Floats
    by_chance: bool
    level: Floats
    rates: Floats  # rows: low, estimate, high
    flaw: Floats  # at most 1 once a point is good enough

    @classmethod
    def of(cls, asked: Floats, by_chance: bool) -> "_Points":
        rates = np.array([[0.0], [0.0], [1.0]]).repeat(asked.size, axis=1)
        return cls(asked, by_chance, asked.copy(), rates, np.full(asked.size, np.inf))


class Tails:
    """The two tails of S under one hypothesis. A `side` is 1 for the upper and −1 for the lower."""

    def __init__(self, statistic: Statistic, hypothesis: int, rtol: float, threads: int) -> None:
        self.statistic, self.hypothesis, self.rtol = statistic, hypothesis, rtol
        self.threads = threads
        self.sensors, self.copies = statistic.kinds()
        self._reach(*_FIRST_TAILS)

    def _reach(self, low: float, high: float) -> None:
        self.ends = low, high
        self.cells: Cells = cells_of(self.statistic, self.sensors, self.hypothesis, self.ends)

    def _aim(self, side: int, level: float | None, chance: float, wide: bool) -> Terms:
        """The terms, tilted towards a tail. A `wide` tilt serves other points too."""
        drop = min(self.rtol, 0.02) * 1e-4 / self.copies.sum()
        drops = drop, drop * (1e-4 if wide else 1e-1)
        deepest = deepest_tails(self.statistic, self.hypothesis)
        while True:
            cells = self.cells if side > 0 else self.cells.mirrored()
            aimed = tilt(cells, self.copies, level, chance, drops)
            if level is not None and chance > max(1.1 * aimed.bound, FLOOR):
                chance = max(aimed.bound / 20, FLOOR)
                continue
            low, high = (
                max(end * end, least) if wanted else end
                for end, wanted, least in zip(self.ends, aimed.wanted, deepest, strict=True)
            )
            if (low, high) == self.ends:
                return Terms(aimed, drops[1] * aimed.share, self.threads)
            self._reach(low, high)

    def _judge(self, tail: Tail, level: Floats) -> tuple[Floats, Floats]:
        """Rates at each level, and how many times too poor they are."""
        low, high = tail.bounds(level)
        near = tail.estimate(level + tail.blur * np.linspace(-1, 1, 5)[:, None])
        scale = np.maximum(near[2], FLOOR)
        # An atom within the blur bends the tail there, and spoils the estimate.
        bend = np.abs(near - np.linspace(near[0], near[-1], 5)).max(axis=0)
        with np.errstate(over="ignore"):
            # A tail a little over a half also gives its complement, which is then the smaller.
            width = (high - low) / np.clip(low, FLOOR, np.maximum(1 - high, 1 - _GREATER))
            flaw = np.max([width, 50 * bend / scale, 100 * tail.doubt(level) / scale], axis=0)
            flaw = np.where(high <= FLOOR, 0, np.minimum(flaw / self.rtol, 1e300))
        return np.stack([low, np.clip(near[2], low, high), high]), flaw

    def _read(self, tail: Tail, side: int, points: _Points, open_: Ints) -> None:
        """Keep the answers of `tail` wherever they are better."""
        level = tail.quantile(points.asked[open_]) if points.by_chance else points.level[open_]
        # A threshold may step over an atom, towards fewer false alarms.
        moves = np.linspace(0, 2.5, 11) if points.by_chance and self.statistic.discrete else [0]
        for move in moves:
            moved = level + side * move * tail.blur
            rates, flaw = self._judge(tail, moved)
            better = (flaw < points.flaw[open_] / 2) | (flaw <= 1)
            better &= points.flaw[open_] > 1
            index = open_[better]
            points.level[index], points.flaw[index] = moved[better], flaw[better]
            points.rates[:, index] = rates[:, better]

    def _settle(self, side: int, points: _Points, target: int, open_: Ints) -> None:
        """Refine for the point `target`, and offer each pass to all that are `open_`."""
        asked, wide = points.asked[target], open_.size > 1
        level, chance = (None, max(asked, FLOOR)) if points.by_chance else (asked, 0.1)
        terms = self._aim(side, level, chance, wide)
        if level is not None and terms.tilt.bound <= FLOOR:
            points.rates[:, target], points.flaw[target] = (0, 0, FLOOR), 0
            return
        tail, allowance = rough_tail(terms), 1.0
        for _ in range(_MAX_PASSES):
            wanted = points.asked[np.r_[target, open_[points.flaw[open_] > 1]]]
            at = tail.quantile(wanted) if points.by_chance else wanted
            before, here, after = tail.estimate(at + tail.blur * np.array([[-1], [0], [1]]))
            doubt = tail.doubt(at)
            chance = chance if points.by_chance else max(here[0], doubt[0] / 100, FLOOR)
            # Where the tail is steeper at other points in view, serve them too, within reason.
            fall = np.log(
                np.maximum(before, FLOOR) / np.maximum(after, np.maximum(here / 3, FLOOR))
            )
            steepest = min(fall[doubt < 1e-3 * here].max(initial=fall[0]), 2 * fall[0])
            blur = tail.blur * min(0.75 * np.log1p(self.rtol) / max(steepest, 1e-9), 0.7)
            blur *= allowance
            tail = fine_tail(self._aim(side, float(at[0]), chance, wide), blur, self.rtol)
            # Uneven slices blur more than was planned, and would do so again.
            allowance = min(max(blur / tail.blur, 0.25), 1.0)
            self._read(tail, side, points, open_)
            if points.flaw[target] <= 1 or tail.exhausted:
                return

    def _solve(self, side: int, asked: Floats, by_chance: bool) -> _Points:
        points = _Points.of(asked, by_chance)
        self._past_the_end(side, points)
        # The farthest tail first: its lattice is usually fine enough for the nearer ones.
        order = np.argsort(asked if by_chance else -asked)
        for done, target in enumerate(order):
            if points.flaw[target] > 1:
                self._settle(side, points, target, order[done:][points.flaw[order[done:]] > 1])
        return points

    def _past_the_end(self, side: int, points: _Points) -> None:
        """Answer the points beyond the last value of S."""
        cells = self.cells if side > 0 else self.cells.mirrored()
        top = np.full(self.copies.size, -np.inf)
        np.maximum.at(top, cells.owner, cells.high)
        if not np.isfinite(end := self.copies @ top):
            end = _FAR
        if not points.by_chance:
            past: Bools = points.asked >= end
        elif side > 0 and self.statistic.discrete and end < _FAR:
            on_top = np.bincount(cells.owner, cells.mass * (cells.low >= top[cells.owner]))
            past = np.log(points.asked) < self.copies @ np.log(np.maximum(on_top, 1e-320))
            points.level[past] = end + 1e4 * TIE * (self.copies @ np.abs(top))
        else:
            return
        points.rates[:, past], points.flaw[past] = 0, 0

    def rates(self, asked: Floats, by_chance: bool) -> tuple[Floats, Floats, Floats]:
        """Thresholds, P(S > threshold) and its complement, as rows low, estimate and high."""
        mean = self.copies @ np.bincount(self.cells.owner, self.cells.mass * self.cells.mean)
        upper = asked <= 0.9 if by_chance else asked >= mean
        threshold, near = asked.copy(), np.empty((3, asked.size))
        open_ = np.ones(asked.size, bool)
        for again in (False, True):
            for side, chosen in ((1, open_ & upper), (-1, open_ & ~upper)):
                mirrored = 1 - asked[chosen] if by_chance else -asked[chosen]
                points = self._solve(side, asked[chosen] if side > 0 else mirrored, by_chance)
                threshold[chosen], near[:, chosen] = side * points.level, points.rates
            # In a skewed law, the tail away from the mean may be the greater one.
            open_ = (near[1] > _GREATER - 0.05) & (not by_chance) & (not again)
            upper = upper ^ open_
        far = 1 - near[::-1]
        return threshold, np.where(upper, near, far), np.where(upper, far, near)
