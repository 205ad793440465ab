from fastfuse.numerics.arrays import Floats

PANEL: int
DEBYE_TERMS: int
TAIL_NODES: int
CELL_NODES: int

def chi_square(function: str, rules: Floats, rows: Floats) -> Floats: ...
