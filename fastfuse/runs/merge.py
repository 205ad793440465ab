"""Adds up the parts of a sharded run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastfuse.model.checks import InputError, warn
from fastfuse.model.criteria import criterion_of
from fastfuse.runs import stored
from fastfuse.runs.adding import added
from fastfuse.runs.job import place_of
from fastfuse.runs.matching import Matcher
from fastfuse.runs.stored import Entry, Header, State
from fastfuse.runs.study import Outcome, kept, own_jobs, share
from fastfuse.simulation.grid import Tally
from fastfuse.simulation.rates import roc_of

_LISTED = 8


def _runs(numbers: list[int]) -> str:
    """1, 2, 3, 7 as '1-3, 7'."""
    groups = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{g[0]}-{g[-1]}" if g.size > 1 else f"{g[0]}" for g in groups)


def _same_jobs(ours: list[Entry], theirs: list[Entry], matcher: Matcher) -> bool:
    return len(ours) == len(theirs) and all(
        matcher.same_job(a, b) and matcher.same(a["request"], b["request"])
        for a, b in zip(ours, theirs, strict=True)
    )


def _added(total: State | None, part: State, path: Path) -> State:
    if isinstance(total, Tally) and isinstance(part, Tally):
        return added(total, part, path)
    return part


def _states(header: Header, entries: list[Entry], path: Path) -> Iterator[tuple[int, State]]:
    """All of a part's work. A checkpoint may have stopped early, and gives what it has."""
    shard, count = header.shard
    for job in own_jobs(header, len(entries)):
        state = stored.decode(entries[job], path)
        short = isinstance(state, Tally) and state.end < share(header, shard).stop
        if count > 1 and (state is None or short):
            raise InputError(
                f"{path} is not finished; run shard {shard}/{count} again to resume it"
            )
        if state is not None:
            yield job, state


def _note_waiting(path: Path, waiting: list[Entry], jobs: int) -> None:
    if len(waiting) == jobs:
        raise InputError(f"{path} holds no results yet; run its command again to resume it")
    if waiting:
        places = "; ".join(place_of(entry["point"]) for entry in waiting[:_LISTED])
        more = f" and {len(waiting) - _LISTED:,} more" if len(waiting) > _LISTED else ""
        warn(f"{path} has nothing yet for {places}{more}. Run its command again to resume it")


def merge(paths: Sequence[Path]) -> tuple[Header, list[Outcome]]:
    """The outcomes of the whole run, from every one of its parts, in any order."""
    first, jobs = stored.read(paths[0])
    seen: dict[int, Path] = {}
    totals: dict[int, Entry] = {}  # packed, since a sweep has many histograms
    for index, path in enumerate(paths):
        header, entries = stored.read(path) if index else (first, jobs)
        reason = first.difference(header)
        if not reason and (header.trials, header.shard[1]) != (first.trials, first.shard[1]):
            reason = "a run with another number of trials or shards"
        if not reason and not _same_jobs(jobs, entries, first.matcher(header)):
            reason = "another rule, grid or request"
        if reason:
            raise InputError(f"{path} does not belong with {paths[0]}: it is from {reason}")
        shard, count = header.shard
        if shard in seen:
            raise InputError(f"{path} is a duplicate: {seen[shard]} is part {shard}/{count} too")
        seen[shard] = path
        for job, state in _states(header, entries, path):
            if job in totals:
                totals[job] = stored.encode(_added(stored.decode(totals[job], path), state, path))
            else:
                totals[job] = entries[job]
    if missing := [shard for shard in range(first.shard[1]) if shard not in seen]:
        raise InputError(f"of {first.shard[1]} parts, these are missing: {_runs(missing)}")

    _note_waiting(paths[0], [e for job, e in enumerate(jobs) if job not in totals], len(jobs))

    outcomes = []
    for job, total in sorted(totals.items()):
        point, asked_for = jobs[job]["point"], jobs[job]["request"]
        criterion = criterion_of(
            asked_for.get("pfa"), asked_for.get("threshold"), asked_for.get("randomize", False)
        )
        if isinstance(found := stored.decode(total, paths[0]), Tally):
            result = criterion.answer(roc_of(found, first.method, first.seed or 0))
            outcomes.append(Outcome(point, criterion, result, kept(first, found)))
        elif found:
            outcomes.append(Outcome(point, criterion, found))
    return replace(first, shard=[0, 1]), outcomes
