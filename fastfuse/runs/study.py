"""Runs a list of jobs, or one shard of it, on workers and with a checkpoint."""

import os
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from fastfuse.analysis.exact import DEFAULT_RTOL
from fastfuse.analysis.review import review
from fastfuse.io.files import check_target, holds_counts
from fastfuse.io.progress import Progress, reporter
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.criteria import Criterion, Expected
from fastfuse.model.description import plain
from fastfuse.model.network import warn_of_the_papers_model
from fastfuse.model.performance import Performance
from fastfuse.model.seeds import Rng, seed_of
from fastfuse.runs import remote, stored
from fastfuse.runs.checkpoint import Checkpoint
from fastfuse.runs.cluster import ClusterError
from fastfuse.runs.executors import open_workers
from fastfuse.runs.grid import GridJobs, located
from fastfuse.runs.job import Job, place_of
from fastfuse.runs.run import Run
from fastfuse.runs.stored import Entry, Header
from fastfuse.runs.workers import Task, Workers
from fastfuse.simulation.grid import Tally
from fastfuse.simulation.planning import METHODS
from fastfuse.simulation.rates import roc_of
from fastfuse.simulation.review import looseness, warn_if_imprecise, warn_if_untilted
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
    criterion: Criterion
    performance: Performance
    tally: Tally | None = None


class _Checked(NamedTuple):
    """What the review of a job's result needs to know of its system, which is not kept."""

    expected: Expected
    as_designed: bool
    independent: bool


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
        self.rtol = None if settings.rtol is None else checks.tolerance(settings.rtol)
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
        self._checked: list[_Checked] = []
        entries = []
        # A function is told only of the run itself, whose total is another.
        bar = settings.progress is True and command == "sweep"
        with reporter(bar, len(jobs), "check") as advance:
            for job in map(jobs.__getitem__, range(len(jobs))):
                with located(job.point) if command == "sweep" else nullcontext():
                    self._checked.append(self._check(job, header.trials))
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
        criterion = plain(job.criterion.arguments)
        if job.criterion.randomize:
            criterion["randomize"] = True
        entry = {"key": job.key(self.rtol), "point": job.point, "request": criterion}
        if callable(job.rule):
            from fastfuse.simulation.rule_key import rule_key

            entry["code"] = vars(rule_key(job.rule))
        return entry

    def _check(self, job: Job, trials: int | None) -> _Checked:
        """Compile a job, and warn of what is known to be amiss before any work is done."""
        system = job.system
        if self.method != "gaussian" and not self._saturated:
            place = f", first at {place_of(job.point)}" if len(job.point) > 1 else ""
            self._saturated = system.warn_if_saturated(place)
        if trials is not None:
            job.check_reach()
        continuous, whole_run = False, job.assumed is None and self.settings.shard[1] == 1
        if trials is not None and job.answers_every_pfa:
            job.criterion.warn_before(trials)
            continuous = whole_run and not (system.discrete or callable(job.rule))
        weighted = self.method == "importance" and whole_run
        weighted = weighted and (job.criterion.randomize or not system.discrete)
        expected = Expected(job.point["rule"], continuous=continuous, weighted=weighted)
        return _Checked(expected, job.assumed is None, system.observation.independent)

    def _analyses(
        self, own: range, workers: Workers, advance: Callable[[int], None]
    ) -> Iterator[Task]:
        """As many to a task as make its cost small, judged by how long the last ones took."""
        rtol, draws_each = self.rtol or DEFAULT_RTOL, 1e15  # until one is timed, each is a task

        def keep(index: int, job: Job, result: Performance) -> None:
            self._checkpoint.put(index, result)
            self._outcomes[index] = Outcome(job.point, job.criterion, result)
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
        point, criterion, reported = job.point, job.criterion, trials.start

        def answer(tally: Tally, final: bool = True) -> Performance:
            return criterion.answer(roc_of(tally, self.method, seed), final)

        whole = self.header.shard[1] == 1  # a shard's own result is not the one that counts

        def report(tally: Tally, last: bool) -> None:
            nonlocal reported
            self._checkpoint.put(index, tally)
            done = trials.stop if last else tally.end
            advance(done - reported)
            reported = done
            if last:
                self._outcomes[index] = Outcome(
                    point, criterion, answer(tally, whole), kept(self.header, tally)
                )

        found = self._checkpoint.get(index)
        enough = (lambda tally: looseness(answer(tally, final=False)) <= rtol) if rtol else None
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
        criterion, result = self._outcomes[index].criterion, self._outcomes[index].performance
        expected, as_designed, independent = self._checked[index]
        if not self.simulated:
            review(criterion, result, expected.rule, self.rtol or DEFAULT_RTOL, as_designed)
            return
        criterion.warn_after(result, expected)
        if self.method == "importance" and not independent:
            warn_if_untilted(result)
        if self.rtol:
            warn_if_imprecise(result, self.rtol, self.header.trials or 0)
