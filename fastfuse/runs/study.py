"""Runs a list of jobs, or one shard of it, on workers and with a checkpoint."""

import os
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from fastfuse.analysis.exact import DEFAULT_RTOL
from fastfuse.analysis.review import review, warn_if_far
from fastfuse.io.files import check_target, holds_counts
from fastfuse.io.progress import Progress, reporter
from fastfuse.laws.energy import Gains
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.description import plain
from fastfuse.model.network import warn_of_the_papers_model
from fastfuse.model.performance import Performance, Request
from fastfuse.model.seeds import Rng, seed_of
from fastfuse.runs import remote, stored
from fastfuse.runs.checkpoint import Checkpoint
from fastfuse.runs.cluster import ClusterError
from fastfuse.runs.executors import open_workers
from fastfuse.runs.grid import GridJobs, located
from fastfuse.runs.job import METHODS, Job, place_of
from fastfuse.runs.run import Run
from fastfuse.runs.stored import Entry, Header
from fastfuse.runs.workers import Task, Workers
from fastfuse.simulation.estimate import (
    Tally,
    estimate,
    looseness,
    warn_if_few_trials,
    warn_if_unresolved,
    warn_if_untilted,
)
from fastfuse.simulation.streams import STREAM_VERSION

DEFAULT_TRIALS = 1_000_000
MAX_TRIALS = 10**15  # counts stay exact in a double

_BATCH_JOBS, _BATCH_SENSORS = 256, 100_000  # the most in one task of analyses

FilePath = str | os.PathLike[str]


@dataclass(frozen=True)
class Settings:
    """The arguments of `simulate` that say how to run, and the shard (index, count) to run."""

    trials: float = DEFAULT_TRIALS
    rng: Rng = None
    rtol: float | None = None
    threads: int | None = None
    executor: Any = None
    checkpoint: FilePath | None = None
    progress: Progress = False
    shard: tuple[int, int] = (0, 1)


@dataclass(frozen=True)
class Outcome:
    """A job's result. A sweep's outcomes drop their tallies, which are large."""

    point: dict[str, Any]
    request: Request
    performance: Performance
    tally: Tally | None = None


def share(header: Header, shard: int) -> range:
    """The trials of a shard."""
    trials, count = header.trials or 0, header.shard[1]
    return range(trials * shard // count, trials * (shard + 1) // count)


def own_jobs(header: Header, jobs: int) -> range:
    """The jobs of the header's shard: every simulation, or its turns of the analyses."""
    shard, count = header.shard
    return range(jobs) if header.trials else range(shard, jobs, count)


def kept(header: Header, tally: Tally) -> Tally | None:
    """The tally for an `Outcome`."""
    return tally if header.command == "simulate" else None


def _open(header: Header, entries: list[Entry], settings: Settings) -> Checkpoint:
    if settings.checkpoint is None:
        return Checkpoint(None, header, [])
    if not isinstance(settings.checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint must be a path; got {checks.show(settings.checkpoint)}")
    path = Path(settings.checkpoint)
    check_target("checkpoint", path, counts=True)
    # An empty file, as `mktemp` leaves, holds nothing to lose.
    found = stored.read(path) if path.exists() and path.stat().st_size else None
    if found and settings.rng is None and None not in (header.seed, found[0].seed):
        header = replace(header, seed=found[0].seed)
    checkpoint = Checkpoint(path, header, entries)
    if found:
        checkpoint.resume(*found)
    return checkpoint


class Study:
    """Jobs of one method on one scenario. All are checked before any is begun."""

    def __init__(
        self, command: str, scenario: dict[str, Any], jobs: list[Job] | GridJobs, settings: Settings
    ) -> None:
        self.jobs, self.settings, self.method = jobs, settings, jobs[0].method
        self.rtol = (
            None if settings.rtol is None else checks.number("rtol", settings.rtol, 1e-12, 1)
        )
        self.simulated = self.method in METHODS
        header = Header(command, plain(scenario), self.method, None, None, None, [*settings.shard])
        if self.simulated:
            trials = checks.whole("trials", settings.trials, settings.shard[1], MAX_TRIALS)
            header = replace(
                header, seed=seed_of(settings.rng), stream=STREAM_VERSION, trials=trials
            )
            if settings.shard[1] > 1 and (settings.rng is None or self.rtol):
                raise InputError("a shard needs a seed, the same for all, and cannot stop by rtol")
        self._saturated = False
        if self.method == "gaussian":
            warn_of_the_papers_model(jobs[0].net, "the Gaussian analysis")
        self._smooth: list[bool] = []
        entries = []
        # A function is told only of the run itself, whose total is another.
        bar = settings.progress is True and command == "sweep"
        with reporter(bar, len(jobs), "check") as advance:
            for job in map(jobs.__getitem__, range(len(jobs))):
                with located(job.point) if command == "sweep" else nullcontext():
                    self._smooth.append(self._check(job, header.trials))
                if settings.checkpoint is not None:
                    entries.append(self._entry(job))
                advance(1)
        self._checkpoint = _open(header, entries, settings)
        self.header = self._checkpoint.header
        self._outcomes: dict[int, Outcome] = {}

    def check_replaces(self, path: Path) -> None:
        """Refuse a file that holds work which this study's part would not."""
        if holds_counts(path):
            blank = [dict(entry) for entry in self._checkpoint.entries]
            Checkpoint(path, self.header, blank).resume(*stored.read(path))

    def _entry(self, job: Job) -> Entry:
        request = plain(job.request.arguments)
        if job.request.randomize:
            request["randomize"] = True
        entry = {"key": job.key(self.rtol), "point": job.point, "request": request}
        if callable(job.rule):
            from fastfuse.simulation.rule_key import rule_key

            entry["code"] = vars(rule_key(job.rule))
        return entry

    def _check(self, job: Job, trials: int | None) -> bool:
        """Whether the job's histogram should be able to hit any Pfa."""
        statistic = job.statistic()
        if self.method != "gaussian" and not self._saturated:
            place = f", first at {place_of(job.point)}" if len(job.point) > 1 else ""
            self._saturated = statistic.warn_if_saturated(place)
        if trials is not None:
            job.check_reach()
        if trials is None or not job.answers_every_pfa:
            return False
        warn_if_few_trials(job.request, trials)
        smooth = not (statistic.discrete or callable(job.rule))
        return smooth and job.assumed is None and self.settings.shard[1] == 1

    def _analyses(
        self, own: range, workers: Workers, advance: Callable[[int], None]
    ) -> Iterator[Task]:
        """As many to a task as make its cost small, judged by how long the last ones took."""
        rtol, draws_each = self.rtol or DEFAULT_RTOL, 1e15  # until one is timed, each is a task

        def keep(index: int, job: Job, result: Performance) -> None:
            self._checkpoint.put(index, result)
            self._outcomes[index] = Outcome(job.point, job.request, result)
            review(job.request, result, rtol, job.assumed is None)
            advance(1)

        def take(jobs: dict[int, Job], answer: tuple[list[Performance], float]) -> None:
            nonlocal draws_each
            draws_each = 1e9 * answer[1] / len(jobs)
            for (index, job), result in zip(jobs.items(), answer[0], strict=True):
                keep(index, job, result)

        batch: dict[int, Job] = {}
        for done, index in enumerate(own, 1):
            job = self.jobs[index]
            if isinstance(found := self._checkpoint.get(index), Performance):
                keep(index, job, found)
            else:
                batch[index] = job
            room = min(_BATCH_JOBS, _BATCH_SENSORS / job.net.sensors)
            size = workers.task_size((len(own) - done + 1) * draws_each, len(own) * draws_each)
            if batch and (done == len(own) or len(batch) + 1 > min(room, size / draws_each)):
                yield Task(remote.analyze, ([*batch.values()], rtol), partial(take, batch))
                batch = {}

    def _simulation(
        self, index: int, workers: Workers, advance: Callable[[int], None]
    ) -> Iterator[Task]:
        job, seed, rtol = self.jobs[index], self.header.seed or 0, self.rtol
        trials = share(self.header, self.header.shard[0])
        answer = partial(estimate, request=job.request, method=self.method, seed=seed)
        point, request, reported = job.point, job.request, trials.start

        def report(tally: Tally, last: bool) -> None:
            nonlocal reported
            self._checkpoint.put(index, tally)
            done = trials.stop if last else tally.end
            advance(done - reported)
            reported = done
            if last:
                self._outcomes[index] = Outcome(
                    point, request, answer(tally), kept(self.header, tally)
                )

        found = self._checkpoint.get(index)
        enough = (lambda tally: looseness(answer(tally)) <= rtol) if rtol else None
        run = Run(trials, found if isinstance(found, Tally) else None, enough, report)
        if not run.finished:
            yield from run.tasks(job.plan(), seed, workers, (index, len(self.jobs) - index - 1))

    def run(self) -> list[Outcome]:
        """The shard's outcomes: its part of every simulation, or its turns of the analyses."""
        settings, shard = self.settings, self.header.shard[0]
        own = own_jobs(self.header, len(self.jobs))
        total = len(own) * (len(share(self.header, shard)) if self.simulated else 1)
        with (
            open_workers(settings.executor, settings.threads) as workers,
            reporter(settings.progress, total, self.header.command) as advance,
            self._checkpoint.saving(),
        ):
            simulations = (task for i in own for task in self._simulation(i, workers, advance))
            try:
                workers.run(
                    simulations if self.simulated else self._analyses(own, workers, advance)
                )
            except ClusterError as error:
                path = self._checkpoint.path
                raise ClusterError(
                    f"{error}. The work so far is in {path}; run again to resume it"
                    if path
                    else f"{error}. The work so far is lost; a checkpoint would have kept it"
                ) from None
        for index in own:
            self._review(index)
        return [self._outcomes[index] for index in own]

    def _review(self, index: int) -> None:
        outcome = self._outcomes[index]
        warn_if_far(outcome.request, outcome.performance, outcome.point["rule"])
        if self.method == "importance" and not Gains.of(self.jobs[index].net).independent:
            warn_if_untilted(outcome.performance)
        if self._smooth[index]:
            warn_if_unresolved(outcome.request, outcome.performance)
        if self.simulated and self.rtol and (reached := looseness(outcome.performance)) > self.rtol:
            checks.warn(
                f"rtol={self.rtol:g} was not reached within trials={self.header.trials:,}: an "
                f"interval is still ±{reached:.2g} of its rate. Raise trials, or change the method"
            )
