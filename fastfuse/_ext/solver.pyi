from fastfuse.allocation.problem import Problem
from fastfuse.numerics.arrays import Floats

def search(
    problem: Problem, z: float, budget: float, gap: float, seconds: float, memory: int
) -> tuple[Floats, float, int, str]: ...
def interval(
    operation: str, a: tuple[float, float], b: tuple[float, float]
) -> tuple[float, float]: ...
