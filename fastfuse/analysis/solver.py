"""`Solver`: a way to work out the law of S in some `Cases` of independent sensors."""

from typing import NamedTuple

from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.bounds import Bounds, Tails

# A probability is a sum of products with a factor from each sensor. Its relative error is at most
# that of a factor times their number, plus so many for the rounding of the sum.
EXTRA_FACTORS = 10


class Crossing(NamedTuple):
    """Where P(S > t) falls to each of some rates.

    Attributes:
        threshold: The least that keeps to the rate, or one with the same tail.
        lower: A threshold below the next value of S down, or `threshold` if there is no likely one.
        above: P(S > threshold), if the search has found it on its way.
    """

    threshold: Floats
    lower: Floats
    above: Bounds | None = None


class Solver:
    """A kind supplies `tails` and `crossing`. Only the first serves more than one case."""

    def tails(self, threshold: Floats) -> Tails:
        """The probabilities that S is above each threshold and that it is not, case after case."""
        raise NotImplementedError

    def crossing(self, rates: Floats, randomize: bool) -> Crossing:
        """The thresholds for some rates. With `randomize`, the next value down must be exact."""
        raise NotImplementedError

    def tails_near(self, threshold: Floats) -> tuple[Floats, Tails]:
        """Thresholds and their `tails`. One amid values too close to resolve is raised."""
        return threshold, self.tails(threshold)
