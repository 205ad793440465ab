"""Cuts one job's trials into tasks. How they are cut cannot change the counts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import NDArray

from fastfuse._ext.sampler import MAX_BLOCK
from fastfuse.runs.workers import Task, Workers
from fastfuse.simulation.grid import AnyGrid, Tally
from fastfuse.simulation.plan import Plan


def next_look(done: int) -> int:
    """The first trial count after `done` at which a run may stop. There are four to an octave."""
    step = max(MAX_BLOCK, 1 << max(done.bit_length() - 3, 0))
    return max((done // step + 1) * step, 4 * MAX_BLOCK)


class Run:
    """The trials from `start` to `end`. A tally always holds the first so many of them."""

    def __init__(
        self,
        trials: range,
        tally: Tally | None,
        enough: Callable[[Tally], bool] | None,
        report: Callable[[Tally, bool], None],
    ) -> None:
        """`enough` may end the run at a look. `report` gets each tally, and if it is the last."""
        self.trials, self.enough, self.report = trials, enough, report
        self.tally, self.finished = tally, False
        if tally:
            self._advance(tally)

    def _advance(self, tally: Tally) -> None:
        look = tally.end == next_look(tally.end - 1)
        self.finished = tally.end == self.trials.stop or bool(
            look and self.enough and self.enough(tally)
        )
        self.tally = tally
        self.report(tally, self.finished)

    def _take(self, grid: AnyGrid, end: int, counts: NDArray[Any]) -> None:
        if not self.finished:
            total = counts.astype("f8" if counts.dtype.kind == "f" else "i8")
            if self.tally:
                total += self.tally.counts
            self._advance(Tally(grid, total, self.trials.start, end))

    def _end(self, plan: Plan, workers: Workers, start: int, others: tuple[int, int]) -> int:
        before, after = others
        left = self.trials.stop - start + after * len(self.trials)
        whole = (before + 1 + after) * len(self.trials)
        if self.enough:  # the trials are only a cap, so expect as many again as so far
            left = whole = min(left, start * (1 + after))
        draws = workers.task_size(left * plan.draws, whole * plan.draws, math.prod(plan.grid.shape))
        blocks = math.ceil(draws / (plan.draws * plan.block))
        end = min((start // plan.block + blocks) * plan.block, self.trials.stop)
        return min(end, next_look(start)) if self.enough else end

    def tasks(
        self, plan: Plan, seed: int, workers: Workers, others: tuple[int, int]
    ) -> Iterator[Task]:
        """Ranges of whole blocks. `others` are the numbers of jobs before and after this one."""
        start = self.trials.start
        if self.tally:  # its grid may differ by rounding from the one that this machine plans
            grid: Any = self.tally.grid
            start, plan = self.tally.end, replace(plan, grid=grid)
        once = self._end(plan, workers, start, others) == self.trials.stop
        function, arguments = workers.counter(plan, seed, once)
        while start < self.trials.stop and not self.finished:
            end = self._end(plan, workers, start, others)
            take = partial(self._take, plan.grid, end)
            yield Task(function, (*arguments, start, end), take, lambda: not self.finished)
            start = end
