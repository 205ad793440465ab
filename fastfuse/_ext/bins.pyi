from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse.numerics.arrays import Floats, Ints

TYPES: tuple[np.dtype[Any], ...]

def sequence_length(samples: int) -> int: ...

class Bins:
    def __init__(self, taper: Floats, bins: Ints, weights: Floats) -> None: ...
    def energies(self, raw: NDArray[Any], zero: Floats, path: str, out: Floats) -> None: ...
