"""Adds up the parts of a sharded run."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastfuse.model.checks import InputError
from fastfuse.model.performance import Performance, Request
from fastfuse.runs import stored
from fastfuse.runs.stored import Entry, Header, State
from fastfuse.runs.study import Outcome, own_jobs, share
from fastfuse.simulation.estimate import Tally, estimate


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
        np.allclose(a, b, 1e-10, 0) for a, b in pairs
    ):
        raise InputError(
            f"{path} was counted on another histogram; run it again with the versions of "
            "fastfuse, NumPy and SciPy that made the other parts"
        )
    trials = total.end - total.start + part.end - part.start
    return Tally(total.grid, total.counts + part.counts, 0, trials)


def _finished(header: Header, entries: list[Entry], path: Path) -> dict[int, State]:
    shard, count = header.shard
    states = {}
    for job in own_jobs(header, len(entries)):
        state = stored.decode(entries[job], path)
        # A lone checkpoint may have stopped early, by rtol or by a signal; it shows what it has.
        short = isinstance(state, Tally) and count > 1 and state.end < share(header, shard).stop
        if state is None or short:
            raise InputError(
                f"{path} is not finished; run shard {shard}/{count} again to resume it"
            )
        states[job] = state
    return states


def merge(paths: Sequence[Path]) -> tuple[Header, list[Outcome]]:
    """The outcomes of the whole run, from every one of its parts, in any order."""
    first, jobs = stored.read(paths[0])
    asked = _asked(jobs)
    seen: dict[int, Path] = {}
    totals: dict[int, State] = {}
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
        for job, state in _finished(header, entries, path).items():
            totals[job] = _added(totals.get(job), state, path)
    if missing := [shard for shard in range(first.shard[1]) if shard not in seen]:
        raise InputError(f"of {first.shard[1]} parts, these are missing: {_runs(missing)}")

    outcomes = []
    for job, entry in enumerate(jobs):
        request = Request.of(entry["request"].get("pfa"), entry["request"].get("threshold"))
        if isinstance(state := totals[job], Performance):
            outcomes.append(Outcome(entry["point"], request, state))
        else:
            result = estimate(state, request, first.method, first.seed or 0)
            outcomes.append(Outcome(entry["point"], request, result, state))
    return replace(first, shard=[0, 1]), outcomes
