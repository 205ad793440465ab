import numpy as np
from numpy.typing import NDArray

from fastfuse.numerics.arrays import Floats

FOLLOWER_SIZE: int

def blank_dropouts(
    raw: NDArray[np.uint8],
    mask: NDArray[np.uint8],
    fills: NDArray[np.uint8],
    run: int,
    low: float,
    high: float,
    thorough: bool,
    energies: Floats,
) -> tuple[int, int]: ...
def follow(states: Floats, energies: Floats) -> None: ...
