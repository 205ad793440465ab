"""A rule's term: what the report that arrives from one sensor adds to the sum S."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastfuse.laws.encoder import Encoder
from fastfuse.laws.law import RAREST, Law
from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import Floats, Ints

# At a low SNR a ratio moves little with the outcome, so the search for one goes to the last digit.
_RATIO_TOLERANCE = 1e-15


class KnownLogpdf(NamedTuple):
    """A law's `logpdf` at the outcomes in question, which a likelihood ratio need not repeat."""

    law: Law
    logs: Floats


class FuseArguments(NamedTuple):
    """What the kernel `fuse` takes to work out Σ weight·value, or Σ weight·(value − center)²."""

    values: Floats
    weights: Floats
    centers: Floats | None


class Term:
    """A function of the outcome that arrives from each sensor.

    Attributes:
        weights: 0 where the term is always 0.
        centers: The report at which the term turns from falling to rising, if there is one.
        if_missing: The term when nothing arrives.
        shape: "linear" or "quadratic" in the report, or else "curve".
        rises: Whether it is known to rise with the report, from `centers` on if there are any.
        smooth: Whether it is a smooth function of the outcome, also between inner codes.
        roughness: How far it may step where the truth does not.
        traits: Columns that are equal for sensors with equal terms.
    """

    weights: Floats
    centers: Floats | None = None
    if_missing: Floats
    shape: str
    rises: bool
    smooth: bool
    roughness = 0.0
    traits: list[Any]

    def at(self, sensor: Ints, outcome: Floats, known: KnownLogpdf | None = None) -> Floats:
        """The term."""
        raise NotImplementedError

    def not_above(self, sensor: Ints, level: Floats) -> tuple[Floats, Floats]:
        """The continuous outcomes between which a term that `rises` is not above a level."""
        raise NotImplementedError

    def span(self, sensor: Ints, inner: Floats, outer: Floats) -> tuple[Floats, Floats]:
        """The range of the term from the outcome `inner` out to the least or the greatest one."""
        raise NotImplementedError

    def of_data(
        self, encoder: Encoder, sensor: Ints, observations: Floats, threads: int | None
    ) -> FuseArguments:
        """The terms of measured observations [..., sensor], all of which arrive. NaN stays NaN."""
        raise NotImplementedError


class WeightedTerm(Term):
    """weight·report, or weight·(report − center)². `law` says what an outcome stands for."""

    rises = True

    def __init__(self, law: Law, weights: Floats, centers: Floats | None = None) -> None:
        self.law, self.weights, self.centers = law, weights, centers
        self.if_missing, self.smooth = np.zeros(weights.size), law.linear_values
        self.shape = "linear" if centers is None else "quadratic"
        self.traits = [weights] if centers is None else [weights, centers]

    def _of_report(self, sensor: Ints, report: Floats) -> Floats:
        if self.centers is None:
            return self.weights[sensor] * report
        distance = report - self.centers[sensor]
        return self.weights[sensor] * distance * distance

    def at(self, sensor: Ints, outcome: Floats, known: KnownLogpdf | None = None) -> Floats:
        return self._of_report(sensor, self.law.value(sensor, outcome))

    def not_above(self, sensor: Ints, level: Floats) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore"):
            unweighted = level / self.weights[sensor]
        if self.centers is None:
            return np.full(level.shape, -np.inf), self.law.outcome(sensor, unweighted)
        center, radius = self.centers[sensor], np.sqrt(np.maximum(unweighted, 0))
        return self.law.outcome(sensor, center - radius), self.law.outcome(sensor, center + radius)

    def span(self, sensor: Ints, inner: Floats, outer: Floats) -> tuple[Floats, Floats]:
        reports = [self.law.value(sensor, outcome) for outcome in (inner, outer)]
        if self.centers is not None:
            reports.append(np.clip(self.centers[sensor], *np.sort(reports, axis=0)))
        terms = [self._of_report(sensor, report) for report in reports]
        return np.min(terms, axis=0), np.max(terms, axis=0)

    def of_data(
        self, encoder: Encoder, sensor: Ints, observations: Floats, threads: int | None
    ) -> FuseArguments:
        centers = None if self.centers is None else self.centers[sensor]
        reports = encoder.reports(sensor, observations, threads)
        return FuseArguments(reports, self.weights[sensor], centers)


class RatioTerm(Term):
    """ln(P₁/P₀) of what arrives, "nothing" included.

    Args:
        laws: Those of what arrives under H0 and H1.
        least_ratio: Gives the term's limit at the least observation, or None if it has none.
    """

    shape = "curve"

    def __init__(
        self,
        laws: tuple[Law, Law],
        weights: Floats,
        rises: bool,
        least_ratio: Callable[[], Floats | None],
    ) -> None:
        null, signal = self.laws = laws
        self.weights, self.rises, self._least_ratio = weights, rises, least_ratio
        self.smooth, self.traits = null.smooth, [*signal.traits, *null.traits]
        self.roughness = null.roughness + signal.roughness
        # A loss is as likely under both hypotheses, and adds nothing. A sensor's silence is not.
        self.if_missing, self._if_arrived = np.zeros((2, weights.size))
        if (telling := null.missing != signal.missing).any():
            without, with_signal = null.missing[telling], signal.missing[telling]
            self.if_missing[telling] = np.log(with_signal / without)
            self._if_arrived[telling] = np.log1p(-with_signal) - np.log1p(-without)

    @cached_property
    def _least(self) -> Floats | None:
        return self._least_ratio()

    def at(self, sensor: Ints, outcome: Floats, known: KnownLogpdf | None = None) -> Floats:
        null, signal = (
            known.logs if known and known.law is law else law.logpdf(sensor, outcome)
            for law in self.laws
        )
        with np.errstate(invalid="ignore"):
            ratio = signal - null + self._if_arrived[sensor]
        if np.isfinite(ratio).all():
            return ratio
        only_with_signal = np.isneginf(null) & np.isfinite(signal)
        if self._least is None or only_with_signal.any():
            raise InputError("rule 'lrt' needs reports that are possible under both hypotheses")
        # A report that only an observation below the least could give takes the limit there.
        return np.where(np.isfinite(ratio), ratio, self._least[sensor])

    def not_above(self, sensor: Ints, level: Floats) -> tuple[Floats, Floats]:
        null, signal = self.laws
        low = np.broadcast_to(null.support(sensor, RAREST)[0], level.shape)
        high = np.broadcast_to(signal.support(sensor, RAREST)[1], level.shape)

        def excess(outcome: Floats) -> Floats:
            return np.asarray(np.arcsinh(self.at(sensor, outcome)) - np.arcsinh(level))

        found = null.search(excess, low, high, _RATIO_TOLERANCE)
        # Where even the lowest outcome passes the level, the search ends on it, or a bit beside.
        at_the_end = found <= low + 1e-12 * np.abs(low) + 1e-299
        return np.full(level.shape, -np.inf), np.where(at_the_end, null.least[sensor], found)

    def span(self, sensor: Ints, inner: Floats, outer: Floats) -> tuple[Floats, Floats]:
        if self._least is None:
            return np.full(inner.shape, -np.inf), np.full(inner.shape, np.inf)
        terms = self.at(sensor, inner), np.where(outer > inner, np.inf, self._least[sensor])
        return np.minimum(*terms), np.maximum(*terms)

    def of_data(
        self, encoder: Encoder, sensor: Ints, observations: Floats, threads: int | None
    ) -> FuseArguments:
        ratios = np.empty(observations.shape)
        for column, index in enumerate(sensor[:, None]):
            own = observations[..., column]
            finite = np.isfinite(own)
            outcomes = encoder.encode(index, np.where(finite, own, 0).ravel())
            if self.laws[0].discrete[index]:  # few codes come many times each
                codes, back = np.unique(outcomes, return_inverse=True)
                terms = self.at(index, codes)[back]
            else:
                terms = self.at(index, outcomes)
            ratios[..., column] = np.where(finite, terms.reshape(own.shape), own)
        return FuseArguments(ratios, np.ones(sensor.size), None)
