from fastfuse.numerics.arrays import Floats, Ints

DEBYE_TERMS: int
TAIL_NODES: int
CELL_NODES: int

def chi_square(function: str, tables: Floats, rows: Floats) -> Floats: ...
def evaluate(
    first: Ints, left: Floats, right: Floats, series: Floats, owner: Ints, x: Floats
) -> Floats: ...
