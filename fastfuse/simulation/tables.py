"""Tables for sensors whose report takes few values, several sensors to a table."""

from collections import deque
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fastfuse._ext.sampler import alias_table
from fastfuse.laws.links import MAX_MIXED_CODES
from fastfuse.laws.statistic import NEGLIGIBLE, Statistic
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import ranges, starts

# Outcomes in a table, at about 80 bytes each. The likely entries of four stay in the first-level
# cache. A larger network gets smaller tables, so that all stay in the last-level one.
_MOST_OUTCOMES, _FEW_OUTCOMES, _CACHED_OUTCOMES = 512, 64, 1 << 16
_TOTAL_OUTCOMES = 1 << 20  # a cap on memory and on set-up time
# With more cells than this, working out their probabilities costs more than a table saves.
_MAX_CELLS = 256

Discrete = tuple[Floats, Floats]  # probabilities and outcomes


@dataclass(frozen=True)
class Tables:
    """The arrays of the native `ff_tables`."""

    layout: Ints
    entries: Floats
    aliases: Floats

    @classmethod
    def of(cls, laws: list[Discrete]) -> "Tables":
        """A table for each law."""
        layout = np.zeros((len(laws) + 1, 7), np.int64)
        entries, aliases = [np.empty(0)], [np.empty((0, 3))]
        for row, (p, outcomes) in zip(layout, laws, strict=False):
            # With 256 tickets to an outcome, one draw in 500 is from the remainders.
            tickets = min(256 << (p.size - 1).bit_length(), 1 << 16)
            shares = p * (tickets / p.sum())
            whole = np.maximum(np.ceil(shares).astype(np.int64) - 1, 0)  # so that some remain
            digits = np.stack([whole >> 6, whole >> 3 & 7, whole & 7])
            left = np.zeros(tickets - whole.sum())
            entries.append(np.concatenate([*map(outcomes.repeat, digits), left]))
            aliases.append(alias_table((shares - whole) / left.size, outcomes))
            row[:4] = tickets - 1, *digits.sum(axis=1)
        slots = starts([len(table) for table in aliases[1:]])
        layout[:, 4], layout[:, 5] = starts([part.size for part in entries[1:]]), slots
        layout[:-1, 6] = np.diff(slots)
        return cls(layout, np.concatenate(entries), np.concatenate(aliases))

    @property
    def span(self) -> float:
        """How far the sum of a draw from each table can move."""
        values, first = self.aliases[:, 1], self.layout[:-1, 5]
        return float(
            np.sum(np.maximum.reduceat(values, first) - np.minimum.reduceat(values, first))
        )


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


def _counts(p_of: list[Floats], values_of: list[Floats]) -> list[Discrete]:
    """Small whole terms, such as votes, have few distinct sums, so hundreds share a table."""
    sums = [np.ones(1)]
    for p, values in zip(p_of, values_of, strict=True):
        own = np.bincount(values.astype(np.int64), p).astype(np.float64)
        if sums[-1].size + own.size - 1 > _MOST_OUTCOMES:
            sums.append(own)
        else:
            sums[-1] = np.convolve(sums[-1], own)
    return [(p[p > NEGLIGIBLE], np.flatnonzero(p > NEGLIGIBLE).astype(np.float64)) for p in sums]


def joint_laws(statistic: Statistic, hypothesis: int) -> tuple[list[Discrete], Ints]:
    """The laws of groups of the sensors that suit a table, and the sensors left over."""
    active = statistic.active
    first, last = statistic.laws[hypothesis].reach(active, NEGLIGIBLE, NEGLIGIBLE)
    most = min(_MAX_CELLS, _TOTAL_OUTCOMES // max(active.size, 1))
    suited = last - first < most
    too_many = statistic.link.flips and (statistic.quantizer.top + 1).sum() > MAX_MIXED_CODES
    if too_many or not suited.any():
        return [], active

    owner, codes = ranges(first[suited], last[suited])
    sensor = active[suited][owner]
    p = np.exp(statistic.laws[hypothesis].log_law(sensor, codes))
    p *= 1 - statistic.link.loss[sensor]
    likely = p > NEGLIGIBLE
    owner, p, values = owner[likely], p[likely], statistic.term.at(sensor[likely], codes[likely])
    loss = statistic.link.loss[active[suited]]
    lossy = np.flatnonzero(loss > NEGLIGIBLE)
    at = np.searchsorted(owner, lossy)
    p, values = np.insert(p, at, loss[lossy]), np.insert(values, at, 0)
    sizes = np.bincount(np.insert(owner, at, lossy))
    p_of, values_of = (np.split(a, starts(sizes)[1:-1]) for a in (p, values))
    whole = (values == np.floor(values)) & (values >= 0) & (values < _MAX_CELLS)
    if whole.all() and not statistic.quantizer.smooth:
        return _counts(p_of, values_of), active[~suited]

    slots = _MOST_OUTCOMES
    while len(groups := _group(sizes.tolist(), slots)) * slots > (
        _CACHED_OUTCOMES if slots > _FEW_OUTCOMES else _TOTAL_OUTCOMES
    ):
        slots //= 2
    laws = [
        (
            reduce(lambda a, b: (a[:, None] * b).ravel(), [p_of[i] for i in group]),
            reduce(lambda a, b: (a[:, None] + b).ravel(), [values_of[i] for i in group]),
        )
        for group in groups
    ]
    return laws, active[~suited]
