"""Criteria, which pick the tests that a user asks for from any engine's ROC.

The threshold, the tie of a randomised test and the warnings about them are decided here alone.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.model import checks
from fastfuse.model.checks import InputError, warn
from fastfuse.model.performance import DEFAULT_PFA, Performance
from fastfuse.model.roc import Rates, Roc, Tests, Under
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.bounds import Bounds

FEWEST_EVENTS = 100  # a rate that rests on fewer trials is uncertain by more than 20%

_HISTOGRAM_STEP = 0.005  # the greatest share of a continuous S's tail that one bin holds
_SOLVED = 1 + 1e-4  # times the request: far more than a threshold that was solved for can miss by
_UNCONFIRMED = 10.0  # times the request, for the top of the interval of a weighted rate
_NEVER = 1e-200  # a false-alarm rate so low that the test does not fire at all
_FAR_TAIL = 1e-30  # rates so low under both hypotheses put a threshold on another rule's scale


def histogram_resolution(rate: Floats, trials: int) -> Floats:
    """How far below a requested rate the counts of a continuous S may stay."""
    standard_error = np.sqrt(rate * (1 - rate) / trials)
    return np.asarray(np.maximum(_HISTOGRAM_STEP * rate, standard_error) + 1 / trials)


class Expected(NamedTuple):
    """What a result is held to.

    Attributes:
        rule: The rule's name.
        shortfall: How far below its request the rate of a randomised test may be, as a share of
            it. None where it need not meet the request, as when it was designed for another,
            `assumed` network.
        continuous: Whether trials were counted of an S that should be able to meet any rate.
        weighted: Whether weighted trials placed a test that should be able to meet any rate.
        bounded: Whether the bounds are those of the law by which the threshold was placed.
    """

    rule: str
    shortfall: float | None = None
    continuous: bool = False
    weighted: bool = False
    bounded: bool = False


@dataclass(frozen=True)
class Criterion:
    """Asks for one test at each of some `values`, which are flattened from `shape`.

    A kind names its `argument` and supplies `choose`. It may add warnings.
    """

    values: Floats
    shape: tuple[int, ...]
    randomize: bool = False

    argument: ClassVar[str]

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword argument that asks for these tests."""
        return {self.argument: self.values}

    @property
    def thresholds(self) -> Floats | None:
        """The tests' thresholds, if they are known before any rate is."""
        return None

    def choose(self, roc: Roc) -> Tests:
        """The tests."""
        raise NotImplementedError

    def warn_before(self, trials: int) -> None:
        """Warn if so many plain trials cannot serve."""

    def warn_after(self, result: Performance, expected: Expected) -> None:
        """Warn where a result is not what was asked for."""

    def meeting(self, roc: Roc, under: Under) -> Tests:
        """The tests with the least thresholds at which P(S > t) is not above each value.

        A discrete S steps over a value. Neyman and Pearson's randomised test makes up the rest: it
        also fires on the next value of S, with the probability (value − upper)/(lower − upper),
        where upper and lower are the rates of the tests on the two sides of that one.
        """
        step, tie = roc.step(under, self.values, self.randomize), np.zeros(self.values.size)
        if self.randomize:
            upper, lower = roc.above(under, step.cut), roc.above(under, step.lower_cut)
            shortfall = self.values - upper
            np.divide(shortfall, lower - upper, out=tie, where=lower > upper)
            tie = np.where(shortfall > step.resolution, np.clip(tie, 0, 1), 0.0)
        doubts = []
        if not np.all(step.found):
            doubts.append(
                f"the threshold for {self.argument}={self.values[np.argmin(step.found)]:g} lies "
                "outside the range that was searched. The rates are those of the threshold "
                "returned; raise trials, or use the exact method"
            )
        threshold = np.where(tie > 0, step.tie_threshold, step.threshold)
        return Tests(threshold, tie, step.cut, step.lower_cut, not tie.any(), doubts)

    def rounded_pfa(self, roc: Roc, pfa: Bounds) -> Bounds:
        """The false-alarm rates as they are reported."""
        return pfa

    def result(self, roc: Roc, rates: Rates) -> Performance:
        """The rates of the chosen tests, in the shape that was asked for."""
        found = self.rounded_pfa(roc, rates.pfa), rates.pd, rates.pmiss
        shaped = [bounds.rows.reshape(3, *self.shape) for bounds in found]
        pfa, pd, pmiss = (estimate for _, estimate, _ in shaped)
        of_pfa, of_pd, of_pmiss = (
            (low, high) if roc.has_bounds else None for low, _, high in shaped
        )
        threshold = rates.tests.threshold.reshape(self.shape)
        tie = rates.tests.tie.reshape(self.shape) if self.randomize else 0.0
        return Performance(
            threshold,
            pfa,
            pd,
            pmiss,
            of_pfa,
            of_pd,
            of_pmiss,
            roc.method,
            roc.trials,
            roc.seed,
            tie,
        )

    def answer(self, roc: Roc, final: bool = True) -> Performance:
        """Choose the tests, and give their rates. Only a `final` answer warns of doubts."""
        tests = self.choose(roc)
        for doubt in tests.doubts if final else ():
            warn(doubt)
        return self.result(roc, roc.rates(tests))


class FixedThreshold(Criterion):
    """The tests at given thresholds."""

    argument = "threshold"

    @classmethod
    def at(cls, thresholds: Floats) -> "FixedThreshold":
        """For thresholds that need no checks."""
        return cls(thresholds, thresholds.shape)

    @property
    def thresholds(self) -> Floats:
        return self.values

    def choose(self, roc: Roc) -> Tests:
        return Tests.plain(self.values, roc.cuts_at(self.values))

    def warn_after(self, result: Performance, expected: Expected) -> None:
        rates = np.array([result.pfa, result.pd])
        where = "{} every trial" if result.trials else "far {} the range"
        for side, beyond in (("above", rates < _FAR_TAIL), ("below", rates == 1)):
            if beyond.all():
                warn(
                    f"threshold={self.values[0]:g} lies {where.format(side)} of the statistic of "
                    f"rule {expected.rule!r}, with a signal and without. A threshold is on its "
                    "rule's scale: 'linear-equal' adds plain energies, and pfa finds one for any "
                    "rule"
                )


class FixedPfa(Criterion):
    """Neyman and Pearson's criterion: the most detections at no more than each false-alarm rate."""

    argument = "pfa"

    def choose(self, roc: Roc) -> Tests:
        return self.meeting(roc, Under.DESIGNED_NULL)

    def rounded_pfa(self, roc: Roc, pfa: Bounds) -> Bounds:
        """An estimate that differs from the request by rounding alone is made equal to it."""
        met = np.abs(pfa.estimate - self.values) < roc.rounding * self.values
        estimate = np.where(met, self.values.clip(pfa.low, pfa.high), pfa.estimate)
        return Bounds.of(pfa.low, estimate, pfa.high)

    def warn_before(self, trials: int) -> None:
        least = self.values.min()
        if least * trials < FEWEST_EVENTS * (1 - 1e-9):  # 1e-4 times 1e6 may round to under 100
            warn(
                f"trials={trials:,} gives only about {least * trials:.2g} false alarms at "
                f"pfa={least:g}, too few to place the threshold; raise trials to "
                f"{FEWEST_EVENTS / least:.2g} or more, or use the importance or the exact method"
            )

    def warn_after(self, result: Performance, expected: Expected) -> None:
        reached = np.ravel(result.pfa)
        if expected.bounded and result.pfa_interval is not None:
            least = np.ravel(result.pfa_interval[0])
            if (over := np.flatnonzero(least > _SOLVED * self.values)).size:
                warn(
                    f"no threshold was found for pfa={self.values[over[0]]:g}: this one has at "
                    f"least {least[over[0]]:.6g}. The rates are those of that test"
                )
        if expected.weighted and result.pfa_interval is not None:
            most = np.ravel(result.pfa_interval[1])
            if (unsure := np.flatnonzero(most > _UNCONFIRMED * self.values)).size:
                warn(
                    f"the trials do not confirm the threshold for pfa={self.values[unsure[0]]:g}: "
                    f"its rate may be up to {most[unsure[0]]:.2g}, as no tilt draws that tail "
                    "well. Raise trials, or use the exact method"
                )
        if self.randomize and expected.shortfall is not None:
            if (reached < self.values * (1 - expected.shortfall)).any():
                warn(
                    "randomize could not meet pfa: the statistic has too many close values there "
                    "to tell apart, so the threshold steps over them. The rates are those of "
                    "that test"
                )
        elif expected.continuous and result.trials:
            resolution = histogram_resolution(self.values, result.trials)
            if (missed := np.flatnonzero(self.values - reached > resolution)).size:
                warn(
                    f"pfa={self.values[missed[0]]:g} was asked for and {reached[missed[0]]:g} "
                    "reached: the statistic is nearly constant there, as when the quantization "
                    "noise dwarfs the energies or all reports are lost. Lower half_range, "
                    "randomize, or give a threshold"
                )


def warn_if_never_fires(criterion: Criterion, pfa: Bounds) -> None:
    """Warn of a test that was sought for use on data, and that no value of S passes."""
    if criterion.thresholds is None and pfa.high[0] < _NEVER < criterion.values[0]:
        warn(
            f"no value of the statistic is as rare as pfa={criterion.values[0]:g}, so the "
            "detector never fires. Raise pfa, or give the quantizer more bits or range"
        )


def criterion_of(
    pfa: ArrayLike | None, threshold: ArrayLike | None = None, randomize: bool = False
) -> Criterion:
    """Check the `pfa`, `threshold` and `randomize` arguments."""
    if checks.flag("randomize", randomize) and threshold is not None:
        raise InputError("randomize meets a pfa exactly; give pfa in place of threshold")
    if threshold is None:
        rates = checks.probabilities("pfa", DEFAULT_PFA if pfa is None else pfa)
        return FixedPfa(rates.ravel(), rates.shape, bool(randomize))
    if pfa is not None:
        raise InputError(
            f"give pfa or threshold, not both; got pfa={checks.show(pfa)} "
            f"and threshold={checks.show(threshold)}"
        )
    thresholds = checks.vector("threshold", threshold)
    checks.require("threshold", thresholds, np.isfinite(thresholds), "finite", "entry")
    return FixedThreshold(thresholds.ravel(), thresholds.shape)
