from fastfuse.model.checks import Floats

class Series:
    def __init__(
        self,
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
    def at(self, levels: Floats, blur: float) -> Floats: ...
    def quantiles(self, chances: Floats, aim: float, stride: float, reach: float) -> Floats: ...
