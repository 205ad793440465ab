"""Builds the law of a network's energies from its signal, its fading and its noise."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from fastfuse.laws.gains import GainLaw, laws_by_sensor
from fastfuse.laws.mixtures import Faded, Scaled, Tabled, Uncertain
from fastfuse.laws.signals import SIGNALS, EnergyLaw, FixedSignal
from fastfuse.model.fading import RandomGain
from fastfuse.model.network import Network, factors_of, gain_rows, known_snr, real_form
from fastfuse.model.noise import EstimatedNoise, UncertainNoise
from fastfuse.numerics.arrays import Floats


@dataclass(frozen=True)
class Gains:
    """A network's fading, sorted by who shares each draw.

    Attributes:
        rows: [row, sensor]: equally likely gains. A lone row is a steady gain.
        common, own: The factors of which a trial has one draw, and one for each sensor.
    """

    rows: Floats
    common: tuple[RandomGain, ...]
    own: tuple[RandomGain, ...]

    @classmethod
    def of(cls, net: Network) -> "Gains":
        """A lone sensor shares a draw with nobody."""
        dof, factors = real_form(net)[0], factors_of(net)
        random = [
            factor
            for factor in factors
            if isinstance(factor, RandomGain)
            and any(factor.law(p) is not None for p in np.unique(factor.parameter(dof))[[0, -1]])
        ]
        common = tuple(factor for factor in random if factor.shared and net.sensors > 1)
        own = tuple(factor for factor in random if not (factor.shared and net.sensors > 1))
        return cls(gain_rows(net), common, own)

    @property
    def independent(self) -> bool:
        """Whether the sensors share nothing that is random."""
        return not self.common and 1 in self.rows.shape

    def at_row(self, row: int) -> "Gains":
        """Once the row is known."""
        return replace(self, rows=self.rows[row, None])

    def at_common(self, gain: float) -> "Gains":
        """Once the product of the common factors is known."""
        return replace(self, rows=self.rows * gain, common=())


# A law for noise of so many times the nominal power, beside a signal that keeps its own.
Clean = Callable[[Any], EnergyLaw]


def _tabled(law: EnergyLaw, quiet: Callable[[], EnergyLaw]) -> EnergyLaw:
    return law if law.chi_square() else Tabled(law, quiet())


def _uncertain(noise: UncertainNoise, net: Network, hypothesis: int, clean: Clean) -> EnergyLaw:
    power, reach = (np.full(net.sensors, each) for each in noise.power(hypothesis))
    return Uncertain(clean(power), reach) if reach.any() else clean(power)


@lru_cache(maxsize=256)
def _inverse_power(dof: int) -> GainLaw:
    from scipy import stats  # slow to import

    return GainLaw.of(stats.invgamma(dof / 2, scale=dof / 2))


def _estimated(noise: EstimatedNoise, net: Network, hypothesis: int, clean: Clean) -> EnergyLaw:
    degrees = np.full(net.sensors, noise.samples * (2 if net.complex_samples else 1))
    distinct, index = np.unique(degrees, return_inverse=True)
    law = clean(1.0)
    inner = _tabled(law, lambda: FixedSignal(law.dof, law.unit, np.zeros(net.sensors)))
    return Faded(Scaled(inner), list(map(_inverse_power, distinct.tolist())), index)


_NOISES: dict[type, Callable[[Any, Network, int, Clean], EnergyLaw]] = {
    type(None): lambda noise, net, hypothesis, clean: clean(1.0),
    UncertainNoise: _uncertain,
    EstimatedNoise: _estimated,
}


def energy_law(net: Network, hypothesis: int, gains: Gains | None = None) -> EnergyLaw:
    """Each sensor's own law, over all that is random in `gains`: by default, the network's."""
    degrees, unit = real_form(net)
    dof = np.full(net.sensors, degrees, np.float64)

    def clean(power: Any) -> EnergyLaw:
        signal = SIGNALS[net.signal]
        if not hypothesis:
            return signal(dof, unit * power, np.zeros(net.sensors))
        fading, snr = gains or Gains.of(net), known_snr(net, "the detection probability")
        steady, factors = len(fading.rows) == 1, fading.common + fading.own
        family = signal(dof, unit * power, snr * (fading.rows[0] if steady else 1) / power)
        if steady and not factors:
            return family
        return Faded(family, *laws_by_sensor(factors, None if steady else fading.rows, dof))

    law = _NOISES[type(net.noise)](net.noise, net, hypothesis, clean)
    return _tabled(law, lambda: energy_law(net, 0) if hypothesis else law)


@lru_cache(maxsize=8)
def _remembered(net: Network) -> tuple[EnergyLaw, EnergyLaw]:
    return energy_law(net, 0), energy_law(net, 1)


def energy_laws(net: Network) -> tuple[EnergyLaw, EnergyLaw]:
    """Each sensor's own law under H0 and H1. Mixtures are kept, with their tables, for a while."""
    plain = net.fading is None and net.noise is None
    return _remembered.__wrapped__(net) if plain else _remembered(net)


def nominal(net: Network) -> Network:
    """The network whose laws a likelihood ratio takes: a worst case is no law to design for."""
    if getattr(net.noise, "worst_case", False):
        net = copy.copy(net)  # `replace` would refuse the degrees of freedom of measured noise
        net._set(noise=None)
    return net
