"""One sensor's share of the moments in the paper's Gaussian analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfuse.model.checks import InputError
from fastfuse.model.network import Network, known_snr
from fastfuse.model.rational import Factor, Rational
from fastfuse.model.rules import Symbols, find_rule
from fastfuse.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class Moments:
    """The terms of E0, Ψ = E1 − E0, V0 and V1, as functions of r."""

    symbols: Symbols
    mean: Rational
    shift: Rational
    var0: Rational
    var1: Rational

    @classmethod
    def of(cls, net: Network, rule: str) -> "Moments":
        """The moments of a rule that has weights."""
        definition = find_rule(net, rule)
        if definition.weight is None:
            raise InputError(f"rule {rule!r} has no Gaussian analysis; choose a rule with weights")
        known_snr(net, "the Gaussian analysis")
        s = Symbols(net)
        weight = definition.weight(s)
        square = weight.squared()
        if not definition.quadratic:
            return cls(
                s,
                mean=weight.times(s.mean),
                shift=weight.times(s.mean * s.snr),
                var0=square.times(s.variance, s.v0),
                var1=square.times(s.variance, s.v1),
            )
        # With the rule's centre b, mⱼ − b = mean·vⱼ/2, so each moment factorises.
        power = s.mean * s.mean

        def variance(v: Factor) -> Rational:
            return square.times(power * s.variance, v, v, Factor(v.offset + 4 / s.n))

        return cls(
            s,
            mean=weight.times(power / 4, s.v0, Factor(s.one + 8 / s.n)),
            shift=weight.times(power * s.snr, Factor(1 + s.snr + 4 / s.n)),
            var0=variance(s.v0),
            var1=variance(s.v1),
        )

    def sums(self, step: Floats, heard: Bools) -> list[float]:
        """V0, V1 and Ψ, for quantizers of the given step."""
        r = self.symbols.noise_ratio(step)
        return [term(r)[heard].sum() for term in (self.var0, self.var1, self.shift)]


def beta_of(z: Any, var0: float, var1: float, shift: float) -> Any:
    """β, for which Pd = Q(β). With every weight 0, it takes its limit for a vanishing SNR."""
    return (z * np.sqrt(var0) - shift) / np.sqrt(var1) if var1 else z
