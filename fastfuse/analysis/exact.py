"""The exact engine: true rates with numerical bounds, by whichever solver suits the system."""

from dataclasses import replace

import numpy as np

from fastfuse.analysis.averaging import averaged
from fastfuse.analysis.enumeration import listed
from fastfuse.analysis.inversion.solver import Inversion
from fastfuse.analysis.lone import Lone
from fastfuse.analysis.solver import Solver
from fastfuse.analysis.voting import VoteCount
from fastfuse.kernels.machine import thread_count
from fastfuse.laws.observation import Observation
from fastfuse.laws.rules import KOutOfMVote
from fastfuse.laws.system import System
from fastfuse.model.roc import Cuts, Rates, Roc, Step, Tests, Under
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.bounds import Bounds, Tails

DEFAULT_RTOL = 0.02
FLOOR = 1e-250  # a smaller probability may be given as 0

# Under a common gain, rtol is shared: so much for the bounds at each gain, and so much for the
# quadrature's error on each side of their mean.
_SHARE_OF_VALUES, _SHARE_OF_QUADRATURE = 0.6, 0.125
_UNINFORMATIVE = 0.5  # an estimate whose bounds are further apart than this is given as NaN


def _falling(rates: Bounds, order: Ints) -> Bounds:
    """Rates that never rise in an order, as true ones do. Neighbours may have had other tilts."""
    ordered = rates.take(order)
    low = np.maximum.accumulate(ordered.low[::-1])[::-1]
    high = np.minimum.accumulate(ordered.high)
    estimate = np.minimum.accumulate(np.clip(ordered.estimate, low, high))
    return Bounds.of(low, estimate, high).take(np.argsort(order))


def _as_reported(rates: Bounds) -> Bounds:
    low, estimate, high = rates.rows
    estimate = np.where(high - low > _UNINFORMATIVE, np.nan, estimate.clip(low, high))
    return Bounds.of(low, estimate, high)


def tidied(tests: Tests, pfa: Bounds, detections: Tails) -> Rates:
    """The rates, made monotone in the strictness of the tests. One that is a guess becomes NaN."""
    pd, pmiss = detections.above, detections.below
    if tests.threshold.size > 1:
        stricter = np.lexsort((-tests.tie, tests.threshold))
        pfa, pd = _falling(pfa, stricter), _falling(pd, stricter)
        pmiss = _falling(pmiss, stricter[::-1])
    return Rates(tests, _as_reported(pfa), _as_reported(pd), _as_reported(pmiss))


def _cuts_in_use(tests: Tests) -> Floats:
    """Every test's cut, and then the lower cuts of the randomised ones."""
    return np.concatenate([tests.cut, tests.lower_cut[tests.tie > 0]])


def _of_tests(tests: Tests, at_cuts: Bounds) -> Bounds:
    """A rate of the tests, from its values at their `_cuts_in_use`."""
    count, randomised = tests.tie.size, tests.tie > 0
    if not randomised.any():
        return at_cuts
    upper, lower = at_cuts.rows[:, :count], at_cuts.rows[:, :count].copy()
    lower[:, randomised] = at_cuts.rows[:, count:]
    return Bounds(tests.mixed(upper, lower))


class ExactRoc(Roc):
    """The true ROC of a system. A cut is a threshold, raised clear of rounding."""

    method = "exact"
    rounding = 1e-7

    def __init__(
        self, system: System, rtol: float = DEFAULT_RTOL, threads: int | None = None
    ) -> None:
        self.system, self.rtol, self.threads = system, rtol, thread_count(threads)
        self._solvers: dict[Under, Solver] = {}
        # The rows of P(S > t) by law and cut, since choosing a test works most of them out.
        self._known: dict[tuple[Under, float], Floats] = {}

    def _new_solver(self, system: System, hypothesis: int, rtol: float, floor: float) -> Solver:
        """The cheapest that serves. The sensors must be independent under the hypothesis."""
        if isinstance(system.rule, KOutOfMVote):
            return VoteCount(system, system.rule, hypothesis)
        if Lone.suits(system):
            return Lone(system, hypothesis)
        used_in = self.system if hypothesis == 0 and system is not self.system else None
        return listed(system, hypothesis, used_in) or Inversion(
            system, hypothesis, rtol, floor, self.threads
        )

    def _plainest(self, under: Under) -> Under:
        as_designed = under == Under.DESIGNED_NULL and self.system.assumed is None
        return Under.NULL if as_designed else under

    def _solver(self, under: Under) -> Solver:
        if under not in self._solvers:
            system = self.system.designed if under == Under.DESIGNED_NULL else self.system
            signal = under == Under.SIGNAL
            assert system.observation.independent or not signal, "`detections` serves shared fading"
            self._solvers[under] = self._new_solver(system, int(signal), self.rtol, FLOOR)
        return self._solvers[under]

    def _remember(self, under: Under, cuts: Floats, above: Bounds) -> None:
        self._known.update(zip(((under, cut) for cut in cuts.tolist()), above.rows.T, strict=True))

    def _above(self, under: Under, cuts: Floats) -> Bounds:
        under, keys = self._plainest(under), cuts.tolist()
        if new := [cut for cut in keys if (under, cut) not in self._known]:
            self._remember(under, np.array(new), self._solver(under).tails(np.array(new)).above)
        return Bounds(np.array([self._known[under, cut] for cut in keys]).T)

    def cuts_at(self, thresholds: Floats) -> Cuts:
        return self.system.untied(thresholds)

    def step(self, under: Under, rates: Floats, randomize: bool) -> Step:
        under = self._plainest(under)
        threshold, lower, above = self._solver(under).crossing(rates, randomize)
        cut = self.cuts_at(threshold)
        if above is not None:
            self._remember(under, cut, above)
        return Step(threshold, cut, self.cuts_at(lower), threshold)

    def above(self, under: Under, cuts: Cuts) -> Floats:
        return self._above(under, cuts).estimate

    def false_alarms(self, tests: Tests) -> Bounds:
        """The Pfa of some tests."""
        return _of_tests(tests, self._above(Under.NULL, _cuts_in_use(tests)))

    def detections(self, tests: Tests, observation: Observation, floor: float = FLOOR) -> Tails:
        """The Pd and the miss probability.

        The `observation` is the system's, or that one given a row of gains or a common gain.
        """
        cuts = _cuts_in_use(tests)
        rtol = self.rtol if observation.common_gain() is None else _SHARE_OF_VALUES * self.rtol

        def tails(known: Observation, floor: float) -> Tails:
            return self._new_solver(self.system.given(known), 1, rtol, floor).tails(cuts)

        found = averaged(tails, observation, _SHARE_OF_QUADRATURE * self.rtol, floor)
        return Tails(_of_tests(tests, found.above), _of_tests(tests, found.below))

    def _may_raise(self, cuts: Floats, raised: Floats) -> bool:
        """Whether a continuous S keeps its false-alarm rates at cuts that were raised under H1.

        What is too close to resolve on the scale of a strong signal can be most of the law of H0.
        """
        if self.system.discrete or (raised <= cuts).all():
            return True
        before, after = (self.above(Under.DESIGNED_NULL, each) for each in (cuts, raised))
        return bool((before - after <= self.rtol * np.minimum(before, 1 - before)).all())

    def rates(self, tests: Tests) -> Rates:
        observation = self.system.observation
        if tests.movable and observation.independent:
            cut, detections = self._solver(Under.SIGNAL).tails_near(tests.cut)
            if self._may_raise(tests.cut, cut):
                threshold = np.where(cut > tests.cut, cut, tests.threshold)
                raised = replace(tests, threshold=threshold, cut=cut)
                return tidied(raised, self.false_alarms(raised), detections)
        return tidied(tests, self.false_alarms(tests), self.detections(tests, observation))

    def reach(self) -> tuple[float, float]:
        """The least and the greatest Pfa that the designer can aim at.

        Where sensors apply the threshold, errors on their links keep it from 0 and from 1.
        """
        if not self.system.rule.threshold_is_local:
            return 0.0, 1.0
        floor, ceiling = self.above(Under.DESIGNED_NULL, np.array([np.inf, -np.inf])).tolist()
        return floor, ceiling
