"""The operating points that a user asks for, and the answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.record import Record
from fastfuse.numerics.arrays import Floats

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


@dataclass(frozen=True)
class Request:
    """False-alarm rates or thresholds, flattened."""

    values: Floats
    by_pfa: bool
    shape: tuple[int, ...]
    randomize: bool = False

    @classmethod
    def of(
        cls, pfa: ArrayLike | None, threshold: ArrayLike | None, randomize: bool = False
    ) -> "Request":
        """Check the `pfa`, `threshold` and `randomize` arguments."""
        if checks.flag("randomize", randomize) and threshold is not None:
            raise InputError("randomize meets a pfa exactly; give pfa in place of threshold")
        if threshold is None:
            values = checks.probabilities("pfa", DEFAULT_PFA if pfa is None else pfa)
        elif pfa is None:
            values = checks.vector("threshold", threshold)
            checks.require("threshold", values, np.isfinite(values), "finite", "entry")
        else:
            raise InputError(
                f"give pfa or threshold, not both; got pfa={checks.show(pfa)} "
                f"and threshold={checks.show(threshold)}"
            )
        return cls(values.ravel(), threshold is None, values.shape, bool(randomize))

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword argument that asks for these points."""
        return {"pfa" if self.by_pfa else "threshold": self.values}

    def answer(
        self,
        method: str,
        threshold: Floats,
        rates: tuple[Floats, Floats, Floats],
        intervals: list[tuple[Floats, Floats]] | None = None,
        tie: Floats | None = None,
        **run: int,
    ) -> Performance:
        """Put flat results, in the order pfa, pd, pmiss, into the shape that was asked for."""
        pfa, pd, pmiss = (rate.reshape(self.shape) for rate in rates)
        pairs = [
            (low.reshape(self.shape), high.reshape(self.shape)) for low, high in intervals or []
        ]
        of_pfa, of_pd, of_pmiss = pairs or (None, None, None)
        chance = tie.reshape(self.shape) if self.randomize and tie is not None else 0.0
        levels = threshold.reshape(self.shape)
        return Performance(
            levels, pfa, pd, pmiss, of_pfa, of_pd, of_pmiss, method, **run, tie=chance
        )
