"""The energy of N samples as an observation. Its laws come from signal, fading and noise."""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from fastfuse.laws.gains import GainLaw, laws_by_sensor
from fastfuse.laws.mixtures import Faded, Scaled, Tabled, Uncertain
from fastfuse.laws.native import NativeEnergies
from fastfuse.laws.observation import Observation
from fastfuse.laws.sharing import Gains
from fastfuse.laws.signals import SIGNALS, EnergyLaw, FixedSignal
from fastfuse.model.network import Network, known_snr, mean_snr, real_form
from fastfuse.model.noise import EstimatedNoise, Noise, UncertainNoise
from fastfuse.numerics.arrays import Bools, Floats

_REMEMBERED = 8  # networks whose mixtures are kept with their tables, for a fit and the run after
_NEAR_ZERO = 1e-60  # a lower tail at which a likelihood ratio has reached its limit at energy 0

# Gives the law in known noise of so many times the nominal power. The signal keeps its own power.
InKnownNoise = Callable[[Any], EnergyLaw]


def _tabled(law: EnergyLaw, null: Callable[[], EnergyLaw]) -> EnergyLaw:
    """A mixture's density is an integral, so it is read from a table that also covers `null`."""
    return law if law.chi_square() else Tabled(law, null())


def _in_known_noise(noise: None, net: Network, hypothesis: int, law: InKnownNoise) -> EnergyLaw:
    return law(1.0)


def _in_uncertain_noise(
    noise: UncertainNoise, net: Network, hypothesis: int, law: InKnownNoise
) -> EnergyLaw:
    power, reach = (np.full(net.sensors, each) for each in noise.power(hypothesis))
    return Uncertain(law(power), reach) if reach.any() else law(power)


@lru_cache(maxsize=256)
def _inverse_estimate(dof: int) -> GainLaw:
    """The law of σ²/σ̂², where the estimate σ̂² is the mean square of so many real samples."""
    from scipy import stats  # slow to import

    return GainLaw.of(stats.invgamma(dof / 2, scale=dof / 2))


def _in_estimated_noise(
    noise: EstimatedNoise, net: Network, hypothesis: int, law: InKnownNoise
) -> EnergyLaw:
    """T·σ²/σ̂² is the energy in known noise times a random factor, much as in fading."""
    degrees = np.full(net.sensors, noise.samples * (2 if net.complex_samples else 1))
    distinct, index = np.unique(degrees, return_inverse=True)
    known = law(1.0)
    tabled = _tabled(known, lambda: FixedSignal(known.dof, known.unit, np.zeros(net.sensors)))
    return Faded(Scaled(tabled), list(map(_inverse_estimate, distinct.tolist())), index)


_NOISES: dict[type, Callable[[Any, Network, int, InKnownNoise], EnergyLaw]] = {
    type(None): _in_known_noise,
    UncertainNoise: _in_uncertain_noise,
    EstimatedNoise: _in_estimated_noise,
}


class Energies(Observation):
    """T = Σ |sample|² at each sensor of a network. `gains` stands in for the network's fading."""

    def __init__(self, net: Network, gains: Gains | None = None) -> None:
        self.sensors, self.scale = net.sensors, net.samples * net.noise_var
        self.net, self.gains = net, gains or Gains.of(net)
        self.rows, self.independent = len(self.gains.rows), self.gains.independent
        self.ratio_rises = net.noise is None
        self._dof = np.full(net.sensors, real_form(net)[0], np.float64)
        self._laws: dict[int, EnergyLaw] = {}

    @staticmethod
    def of(net: Network) -> "Energies":
        """The energies of a network. Those whose laws are costly are kept for a while."""
        return Energies(net) if net.fading is None and net.noise is None else _remembered(net)

    def law(self, hypothesis: int) -> EnergyLaw:
        if hypothesis not in self._laws:
            net = self.net
            law = _NOISES[type(net.noise)](
                net.noise, net, hypothesis, lambda power: self._law_at(hypothesis, power)
            )
            self._laws[hypothesis] = _tabled(law, lambda: self.law(0) if hypothesis else law)
        return self._laws[hypothesis]

    def _law_at(self, hypothesis: int, power: Any) -> EnergyLaw:
        """The law in known noise of `power` times the nominal one."""
        signal, unit, gains = SIGNALS[self.net.signal], real_form(self.net)[1], self.gains
        if not hypothesis:
            return signal(self._dof, unit * power, np.zeros(self.sensors))
        snr = known_snr(self.net, "the detection probability") * gains.steady
        family = signal(self._dof, unit * power, snr / power)
        factors, rows = gains.common + gains.own, gains.rows if self.rows > 1 else None
        if rows is None and not factors:
            return family
        return Faded(family, *laws_by_sensor(factors, rows, self._dof))

    def informative(self) -> Bools:
        return np.asarray(mean_snr(self.net)) > 0

    def nominal(self) -> "Energies":
        """A worst case is no law to design for, so the ratio then takes the nominal noise."""
        if not getattr(self.net.noise, "worst_case", False):
            return self
        # `Network.replace` wants whole `samples`, and those of measured noise are fractions.
        net = copy.copy(self.net)
        net._set(noise=None)
        return Energies.of(net)

    def least_log_ratio(self) -> Floats:
        null, signal = self.law(0), self.law(1)
        if (form := signal.chi_square()) is not None:
            # Near 0, the density of scale·χ²(ν, λ) goes as scale^(−ν/2)·exp(−λ/2)·T^(ν/2 − 1).
            log_scales = np.log(null.unit / form.scale)
            return np.asarray(form.dof / 2 * log_scales - form.noncentrality / 2)
        everyone = np.arange(self.sensors)
        energy = null.support(everyone, _NEAR_ZERO)[0]
        return signal.logpdf(everyone, energy) - null.logpdf(everyone, energy)

    def _given(self, gains: Gains) -> "Energies":
        known = Energies(self.net, gains)
        known._laws[0] = self.law(0)  # fading leaves the noise alone
        return known

    def at_row(self, row: int) -> "Energies":
        return self._given(self.gains.at_row(row))

    def common_gain(self) -> GainLaw | None:
        if not self.gains.common:
            return None
        (law,), _ = laws_by_sensor(self.gains.common, None, self._dof[:1])
        return law

    def at_common_gain(self, gain: float) -> "Energies":
        return self._given(self.gains.at_common(gain))

    def native(self, hypothesis: int, waveform: bool) -> NativeEnergies:
        """Any scaled χ², a Gaussian signal's too, is drawn as a fixed signal's energy."""
        net, (dof, unit) = self.net, real_form(self.net)
        form = self.law(hypothesis).chi_square()
        if form is not None and not waveform:
            fields: dict[str, Any] = {"unit": form.scale, "noncentrality": form.noncentrality}
            return NativeEnergies("fixed", dof, fields)
        noise = net.noise or Noise()
        power, reach = noise.power(hypothesis)
        estimate = noise.further_samples() * (dof // net.samples)
        fields = {"unit": unit * power, "reach": reach, "estimate": estimate}
        if not hypothesis:
            return NativeEnergies("fixed", dof, fields)
        snr = known_snr(net, "a simulation") * self.gains.steady
        fields["noncentrality"] = dof * (snr / power)
        return NativeEnergies(net.signal, dof, fields, self.gains)


@lru_cache(maxsize=_REMEMBERED)
def _remembered(net: Network) -> Energies:
    return Energies(net)
