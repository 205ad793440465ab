"""Lists of unequal length, laid end to end in flat arrays."""

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.model.checks import Floats, Ints


def starts(sizes: ArrayLike) -> Ints:
    """Where each list starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def ranges(first: Floats, last: Floats) -> tuple[Ints, Floats]:
    """The whole numbers from each `first` to its `last`, beside the index of their range."""
    sizes = (last - first + 1).astype(np.int64)
    owner = np.repeat(np.arange(sizes.size), sizes)
    return owner, first[owner] + (np.arange(owner.size) - starts(sizes)[owner])
