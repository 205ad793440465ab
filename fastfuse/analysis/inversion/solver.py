"""Aims a tilt at each tail that is asked for, and aims again until it is known well enough."""

import math

import numpy as np

from fastfuse.analysis.inversion.refinement import Aim, Refinement
from fastfuse.analysis.inversion.series import Reading
from fastfuse.analysis.inversion.summands import Summands
from fastfuse.analysis.inversion.target import LARGEST_TAIL, Accuracy, Target
from fastfuse.analysis.inversion.tilt import Tilt, guess_level
from fastfuse.analysis.solver import Crossing, Solver
from fastfuse.laws.system import System
from fastfuse.numerics.arrays import TINY, Floats
from fastfuse.numerics.bounds import Bounds, Tails

# What is planned for each of aliasing and leaving reports out, as a share of rtol. Both pull the
# estimate one way, so they are kept small even where rtol is larger than the second number.
_PLANNED_ERROR, _LOOSEST_RTOL = 6e-4, 0.02
_ABOVE_ABSOLUTE_ERROR = 1e4  # a smaller multiple of the laws' absolute error cannot meet any rtol
_MAX_AIMS = 8
_FIRST_GUESS = 0.05  # at the size of a tail of which only the level is known
# Where the tail may consist of what was left out, the next guess is that probability times this, or
# times the last guess if that is smaller.
_UNDER_LEFT_OUT = 1e-3
_RESTART = 0.8  # a search for θ starts a little under the last one, where it is safe from a pole
_FURTHEST_LEVEL = 1e150  # its square is still a double


class Inversion(Solver):
    """The two tails of any sum. A probability under `floor` may be given as 0."""

    def __init__(
        self, system: System, hypothesis: int, rtol: float, floor: float, threads: int
    ) -> None:
        self.summands = summands = Summands(system, hypothesis, threads)
        self.planned_error = _PLANNED_ERROR * min(rtol, _LOOSEST_RTOL)
        self.accuracy = Accuracy(
            rtol=max(rtol - 2 * summands.relative_error, rtol / 2),  # what the terms' error leaves
            floor=max(floor, _ABOVE_ABSOLUTE_ERROR * summands.absolute_error),
        )

    def _tilt_for_rate(self, sign: int, aim: Aim, theta: float) -> Tilt:
        """A tilt for a tail of known size, whose level is only guessed."""
        level = min(aim.level, -TINY) if sign < 0 and self.summands.are_squares else aim.level
        total = self.summands.signed_sum(sign, level, self.planned_error * aim.rate)
        if level >= total.greatest:  # a tilt needs a level below the greatest value, by a little
            level = total.greatest - (1e-7 * abs(total.greatest) or 1e-30)
        tilt = Tilt.of(total, level, theta)
        if tilt.log_bound < math.log(aim.rate):
            # Even Chernoff's bound is under the rate. The level lies lower, where these caps still
            # hold, so the same sum serves for another guess.
            return Tilt.of(total, *guess_level(total, aim.rate, _RESTART * tilt.theta))
        return tilt

    def _tilt_for_level(self, sign: int, aim: Aim) -> tuple[Tilt | None, float]:
        """A tilt for a tail at a known level, and a better guess at its size.

        What may be left out of the terms depends on that size, so the guess is lowered until the
        two agree. For a tail under the floor there is no tilt, and the number is a bound on it.
        """
        (level, rate), theta, floor = aim, 0.0, self.accuracy.floor
        while True:
            total = self.summands.signed_sum(sign, level, self.planned_error * rate)
            tilt = Tilt.of(total, level, theta) if level < total.greatest else None
            bound = math.exp(min(tilt.log_bound, 0)) if tilt else 0.0  # on the tail of what is kept
            if bound + total.left_out <= floor or (rate <= floor and not tilt):
                return None, bound + total.left_out
            # A normal tail is about Chernoff's bound over 2 + √(2π)·θσ. The guess errs low.
            guess = max(bound / (2 + 3 * tilt.theta * tilt.deviation) if tilt else 0, floor)
            if total.left_out <= 3 * self.planned_error * guess or rate <= guess:
                return tilt, min(rate, guess)
            if bound < total.left_out:  # the tail may be made of what was left out
                guess = max(guess, total.left_out * min(rate, _UNDER_LEFT_OUT))
            rate, theta = guess, _RESTART * tilt.theta if tilt else 0.0

    def _settle(self, target: Target, others: list[Target]) -> None:
        """Aim at one target, and offer each series to the others."""
        aim: Aim | None = Aim(target.level, _FIRST_GUESS)
        theta = 0.0
        if target.rate:
            rate = max(target.rate, self.accuracy.floor)
            uncapped = self.summands.signed_sum(target.sign, math.inf, rate / 8)  # a rough one
            level, theta = guess_level(uncapped, rate)
            aim = Aim(level, rate)
        for _ in range(_MAX_AIMS):
            if aim is None:
                return
            tilt: Tilt | None
            if target.rate:
                tilt, rate = self._tilt_for_rate(target.sign, aim, theta), aim.rate
            else:
                tilt, rate = self._tilt_for_level(target.sign, aim)
            if tilt is None:
                target.found, target.error_ratio = Reading(0.0, 0.0, rate), 0.0
                return
            unsettled = [other for other in others if not other.settled]
            settings = self.accuracy, self.planned_error, self.summands.count
            aim = Refinement(tilt, rate, target, unsettled, *settings).run()

    def _settle_all(self, targets: list[Target]) -> None:
        """The farthest tail on each side comes first, since its series often serves the nearer."""
        for sign in (1, -1):
            own = [target for target in targets if target.sign == sign]
            own.sort(key=lambda target: target.rate or -target.level)
            for done, target in enumerate(own, 1):
                if not target.settled:
                    self._settle(target, own[done:])

    def _target_at(self, threshold: float, sign: int, movable: bool) -> Target:
        level = sign * threshold
        if sign < 0 and self.summands.have_atoms:  # P(S ≤ t) is P(−S > −t) plus the atom at t
            level = math.nextafter(level, -math.inf)
        return Target(sign, level, 0.0, movable)

    def _solve(self, targets: list[Target], movable_if_redone: bool) -> tuple[Floats, Tails]:
        """The thresholds of the targets, and both tails there.

        A target whose tail turns out to be the larger one is redone from the other side.
        """
        self._settle_all(targets)
        from_other_side = {
            index: self._target_at(target.sign * target.level, -target.sign, movable_if_redone)
            for index, target in enumerate(targets)
            if target.found.low > LARGEST_TAIL
        }
        self._settle_all([*from_other_side.values()])
        targets = [from_other_side.get(index, target) for index, target in enumerate(targets)]
        table = np.array([(t.sign, t.level, *t.found[:3]) for t in targets]).T
        sign, level, summands = table[0], table[1], self.summands
        found = Bounds(table[2:]).widened(summands.relative_error, summands.absolute_error)
        other = found.complement()
        return sign * level, Tails(found.where(sign > 0, other), other.where(sign > 0, found))

    def crossing(self, rates: Floats, randomize: bool) -> Crossing:
        targets = [
            Target(
                1 if rate <= 0.5 else -1, 0.0, min(rate, 1 - rate), movable=True, close=randomize
            )
            for rate in rates.tolist()
        ]
        threshold, tails = self._solve(targets, movable_if_redone=False)
        lower = [
            level if target.other_side is None else target.sign * target.other_side
            for target, level in zip(targets, threshold, strict=True)
        ]
        return Crossing(threshold, np.array(lower), tails.above)

    def _at_thresholds(self, threshold: Floats, movable: bool) -> tuple[Floats, Tails]:
        mean, levels = self.summands.rough_mean(), threshold.clip(-_FURTHEST_LEVEL, _FURTHEST_LEVEL)
        targets = [self._target_at(t, 1 if t >= mean else -1, movable) for t in levels.tolist()]
        return self._solve(targets, movable)

    def tails(self, threshold: Floats) -> Tails:
        return self._at_thresholds(threshold, movable=False)[1]

    def tails_near(self, threshold: Floats) -> tuple[Floats, Tails]:
        moved, tails = self._at_thresholds(threshold, movable=True)
        # The last bit that `_target_at` adds is no move.
        return np.where(moved > np.nextafter(threshold, np.inf), moved, threshold), tails
