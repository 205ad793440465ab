from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.simulation.spec import SamplerSpec

MIN_BLOCK: int
MAX_BLOCK: int
CELLS: int
GENERATORS: list[str]

def alias_table(probabilities: Floats, outcomes: Floats) -> Floats: ...

class Stop:
    def set(self) -> None: ...
    def is_set(self) -> bool: ...

class Stream:
    def __init__(self, path: str, key: Sequence[int], family: int) -> None: ...
    def words(
        self, block: int, count: int, repeats: int = 1, state: Sequence[int] | None = None
    ) -> NDArray[np.uint32]: ...

class Bins:
    def __init__(
        self,
        *,
        thresholds: Floats | None = None,
        cell_bins: Ints | None = None,
        center: float = 0,
        scale: float = 1,
    ) -> None: ...
    def count(self, path: str, values: Floats, counts: Ints) -> None: ...
    def count_votes(
        self, path: str, values: Floats, k: int, start: int, end: int, counts: Ints
    ) -> None: ...

class Sampler:
    def __init__(self, law: SamplerSpec) -> None: ...
    def draw(self, stream: Stream, start: int, out: Floats, stop: Stop) -> bool: ...
    def count(
        self, stream: Stream, start: int, end: int, bins: Bins, counts: Ints, stop: Stop
    ) -> bool: ...
    def terms(self, stream: Stream, block: int, out: Floats, stop: Stop) -> bool: ...
