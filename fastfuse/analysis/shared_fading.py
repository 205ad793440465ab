"""The tails of S under H1 where sensors share rows of gains, a common gain, or both."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from fastfuse.analysis.averaging import averaged
from fastfuse.analysis.solver import Solver
from fastfuse.io.progress import announce
from fastfuse.laws.cases import Cases
from fastfuse.laws.system import System
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.bounds import Bounds, Tails
from fastfuse.numerics.threads import yield_if_stopped

# Under a common gain, rtol is shared: so much for the bounds at each gain, and so much for the
# quadrature's error on each side of their mean. The rest is for the floor and the law of the gain.
_SHARE_OF_VALUES, _SHARE_OF_QUADRATURE = 0.6, 0.125
# Rows of a map that are integrated over a common gain together. They are few, since all are
# worked out at every node that one of them needs.
_ROWS_IN_AN_INTEGRAL = 4


class SharedFading:
    """The tails at some `cuts`. `new_solver` makes a solver from cases, an rtol and a floor."""

    def __init__(
        self,
        system: System,
        cuts: Floats,
        rtol: float,
        new_solver: Callable[[Cases, float, float], Solver],
    ) -> None:
        self.system, self.cuts, self.new_solver = system, cuts, new_solver
        self.rows, self.gain = system.observation.rows, system.observation.common_gain()
        self.rtol = _SHARE_OF_VALUES * rtol if self.gain else rtol
        self.quadrature_rtol = _SHARE_OF_QUADRATURE * rtol

    def _given(self, rows: Ints, gains: Floats, floor: float) -> Iterator[Floats]:
        """[case, (above, below), bound, cut] in batches of cases, each a row and a common gain."""
        size = Cases.at_once(self.system)
        for start in range(0, rows.size, size):
            yield_if_stopped()
            some = slice(start, start + size)
            cases = Cases.given(self.system, rows[some], gains[some])
            found = self.new_solver(cases, self.rtol, floor).tails(self.cuts)
            tails = np.array([found.above.rows, found.below.rows])
            yield tails.reshape(2, 3, cases.count, -1).transpose(2, 0, 1, 3)

    def _mean_over_rows(self, gains: Floats, floor: float) -> Floats:
        """[gain, (above, below), bound, cut]."""
        gain, row = np.divmod(np.arange(gains.size * self.rows), self.rows)
        total, done = np.zeros((gains.size, 2, 3, self.cuts.size)), 0
        for tails in self._given(row, gains[gain], floor):
            np.add.at(total, gain[done : done + len(tails)], tails)
            done += len(tails)
            announce(done, gain.size)
        return total / self.rows

    def _side_by_side(self, rows: Ints, gains: Floats, floor: float) -> Floats:
        """[gain, (above, below), bound, row and cut]."""
        batches = self._given(np.tile(rows, gains.size), gains.repeat(rows.size), floor)
        tails = np.concatenate([*batches]).reshape(gains.size, rows.size, 2, 3, -1)
        return tails.transpose(0, 2, 3, 1, 4).reshape(gains.size, 2, 3, -1)

    def mean(self, floor: float) -> Tails:
        """Over all that is shared. A tail under `floor` may be given as 0."""
        return averaged(self._mean_over_rows, self.gain, self.quadrature_rtol, floor)

    def by_row(self, floor: float) -> Iterator[Tails]:
        """Given each row, in batches of rows. The bounds are [row, cut]."""
        rows = np.arange(self.rows)
        if self.gain is None:
            for tails in self._given(rows, np.ones(self.rows), floor):
                yield Tails(*map(Bounds, tails.transpose(1, 2, 0, 3)))
            return
        for start in range(0, self.rows, _ROWS_IN_AN_INTEGRAL):
            some = rows[start : start + _ROWS_IN_AN_INTEGRAL]
            given = partial(self._side_by_side, some)
            mean = averaged(given, self.gain, self.quadrature_rtol, floor)
            above, below = (own.rows.reshape(3, some.size, -1) for own in (mean.above, mean.below))
            yield Tails(Bounds(above), Bounds(below))
