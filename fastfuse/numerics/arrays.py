"""Names for the arrays that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Records = NDArray[np.void]  # a structured array, whose fields are those of a C struct

# Keeps a quotient or a logarithm finite where its argument may be 0. It is near the least double.
TINY = 1e-300


def as_rows(records: Records) -> Floats:
    """Records of doubles as the plain rows that native code takes, without a copy."""
    return records.view(np.float64).reshape(records.size, records.itemsize // 8)
