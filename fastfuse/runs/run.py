"""Cuts one job's trials into tasks. How they are cut cannot change the counts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import NDArray

from fastfuse._ext.sampler import MAX_BLOCK
from fastfuse.runs.job import AnyPlan
from fastfuse.runs.workers import Task, Workers
from fastfuse.simulation.estimate import Tally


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

    def _take(self, plan: AnyPlan, end: int, counts: NDArray[Any]) -> None:
        if not self.finished:
            total = counts.astype("f8" if counts.dtype.kind == "f" else "i8")
            if self.tally:
                total += self.tally.counts
            self._advance(Tally(plan.grid, total, self.trials.start, end))

    def tasks(self, plan: AnyPlan, seed: int, workers: Workers) -> Iterator[Task]:
        """Ranges of whole blocks. They shrink towards the end, so that workers finish together."""
        start = self.trials.start
        if self.tally:  # its grid may differ by rounding from the one that this machine plans
            grid: Any = self.tally.grid
            start, plan = self.tally.end, replace(plan, grid=grid)
        function, arguments = workers.counter(plan, seed)
        least, most = (draws // plan.draws for draws in workers.task_draws)
        while start < self.trials.stop and not self.finished:
            share = (self.trials.stop - start) // (2 * workers.slots - 1) + plan.block
            blocks = max(min(max(share, least), most) // plan.block, 1)
            end = min((start // plan.block + blocks) * plan.block, self.trials.stop)
            end = min(end, next_look(start)) if self.enough else end
            yield Task(function, (*arguments, start, end), partial(self._take, plan, end))
            start = end
