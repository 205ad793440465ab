import numpy as np
from numpy.typing import NDArray

from fastfuse.numerics.arrays import Floats
from fastfuse.simulation.importance.proposal import Proposal

class Tilted:
    def __init__(self, proposal: Proposal) -> None: ...
    def draw(self, bits: NDArray[np.uint64]) -> Floats: ...
