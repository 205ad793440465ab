from fastfuse.model.checks import Floats, Ints

DEBYE_TERMS: int

def log_chi_square(debye: Floats, x: Floats, dof: Floats, nc: Floats) -> Floats: ...
def evaluate(
    first: Ints, left: Floats, right: Floats, series: Floats, owner: Ints, x: Floats
) -> Floats: ...
