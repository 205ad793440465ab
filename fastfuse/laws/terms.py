"""Stage 4, the rule's term: what the report that arrives adds to S."""

from functools import cached_property
from typing import Any

import numpy as np

from fastfuse.laws.links import ReportLaw
from fastfuse.laws.quantizing import Quantizing
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.roots import crossing

Known = tuple[ReportLaw, Floats]  # a law, and its `log_law` at the places in question


class Term:
    """A function of each sensor's place.

    Attributes:
        weights: 0 where the term is always 0.
        centers: The report at which the term turns from falling to rising, if there is one.
        shape: "linear", "quadratic", or "curve" where it is no polynomial in the report.
        rises: Whether it is known to rise with the report, from `centers` on if there are any.
        smooth: Whether it follows a smooth curve through the inner places.
        traits: Columns that are equal for sensors with equal terms.
    """

    weights: Floats
    centers: Floats | None = None
    shape: str
    rises: bool
    smooth: bool
    traits: list[Any]

    def at(self, sensor: Ints, place: Floats, known: Known | None = None) -> Floats:
        """The term. `known` may spare it work."""
        raise NotImplementedError

    def under(self, sensor: Ints, level: Floats) -> tuple[Floats, Floats]:
        """The unquantized energies between which a term that `rises` is not above a level."""
        raise NotImplementedError

    def span(self, sensor: Ints, inner: Floats, outer: Floats) -> tuple[Floats, Floats]:
        """The range of the term from a place out to the first or the last one."""
        raise NotImplementedError

    def fusable(
        self, sensor: Ints, energies: Floats, threads: int | None
    ) -> tuple[Floats, Floats, Floats | None]:
        """The arguments of `fuse` for measured energies [..., sensor]. NaN stays NaN."""
        raise NotImplementedError


class WeightedTerm(Term):
    """weight·report, or weight·(report − center)²."""

    rises = True

    def __init__(self, quantizer: Quantizing, weights: Floats, centers: Floats | None) -> None:
        self.quantizer, self.weights, self.centers = quantizer, weights, centers
        self.smooth = quantizer.smooth
        self.shape = "linear" if centers is None else "quadratic"
        self.traits = [weights] if centers is None else [weights, centers]

    def _of(self, sensor: Ints, report: Floats) -> Floats:
        if self.centers is None:
            return self.weights[sensor] * report
        distance = report - self.centers[sensor]
        return self.weights[sensor] * distance * distance

    def at(self, sensor: Ints, place: Floats, known: Known | None = None) -> Floats:
        return self._of(sensor, self.quantizer.report(sensor, place))

    def under(self, sensor: Ints, level: Floats) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore"):
            reach = level / self.weights[sensor]
        if self.centers is None:
            return np.zeros(reach.shape), reach
        reach = np.sqrt(np.maximum(reach, 0))
        return self.centers[sensor] - reach, self.centers[sensor] + reach

    def span(self, sensor: Ints, inner: Floats, outer: Floats) -> tuple[Floats, Floats]:
        reports = [self.quantizer.report(sensor, place) for place in (inner, outer)]
        if self.centers is not None:
            reports.append(np.clip(self.centers[sensor], *np.sort(reports, axis=0)))
        terms = [self._of(sensor, report) for report in reports]
        return np.min(terms, axis=0), np.max(terms, axis=0)

    def fusable(
        self, sensor: Ints, energies: Floats, threads: int | None
    ) -> tuple[Floats, Floats, Floats | None]:
        centers = None if self.centers is None else self.centers[sensor]
        return self.quantizer.reports(sensor, energies, threads), self.weights[sensor], centers


class RatioTerm(Term):
    """ln(P₁/P₀) of what arrives. A loss is as likely under both, and so adds nothing."""

    shape = "curve"

    def __init__(self, laws: tuple[ReportLaw, ReportLaw], weights: Floats, rises: bool) -> None:
        self.laws, self.weights, self.rises = laws, weights, rises
        self.smooth = laws[0].smooth
        self.traits = [*laws[1].traits, *laws[0].energy.traits]

    @cached_property
    def _at_zero(self) -> Floats:
        """The limit at energy 0."""
        null, signal = (law.energy for law in self.laws)
        everyone = np.arange(self.weights.size)
        if (form := signal.chi_square()) is not None:
            return np.asarray(null.dof / 2 * np.log(null.unit / form[0]) - form[1] / 2)
        energy = null.support(everyone, 1e-60)[0]
        return signal.log_density(everyone, energy) - null.log_density(everyone, energy)

    def at(self, sensor: Ints, place: Floats, known: Known | None = None) -> Floats:
        null, signal = (
            known[1] if known and known[0] is law else law.log_law(sensor, place)
            for law in self.laws
        )
        with np.errstate(invalid="ignore"):
            ratio = signal - null
        if np.isfinite(ratio).all():
            return ratio
        # Reports that only a negative energy could give take the ratio's limit at energy 0.
        return np.where(np.isfinite(ratio), ratio, self._at_zero[sensor])

    def under(self, sensor: Ints, level: Floats) -> tuple[Floats, Floats]:
        low = self.laws[0].energy.support(sensor, 1e-280)[0]
        ends = np.log([np.maximum(low, 1e-300), self.laws[1].energy.support(sensor, 1e-280)[1]])
        # At a low SNR the term moves little, so the search goes on until the energy is fixed.
        found = crossing(
            lambda u: np.arcsinh(self.at(sensor, np.exp(u))) - np.arcsinh(level),
            ends[0] + np.zeros(level.shape),
            ends[1] + np.zeros(level.shape),
            1e-15,
        )
        return np.zeros(level.shape), np.where(found > ends[0], np.exp(found), 0)

    def span(self, sensor: Ints, inner: Floats, outer: Floats) -> tuple[Floats, Floats]:
        terms = self.at(sensor, inner), np.where(outer > inner, np.inf, self._at_zero[sensor])
        return np.minimum(*terms), np.maximum(*terms)

    def fusable(
        self, sensor: Ints, energies: Floats, threads: int | None
    ) -> tuple[Floats, Floats, Floats | None]:
        quantizer, ratios = self.laws[0].quantizer, np.empty(energies.shape)
        for column, index in enumerate(sensor[:, None]):
            own = energies[..., column]
            known = np.isfinite(own)
            places = quantizer.place(index, np.where(known, own, 0).ravel())
            distinct, back = (
                np.unique(places, return_inverse=True) if quantizer.discrete else (places, ...)
            )
            ratios[..., column] = np.where(
                known, self.at(index, distinct)[back].reshape(own.shape), own
            )
        return ratios, np.ones(sensor.size), None
