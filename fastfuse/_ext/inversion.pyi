from collections.abc import Callable

from fastfuse.numerics.arrays import Bools, Floats, Ints

NODES: int
RULES: int
COLUMNS: list[str]

class TermLaws:
    def __init__(
        self,
        discrete: Bools,
        atoms: tuple[Ints, Floats],
        pieces: tuple[Ints, Floats],
        ends: tuple[Ints, Floats],
    ) -> None: ...

class Summands: ...

class ChiSquares(Summands):
    def __init__(self, terms: Floats) -> None: ...

class FittedTerms(Summands):
    def __init__(
        self,
        cases: int,
        copies: Ints,
        fit: Callable[[int, int, float, float], TermLaws],
        tails: tuple[float, float],
        deepest: tuple[float, float],
        rules: Floats,
        threads: int,
    ) -> None: ...

class Solver:
    def __init__(
        self,
        summands: Summands,
        terms: int,
        are_squares: bool,
        have_atoms: bool,
        rtol: float,
        floor: float,
        likeliest: Callable[[list[Floats], float, float], tuple[Floats, Floats]],
    ) -> None: ...
    def at_rates(self, rates: Floats, close: bool) -> Floats: ...
    def at_thresholds(self, thresholds: Floats, movable: bool) -> Floats: ...

def planned_error(rtol: float) -> float: ...
