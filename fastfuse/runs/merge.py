"""Adds up the parts of a sharded run."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastfuse.model.checks import InputError, warn
from fastfuse.model.performance import Request
from fastfuse.runs import stored
from fastfuse.runs.job import place_of
from fastfuse.runs.stored import Entry, Header, State
from fastfuse.runs.study import Outcome, kept, own_jobs, share
from fastfuse.simulation.estimate import Tally, estimate

_LISTED = 8


def _runs(numbers: list[int]) -> str:
    """1, 2, 3, 7 as '1-3, 7'."""
    groups = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{g[0]}-{g[-1]}" if g.size > 1 else f"{g[0]}" for g in groups)


def _asked(entries: list[Entry]) -> str:
    return json.dumps([(entry["key"], entry.get("request")) for entry in entries])


def _added(total: State | None, part: State, path: Path) -> State:
    if not (isinstance(total, Tally) and isinstance(part, Tally)):
        return part
    # Machines may round a grid's place differently, by far less than a bin.
    pairs = zip(vars(total.grid).values(), vars(part.grid).values(), strict=False)
    if total.grid.shape != part.grid.shape or not all(
        a is b or np.allclose(a, b, 1e-10, 0) for a, b in pairs
    ):
        raise InputError(
            f"{path} was counted on another histogram; run it again with the versions of "
            "fastfuse, NumPy and SciPy that made the other parts"
        )
    trials = total.end - total.start + part.end - part.start
    return Tally(total.grid, total.counts + part.counts, 0, trials)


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
    asked = _asked(jobs)
    seen: dict[int, Path] = {}
    totals: dict[int, Entry] = {}  # packed, since a sweep has many histograms
    for index, path in enumerate(paths):
        header, entries = stored.read(path) if index else (first, jobs)
        reason = first.difference(header)
        if not reason and (header.trials, header.shard[1]) != (first.trials, first.shard[1]):
            reason = "a run with another number of trials or shards"
        if not reason and _asked(entries) != asked:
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
        request = Request.of(
            asked_for.get("pfa"), asked_for.get("threshold"), asked_for.get("randomize", False)
        )
        if isinstance(found := stored.decode(total, paths[0]), Tally):
            result = estimate(found, request, first.method, first.seed or 0)
            outcomes.append(Outcome(point, request, result, kept(first, found)))
        elif found:
            outcomes.append(Outcome(point, request, found))
    return replace(first, shard=[0, 1]), outcomes
