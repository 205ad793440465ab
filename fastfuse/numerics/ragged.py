"""Lists of unequal length, laid end to end in flat arrays.

Beside such an array there is often one called `owner`, with the index of each entry's list.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.numerics.arrays import Floats, Ints

_START = np.zeros(1, np.int64)


def starts(sizes: ArrayLike) -> Ints:
    """Where each list starts, and where the last one ends."""
    ends = np.asarray(sizes, np.int64).cumsum()
    return np.concatenate([_START, ends])


def ranges(first: Floats, last: Floats) -> tuple[Ints, Floats]:
    """The owners and the entries of lists that count from each `first` up to its `last`."""
    sizes = (last - first + 1).astype(np.int64)
    owner = np.arange(sizes.size).repeat(sizes)
    return owner, first[owner] + (np.arange(owner.size) - (sizes.cumsum() - sizes)[owner])


def least_of(owner: Ints, values: Floats, lists: int) -> Floats:
    """The least of each list, or ∞ if it is empty."""
    least = np.full(lists, np.inf)
    np.minimum.at(least, owner, values)
    return least


def greatest_of(owner: Ints, values: Floats, lists: int) -> Floats:
    """The greatest of each list, or −∞ if it is empty."""
    return -least_of(owner, -values, lists)


def numbered(keys: Iterable[bytes]) -> Ints:
    """A number for each key, which equal keys share. It makes one column of a whole list."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def kinds_of(columns: list[Any]) -> tuple[Ints, Ints]:
    """Sort rows into kinds, each of the rows that agree in all columns.

    Returns the first row of each kind, in the order of the columns' values, and each row's kind.
    """
    table = np.array(columns, np.float64)
    order = np.lexsort(table[::-1])
    table, begins_a_kind = table[:, order], np.ones(order.size, bool)
    begins_a_kind[1:] = (table[:, 1:] != table[:, :-1]).any(axis=0)
    kind = np.empty(order.size, np.int64)
    kind[order] = begins_a_kind.cumsum() - 1
    return order[begins_a_kind], kind
