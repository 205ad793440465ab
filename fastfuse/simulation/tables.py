"""Tables for sensors whose reports take few values. One draw gives the summed terms of several.

A table is Marsaglia, Tsang and Wang's condensed one (J. Stat. Softw. 11, 2004). A random ticket
picks an entry, and each outcome has as many whole tickets as its probability pays for. The tickets
left over lead to Walker's alias method on the remainders, so rare outcomes keep their exact rates.
"""

from collections import deque
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from fastfuse._ext.sampler import alias_table
from fastfuse.laws.system import System
from fastfuse.laws.term_laws import NEGLIGIBLE, listed_atoms
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import starts

# Outcomes in a table, at about 80 bytes each. The likely entries of four stay in the first-level
# cache. A larger network gets smaller tables, so that all stay in the last-level one.
_MOST_OUTCOMES, _FEW_OUTCOMES, _CACHED_OUTCOMES = 512, 64, 1 << 16
_TOTAL_OUTCOMES = 1 << 20  # a cap on memory and on set-up time
# With more codes than this, working out their probabilities costs more than a table saves.
_MAX_CODES = 256
# With 256 tickets to an outcome, one draw in 500 is from the remainders. A ticket has 16 bits.
_TICKETS_EACH, _MOST_TICKETS = 256, 1 << 16

# The struct `ff_table`: the highest ticket; how many entries have 64 tickets, 8 and one; where the
# entries start; and where the slots of the alias table start, and how many they are.
_LAYOUT = np.dtype(
    [
        (name, np.int64)
        for name in ("mask", "coarse", "fine", "whole", "first", "first_slot", "slots")
    ]
)


class Discrete(NamedTuple):
    """The outcomes of a table, in any order."""

    mass: Floats
    values: Floats

    def plus(self, other: "Discrete") -> "Discrete":
        """Every sum with an independent variable."""
        mass, values = self.mass[:, None] * other.mass, self.values[:, None] + other.values
        return Discrete(mass.ravel(), values.ravel())


@dataclass(frozen=True)
class Tables:
    """The arrays of the native `ff_tables`.

    Attributes:
        layout: An `ff_table` for each, and one more that marks the end.
        span: How far the sum of a draw from each table can move.
    """

    layout: Ints
    entries: Floats
    aliases: Floats
    span: float

    @classmethod
    def of(cls, laws: list[Discrete]) -> "Tables":
        """A table for each law."""
        rows, entries, aliases, spans = [], [np.empty(0)], [np.empty((0, 3))], []
        first = first_slot = 0
        for mass, values in laws:
            tickets = min(_TICKETS_EACH << (mass.size - 1).bit_length(), _MOST_TICKETS)
            shares = mass * (tickets / mass.sum())
            whole = np.maximum(np.ceil(shares).astype(np.int64) - 1, 0)  # so that some remain
            # In octal digits: so many entries of 64 tickets, of 8, and of one.
            digits = np.stack([whole >> 6, whole >> 3 & 7, whole & 7])
            left_over = np.zeros(tickets - whole.sum())
            entries.append(np.concatenate([*map(values.repeat, digits), left_over]))
            aliases.append(alias_table((shares - whole) / left_over.size, values))
            rows.append((tickets - 1, *digits.sum(axis=1), first, first_slot, len(aliases[-1])))
            first, first_slot = first + entries[-1].size, first_slot + len(aliases[-1])
            spans.append(np.ptp(aliases[-1][:, 1]))
        layout = np.array([*rows, (0, 0, 0, 0, first, first_slot, 0)], _LAYOUT)
        plain = layout.view(np.int64).reshape(layout.size, -1)
        return cls(plain, np.concatenate(entries), np.concatenate(aliases), float(np.sum(spans)))


def _packed(sizes: list[int], most: int) -> list[list[int]]:
    """Groups of sensors, the product of whose sizes is at most `most`.

    A group takes the largest sensors that are left while they fit, and then the smallest.
    """
    waiting, groups = deque(sorted(range(len(sizes)), key=lambda i: -sizes[i])), []
    while waiting:
        group = [waiting.popleft()]
        size = sizes[group[0]]
        for end, take in ((0, waiting.popleft), (-1, waiting.pop)):
            while waiting and size * sizes[waiting[end]] <= most:
                group.append(take())
                size *= sizes[group[-1]]
        groups.append(group)
    return groups


def _sums_of_groups(terms: list[Discrete]) -> list[Discrete]:
    """The largest groups whose tables all stay in the cache, or failing that within the cap."""
    sizes, most = [term.mass.size for term in terms], _MOST_OUTCOMES
    while True:
        groups = _packed(sizes, most)
        if len(groups) * most <= (_CACHED_OUTCOMES if most > _FEW_OUTCOMES else _TOTAL_OUTCOMES):
            return [reduce(Discrete.plus, [terms[i] for i in group]) for group in groups]
        most //= 2


def _sums_of_counts(terms: list[Discrete]) -> list[Discrete]:
    """Small whole terms, such as votes, have few distinct sums, so hundreds share a table."""
    sums = [np.ones(1)]  # each is the probability of 0, 1, 2, …
    for mass, values in terms:
        own = np.bincount(values.astype(np.int64), mass).astype(np.float64)
        if sums[-1].size + own.size - 1 > _MOST_OUTCOMES:
            sums.append(own)
        else:
            sums[-1] = np.convolve(sums[-1], own)
    likely = [np.flatnonzero(mass > NEGLIGIBLE) for mass in sums]
    return [
        Discrete(m[counts], counts.astype(float)) for m, counts in zip(sums, likely, strict=True)
    ]


def tabled_sums(system: System, hypothesis: int) -> tuple[list[Discrete], Ints]:
    """The laws of the summed terms of groups of the sensors that suit a table, and the others."""
    active, law = system.active, system.laws[hypothesis]
    if not (law.discrete[active].any() and law.can_list_codes()):
        return [], active
    first, last = law.support(active, NEGLIGIBLE)
    most = min(_MAX_CODES, _TOTAL_OUTCOMES // active.size)
    if not (suited := law.discrete[active] & (last - first < most)).any():
        return [], active

    atoms = listed_atoms(system, active[suited], law, first[suited], last[suited])
    likely = np.flatnonzero(atoms.mass > NEGLIGIBLE)
    likely = likely[atoms.owner[likely].argsort(kind="stable")]
    mass, values = atoms.mass[likely], atoms.value[likely]
    bounds = starts(np.bincount(atoms.owner[likely])).tolist()
    terms = [Discrete(mass[own], values[own]) for own in map(slice, bounds[:-1], bounds[1:])]
    are_counts = (values == np.floor(values)) & (values >= 0) & (values < _MAX_CODES)
    # Uniform cells whose levels happen to be whole are not taken for counts, since that would
    # change the trials that a seed gives.
    if are_counts.all() and not law.linear_values:
        return _sums_of_counts(terms), active[~suited]
    return _sums_of_groups(terms), active[~suited]
