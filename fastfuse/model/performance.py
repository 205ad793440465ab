"""`Performance`, the answer of every engine."""

from dataclasses import dataclass
from typing import Any

from fastfuse.model.record import Record

DEFAULT_PFA = 0.1

# A float where one operating point was asked for, else an array.
Rate = Any


@dataclass(frozen=True, eq=False, repr=False)
class Performance(Record):
    """The rates of a detector that decides H1 when S > `threshold`.

    Attributes:
        threshold, pfa, pd: Floats, or arrays where an array was asked for.
        pmiss: 1 − pd, to full precision when it is small.
        pfa_interval, pd_interval, pmiss_interval: Pairs (low, high). 95% confidence intervals
            from `simulate`, numerical bounds from the exact analysis, and None from the Gaussian.
        method: The `method` argument that gave this result.
        trials: Trials per hypothesis, if simulated.
        seed: The `rng` that repeats the simulation.
        tie: With `randomize`, the probability of also deciding H1 when S takes the greatest value
            that is not above `threshold`. Otherwise 0.
    """

    threshold: Rate
    pfa: Rate
    pd: Rate
    pmiss: Rate
    pfa_interval: tuple[Rate, Rate] | None
    pd_interval: tuple[Rate, Rate] | None
    pmiss_interval: tuple[Rate, Rate] | None
    method: str
    trials: int | None = None
    seed: int | None = None
    tie: Rate = 0.0
