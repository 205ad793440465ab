from fastfuse.numerics.arrays import Floats, Ints

NODES: int
RULES: int
FURTHER: int
GRAIN: int

class Terms:
    def __init__(
        self,
        copies: Ints,
        atoms: Floats,
        first_atom: Ints,
        segments: Floats,
        first_segment: Ints,
        rules: Floats,
    ) -> None: ...
    def cumulants(self, theta: float) -> tuple[float, float, float]: ...
    def multiply(
        self,
        path: str,
        theta: float,
        step: float,
        drop: float,
        first: int,
        end: int,
        work: float,
        product: Floats,
    ) -> tuple[int, tuple[float, float, float, float, float, float]]: ...
