"""The named fusion rules, and the paper's weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network, check_network, known_snr, mean_snr, real_form
from fastfuse.model.quantization import Quantizer, Reporting, noise_of
from fastfuse.model.rational import Factor, Rational
from fastfuse.model.voting import VOTES, is_vote
from fastfuse.numerics.arrays import Bools, Floats


class Symbols:
    """What a weight is written in: N, σ² and ξ·E[G] of the real-sample form, and two factors."""

    def __init__(self, net: Network) -> None:
        self.n, self.var = real_form(net)
        self.snr = np.zeros(net.sensors) if (snr := mean_snr(net)) is None else snr
        self.one = np.ones(net.sensors)
        self.mean = self.n * self.var  # of the energy under H0
        self.variance = 2 * self.mean * self.var
        # The variance of a report under each hypothesis, as a multiple of `variance`.
        self.v0 = Factor(self.one)
        self.v1 = Factor(1 + 2 * self.snr)

    def noise_ratio(self, step: Floats) -> Floats:
        """r for quantizers of the given step."""
        return noise_of(step) / self.variance


@dataclass(frozen=True)
class Definition:
    """S = Σ w·(T̂ − b)² if `quadratic`, else Σ w·T̂. The `lrt` rule has no weight."""

    weight: Callable[[Symbols], Rational] | None
    quadratic: bool = False
    needs_snr: bool = False
    takes_codes: bool = False  # as well as reports that stand for energies


def _printed(s: Symbols) -> Rational:
    # ξ / (2σ²(1 + 2ξ + q/(Nσ²))), in which q/(Nσ²) = 2σ²·r.
    return Rational(s.snr / (4 * s.var * s.var), {Factor(s.v1.offset / (2 * s.var)): -1})


RULES = {
    "optimal": Definition(
        lambda s: Rational(2 * s.snr / s.variance, {s.v0: -1, s.v1: -1}),
        quadratic=True,
        needs_snr=True,
    ),
    "weighted": Definition(lambda s: Rational(1 / s.variance, {s.v0: -2}), quadratic=True),
    "equal": Definition(lambda s: Rational(s.one, {}), quadratic=True),
    "linear": Definition(lambda s: Rational(s.snr / s.mean, {s.v1: -1}), needs_snr=True),
    "linear-weighted": Definition(lambda s: Rational(0.5 / s.mean, {s.v0: -1})),
    "linear-equal": Definition(lambda s: Rational(s.one, {}), takes_codes=True),
    "linear-printed": Definition(_printed, needs_snr=True),
    "lrt": Definition(None, needs_snr=True, takes_codes=True),
}


def find_rule(net: Network, name: str) -> Definition:
    """The rule of that name, once `net` is known to hold what it needs."""
    check_network(net)
    if is_vote(name):
        raise InputError(
            f"rule {str(name)!r} counts votes, and has no weights or Gaussian analysis"
        )
    rule = RULES[checks.choice("rule", name, [*RULES, *VOTES, "3-of-m"])]
    if rule.needs_snr:
        known_snr(net, f"rule {name!r}")
    return rule


def check_heard(heard: Bools) -> None:
    """Refuse a quantizer that censors every sensor."""
    if not heard.any():
        raise InputError(
            "bits is 0 for every sensor, so all are censored; give one at least 1 bit, or an edge"
        )


def weights_of(
    net: Network, rule: str, step: Floats, heard: Bools, in_energy: bool
) -> tuple[Floats, Floats | None]:
    """`fusion_weights`, from the attributes of a quantizer's `Reporting`."""
    definition = find_rule(net, rule)
    if definition.weight is None:
        raise InputError(f"rule {rule!r} has no weights: it sums log-likelihood ratios")
    check_heard(heard)
    if not (in_energy or definition.takes_codes):
        raise InputError(
            f"rule {rule!r} weighs energies, so the ThresholdQuantizer needs levels. Without them "
            "'linear-equal' adds the codes, and 'lrt' weighs them best"
        )
    symbols = Symbols(net)
    r = symbols.noise_ratio(step)
    weights = np.where(heard, definition.weight(symbols)(r), 0.0)
    return weights, (symbols.mean / 2 * (1 - r) if definition.quadratic else None)


def fusion_weights(
    net: Network, rule: str = "optimal", quantizer: Quantizer = None
) -> tuple[Floats, Floats | None]:
    """The `(weights, centers)` of a rule, as `fuse` takes them.

    `centers` is None for a linear rule. A censored sensor has weight 0.

    >>> fusion_weights(Network(noise_var=[1, 2]), "equal")
    (array([1., 1.]), array([ 5., 10.]))
    """
    check_network(net)
    reporting = Reporting.of(quantizer, net.sensors)
    return weights_of(net, rule, reporting.step, reporting.heard, reporting.in_energy)
