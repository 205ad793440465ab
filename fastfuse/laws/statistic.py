"""The fused statistic: the four stages of each sensor's report, put together."""

import copy
from functools import cached_property

import numpy as np

from fastfuse.laws.energy import Gains, energy_law, energy_laws, nominal
from fastfuse.laws.links import Link, ReportLaw
from fastfuse.laws.quantizing import Quantizing, quantizing
from fastfuse.laws.terms import RatioTerm, Term, WeightedTerm
from fastfuse.model.network import Network, check_assumed, mean_snr
from fastfuse.model.quantization import Quantizer
from fastfuse.model.rules import find_rule, fusion_weights, heard_reporting
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import kinds_of

# Probability that may be dropped from one sensor's law: under 1e-15 over the largest network.
NEGLIGIBLE = 1e-21
# Values of a discrete S that differ by less than this share of their size are one value.
TIE = 2e-13


def _report_laws(net: Network, quantizer: Quantizing) -> tuple[ReportLaw, ReportLaw]:
    link, (null, signal) = Link(net, quantizer), energy_laws(net)
    return ReportLaw(null, quantizer, link), ReportLaw(signal, quantizer, link)


class Statistic:
    """S = Σ termᵢ(what arrives from sensor i), for one network, rule and quantizer.

    The terms are those of the `assumed` network, and the laws those of `net`.

    Attributes:
        laws: By hypothesis, each sensor's own law, over all that is random.
        gains: The fading. Unless it is `independent`, the terms are so under H1 only once
            `given` has fixed what they share. Under H0 they always are.
        active: The sensors whose terms are not always 0.
    """

    def __init__(
        self, net: Network, rule: str, quantizer: Quantizer, assumed: Network | None = None
    ) -> None:
        believed = check_assumed(net, assumed)
        definition, reporting = find_rule(believed, rule), heard_reporting(net, quantizer)
        self.net, self.quantizer, self.gains = net, quantizing(reporting), Gains.of(net)
        self.laws = _report_laws(net, self.quantizer)
        self.link = self.laws[0].link
        self.term: Term
        if definition.weight is None:
            model = nominal(believed)
            laws = self.laws if model is net else _report_laws(model, self.quantizer)
            weights = (reporting.heard & (np.asarray(mean_snr(model)) > 0)).astype(np.float64)
            self.term = RatioTerm(laws, weights, model.noise is None and not laws[0].link.flips)
        else:
            self.term = WeightedTerm(self.quantizer, *fusion_weights(believed, rule, quantizer))
        self.active: Ints = np.flatnonzero(self.term.weights * (self.link.loss < 1))

    def given(self, gains: Gains) -> "Statistic":
        """The same terms, once more is known of the fading."""
        known = copy.copy(self)
        signal = ReportLaw(energy_law(self.net, 1, gains), self.quantizer, self.link)
        known.gains, known.laws = gains, (self.laws[0], signal)
        vars(known).pop("_kinds", None)
        return known

    @property
    def discrete(self) -> bool:
        """Whether S takes finitely many values."""
        return self.quantizer.discrete or self.active.size == 0

    def untied(self, threshold: Floats) -> Floats:
        """Thresholds raised so that S exceeds none of them by rounding alone."""
        return threshold + self.discrete * TIE * np.abs(threshold)

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints]:
        traits = [*self.laws[1].traits, *self.laws[0].energy.traits, *self.term.traits]
        first, kind = kinds_of([column[self.active] for column in traits])
        return self.active[first], np.bincount(kind)

    def kinds(self) -> tuple[Ints, Ints]:
        """One active sensor of each kind whose terms have the same law, and how many there are."""
        return self._kinds

    def warn_if_saturated(self, where: str = "") -> bool:
        """Warn where most energies miss a real quantizer's range, with a signal and without."""
        energies = tuple(law.energy for law in self.laws)
        return self.quantizer.warn_if_saturated(energies, self.active, where)
