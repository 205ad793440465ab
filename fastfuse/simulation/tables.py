"""Alias tables for sensors whose report takes few values, several sensors to a table."""

from collections import deque
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from fastfuse._ext.sampler import build_alias
from fastfuse.model.checks import Floats, Ints
from fastfuse.model.ragged import ranges, starts
from fastfuse.model.statistic import NEGLIGIBLE, Statistic

# Four tables are read at a time. At 20 bytes a slot, these mostly stay in the first-level cache.
_TABLE_SLOTS = 1024
# Slots in all tables together: a cap on memory and on set-up time.
_TOTAL_SLOTS = 1 << 21
# With more cells than this, working out their probabilities costs more than a table saves.
_MAX_CELLS = 256


@dataclass(frozen=True)
class Tables:
    """The arrays of the native `ff_tables`."""

    start: Ints
    cut: NDArray[np.uint32]
    rest: Floats
    values: Floats

    @classmethod
    def of(cls, laws: list[tuple[Floats, Floats]]) -> "Tables":
        """A table for each (probabilities, outcomes)."""
        start = starts([1 << (p.size - 1).bit_length() for p, _ in laws])
        probabilities, outcomes = np.zeros(start[-1]), np.zeros(start[-1])
        for first, (p, values) in zip(start, laws, strict=False):
            probabilities[first : first + p.size] = p / p.sum()
            outcomes[first : first + p.size] = values
        return cls(start, *build_alias(start, probabilities, outcomes))


def _group(sizes: list[int], slots: int) -> list[list[int]]:
    """Pack sensors so that the product of a group's sizes fits `slots`: big ones, then fillers."""
    waiting, groups = deque(sorted(range(len(sizes)), key=lambda i: -sizes[i])), []
    while waiting:
        group = [waiting.popleft()]
        size = sizes[group[0]]
        for end, take in ((0, waiting.popleft), (-1, waiting.pop)):
            while waiting and size * sizes[waiting[end]] <= slots:
                group.append(take())
                size *= sizes[group[-1]]
        groups.append(group)
    return groups


def tabulate(statistic: Statistic, hypothesis: int) -> tuple[Tables, Ints]:
    """Tables for the sensors of a real quantizer that suit one, and the sensors left over."""
    active = statistic.active
    first, last = statistic.code_range(active, hypothesis, NEGLIGIBLE)
    most = min(_MAX_CELLS, _TOTAL_SLOTS // max(active.size, 1))
    suited = last - first < most
    if not suited.any():
        return Tables.of([]), active

    owner, codes = ranges(first[suited], last[suited])
    sensor = active[suited][owner]
    p = np.exp(statistic.log_cell(sensor, codes, hypothesis))
    likely = p > NEGLIGIBLE
    values = statistic.cell_term(sensor[likely], codes[likely])
    sizes = np.bincount(owner[likely])
    p_of, values_of = (np.split(a, starts(sizes)[1:-1]) for a in (p[likely], values))

    slots = _TABLE_SLOTS
    while len(groups := _group(sizes.tolist(), slots)) * slots > _TOTAL_SLOTS:
        slots //= 2
    laws = [
        (
            reduce(lambda a, b: (a[:, None] * b).ravel(), [p_of[i] for i in group]),
            reduce(lambda a, b: (a[:, None] + b).ravel(), [values_of[i] for i in group]),
        )
        for group in groups
    ]
    return Tables.of(laws), active[~suited]
