"""The paper's analysis, which takes both the reports and their sum for Gaussian.

It is a formula in the symbols of the paper's model, and uses none of the laws of a `System`.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from fastfuse.model.checks import InputError
from fastfuse.model.criteria import Criterion
from fastfuse.model.moments import Moments, beta_of
from fastfuse.model.network import Network
from fastfuse.model.performance import Performance
from fastfuse.model.quantization import Quantizer, Reporting
from fastfuse.model.roc import Cuts, Rates, Roc, Step, Tests, Under
from fastfuse.model.rules import check_heard
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.bounds import Bounds


class GaussianRoc(Roc):
    """S is N(E₀, V₀) under H0, and N(E₀ + Ψ, V₁) under H1.

    A cut is the score z = (t − E₀)/√V₀, so Pfa = Q(z), and Pd = Q(β) with β = (z√V₀ − Ψ)/√V₁.
    """

    method = "gaussian"
    has_bounds = False
    rounding = 1e-12

    def __init__(self, net: Network, rule: str, quantizer: Quantizer) -> None:
        moments, reporting = Moments.of(net, rule), Reporting.of(quantizer, net.sensors)
        check_heard(reporting.heard)
        if not reporting.in_energy:
            raise InputError(
                "the Gaussian analysis takes reports for energies, so the ThresholdQuantizer needs "
                "levels; use method 'exact'"
            )
        self.mean = moments.mean(moments.symbols.noise_ratio(reporting.step))[reporting.heard].sum()
        self.var0, self.var1, self.shift = moments.sums(reporting.step, reporting.heard)

    def cuts_at(self, thresholds: Floats) -> Cuts:
        if not self.var0:  # every weight is 0, and so is S
            return np.where(thresholds < 0, -np.inf, np.inf)
        return np.asarray((thresholds - self.mean) / np.sqrt(self.var0))

    def step(self, under: Under, rates: Floats, randomize: bool) -> Step:
        score = -ndtri(rates)
        if under == Under.SIGNAL and self.var0:
            score = (score * np.sqrt(self.var1) + self.shift) / np.sqrt(self.var0)
        return Step.continuous(self.mean + score * np.sqrt(self.var0), score)

    def _beta(self, cuts: Cuts) -> Floats:
        return np.asarray(beta_of(cuts, self.var0, self.var1, self.shift))

    def above(self, under: Under, cuts: Cuts) -> Floats:
        return np.asarray(ndtr(-(self._beta(cuts) if under == Under.SIGNAL else cuts)))

    def rates(self, tests: Tests) -> Rates:
        beta = self._beta(tests.cut)
        estimates = ndtr(-tests.cut), ndtr(-beta), ndtr(beta)
        low, high = np.zeros(beta.size), np.ones(beta.size)  # the formula promises nothing
        return Rates(tests, *(Bounds.of(low, estimate, high) for estimate in estimates))


def gaussian(
    net: Network,
    rule: str,
    quantizer: Quantizer,
    criterion: Criterion,
    assumed: Network | None = None,
) -> Performance:
    """The thresholds and rates that the paper's formula predicts."""
    if assumed is not None:
        raise InputError(
            "the paper's formula has no place for an assumed network; use method 'exact'"
        )
    return criterion.answer(GaussianRoc(net, rule, quantizer))
