from collections.abc import Callable

LEAST_DEVIATION: float

class Cumulants:
    theta: float
    log_mgf: float
    mean: float
    deviation: float
    def __init__(self, theta: float, log_mgf: float, mean: float, deviation: float) -> None: ...
    def log_chernoff(self, level: float) -> float: ...

def bracketed_newton(
    step_from: Callable[[float], float | None], start: float, low: float, high: float
) -> float: ...
def find_tilt(
    cumulants: Callable[[float], Cumulants],
    shortfall: Callable[[Cumulants], float | None],
    growth: float,
    start: float = ...,
    pole: float = ...,
) -> Cumulants: ...
