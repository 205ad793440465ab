"""Lists of unequal length, laid end to end in flat arrays."""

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
    """The whole numbers from each `first` to its `last`, beside the index of their range."""
    sizes = (last - first + 1).astype(np.int64)
    owner = np.arange(sizes.size).repeat(sizes)
    return owner, first[owner] + (np.arange(owner.size) - (sizes.cumsum() - sizes)[owner])


def least_of(owner: Ints, values: Floats, lists: int) -> Floats:
    """The least of each list, or ∞ if it is empty."""
    least = np.full(lists, np.inf)
    np.minimum.at(least, owner, values)
    return least


def kinds_of(columns: list[Any]) -> tuple[Ints, Ints]:
    """The first of each set of rows that agree in all columns, sorted, and each row's set."""
    table = np.array(columns, np.float64)
    order = np.lexsort(table[::-1])
    table, fresh = table[:, order], np.ones(order.size, bool)
    fresh[1:] = (table[:, 1:] != table[:, :-1]).any(axis=0)
    kind = np.empty(order.size, np.int64)
    kind[order] = fresh.cumsum() - 1
    return order[fresh], kind
