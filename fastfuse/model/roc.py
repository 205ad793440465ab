"""`Roc`: what an engine knows of the tests S > threshold, for a criterion to choose among."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse.numerics.arrays import Bools, Floats
from fastfuse.numerics.bounds import Bounds

# Where an engine finds the rates of some tests: their thresholds, or the edges of a histogram.
Cuts = NDArray[Any]


class Under(IntEnum):
    """The laws of S that a rate can be taken under."""

    NULL = 0
    SIGNAL = 1
    DESIGNED_NULL = 2  # the H0 that the designer assumes. Without `assumed` it is `NULL`


@dataclass(frozen=True)
class Tests:
    """Each decides H1 above its `threshold`, and with the probability `tie` on the next value down.

    Attributes:
        cut, lower_cut: The cuts at the threshold, and below that next value.
        movable: Whether an engine may raise a threshold over values that it cannot tell apart.
        doubts: What the user should be told about how they were chosen.
    """

    threshold: Floats
    tie: Floats
    cut: Cuts
    lower_cut: Cuts
    movable: bool = False
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def plain(cls, threshold: Floats, cut: Cuts) -> "Tests":
        """Tests that are not randomised."""
        return cls(threshold, np.zeros(threshold.size), cut, cut)

    def mixed(self, at_cut: Floats, at_lower_cut: Floats) -> Floats:
        """A rate or a count of the tests, from those at their two cuts, along the last axis."""
        return np.asarray((1 - self.tie) * at_cut + self.tie * at_lower_cut)


@dataclass(frozen=True)
class Step:
    """For each of some rates, the two neighbouring tests between which P(S > t) falls to it.

    Attributes:
        threshold, cut: Of the upper test: the least threshold whose rate is not above the request.
        lower_cut: Of the test that also takes the next value down. It equals `cut` where S has no
            likely value there.
        tie_threshold: The upper test's threshold, so close above that value that none lies between.
        resolution: A shortfall up to this is the engine's own coarseness, and not a step of S.
        found: False where the engine's search did not reach the step.
    """

    threshold: Floats
    cut: Cuts
    lower_cut: Cuts
    tie_threshold: Floats
    resolution: Floats | float = 0.0
    found: Bools | bool = True

    @classmethod
    def continuous(cls, threshold: Floats, cut: Cuts) -> "Step":
        """Where a threshold meets each rate exactly."""
        return cls(threshold, cut, cut, threshold)


@dataclass(frozen=True)
class Rates:
    """Some tests, and how often they raise a false alarm, detect and miss."""

    tests: Tests
    pfa: Bounds
    pd: Bounds
    pmiss: Bounds


class Roc:
    """The receiver operating characteristic of one system, as far as one engine knows it.

    Attributes:
        method, trials, seed: As in `Performance`.
        has_bounds: Whether its bounds mean anything.
        rounding: The relative error with which it solves for a rate that can be met exactly.
    """

    method: str
    trials: int | None = None
    seed: int | None = None
    has_bounds = True
    rounding = 0.0

    def cuts_at(self, thresholds: Floats) -> Cuts:
        """The cuts of given thresholds."""
        raise NotImplementedError

    def step(self, under: Under, rates: Floats, randomize: bool) -> Step:
        """Where P(S > t) falls to each rate. `randomize` says that the value there will matter."""
        raise NotImplementedError

    def above(self, under: Under, cuts: Cuts) -> Floats:
        """The estimate of P(S > t) at some cuts."""
        raise NotImplementedError

    def rates(self, tests: Tests) -> Rates:
        """All rates of some tests, with their bounds."""
        raise NotImplementedError
