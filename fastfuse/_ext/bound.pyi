from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastfuse.numerics.arrays import Floats, Ints

_Small: TypeAlias = NDArray[np.int32]

MANY: int
EDGES: int
MAX_ATOMS: int

class Lattice:
    def __init__(self, low: float, high: float, points: int) -> None: ...
    @property
    def points(self) -> int: ...

class Programme:
    def __init__(
        self,
        lattice: Lattice,
        fine: Floats,
        coarse: Floats,
        cost: Floats,
        flip: Floats,
        loss: Floats,
        pfa: float,
        path: str,
    ) -> None: ...
    def relax(
        self,
        budget: float,
        bins: int,
        order: _Small,
        bits: _Small,
        boxes: _Small,
        stop: Callable[[], bool],
    ) -> tuple[float, _Small, _Small] | None: ...

def ascend(
    lattice: Lattice,
    energy: Floats,
    tails: Floats,
    flip: Floats,
    loss: Floats,
    bits: Ints,
    edges: Floats,
    pfa: float,
    even: bool,
    sweeps: int,
) -> tuple[float, Floats]: ...
