from fastfuse.numerics.arrays import Floats

class Series:
    def __init__(
        self,
        path: str,
        phi: Floats,
        share: float,
        damped: bool,
        step: float,
        mean: float,
        theta: float,
        log_total: float,
        atoms: Floats,
        above: Floats,
    ) -> None: ...
    def at(self, level: float, blur: float) -> tuple[float, float, float, float, float]: ...
    def quantile(self, chance: float, aim: float, stride: float, reach: float) -> float: ...
