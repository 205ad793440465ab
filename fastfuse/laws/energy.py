"""The energy of N samples as an observation. Its laws come from signal, fading and noise."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from fastfuse.laws.cache import remembered
from fastfuse.laws.families import EstimatedPower, NoiseLaw, UncertainPower
from fastfuse.laws.gains import GainLaw, laws_by_sensor
from fastfuse.laws.mixtures import Mixture
from fastfuse.laws.native import NativeEnergies
from fastfuse.laws.observation import Observation
from fastfuse.laws.sharing import Gains
from fastfuse.laws.signals import SIGNALS, EnergyLaw
from fastfuse.model.fading import RandomGain
from fastfuse.model.network import Network, known_snr, mean_snr, real_form
from fastfuse.model.noise import Noise
from fastfuse.numerics.arrays import Bools, Floats, Ints

_REMEMBERED = 8  # networks whose mixtures are kept with their tables, for a fit and the run after
_NEAR_ZERO = 1e-60  # a lower tail at which a likelihood ratio has reached its limit at energy 0


def _noise_form(net: Network, hypothesis: int) -> tuple[Any, Any, Any]:
    """The noise power over the nominal one, how far its logarithm spreads, and the degrees of its
    estimate. The last two are 0 where there is no such thing."""
    noise = net.noise or Noise()
    return *noise.power(hypothesis), noise.further_samples() * (2 if net.complex_samples else 1)


def _noise_laws(reach: Any, estimate: Any, sensors: int) -> tuple[list[NoiseLaw | None], Ints]:
    """The distinct laws of the noise, and each sensor's index."""
    kind: Callable[[float], NoiseLaw] = EstimatedPower if np.any(estimate) else UncertainPower
    distinct, index = np.unique(reach + estimate, return_inverse=True)
    laws = [kind(parameter) if parameter else None for parameter in distinct.tolist()]
    return laws, np.zeros(sensors, np.int64) + index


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
            gains, snr = self.gains, np.zeros((1, self.sensors))
            if hypothesis:
                rows, snr[0] = gains.rows if self.rows > 1 else None, self._snr() * gains.steady
                self._laws[1] = self._law_at(1, snr, gains.common + gains.own, rows)
            else:
                self._laws[0] = self._law_at(0, snr, (), None)
        return self._laws[hypothesis]

    def _snr(self) -> Floats:
        return known_snr(self.net, "the detection probability")

    def _law_at(
        self, hypothesis: int, snr: Floats, factors: tuple[RandomGain, ...], rows: Floats | None
    ) -> EnergyLaw:
        """The law at the SNRs [case, sensor], which `factors` and a random row multiply."""
        net, cases = self.net, len(snr)
        power, reach, estimate = _noise_form(net, hypothesis)
        dof, unit = np.tile([self._dof, real_form(net)[1] * power], cases)
        # Where the noise is not at its nominal power, the signal keeps its own.
        signal = SIGNALS[net.signal](dof, unit, (snr / power).ravel())
        if not factors and rows is None and not (net.noise and np.any(reach + estimate)):
            return signal
        gains, gain_index = laws_by_sensor(factors, rows, self._dof)
        noises, noise_index = _noise_laws(reach, estimate, self.sensors)
        gain_index, noise_index = np.tile([gain_index, noise_index], cases)
        return Mixture(signal, gains, gain_index, noises, noise_index)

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

    def common_gain(self) -> GainLaw | None:
        if not self.gains.common:
            return None
        (law,), _ = laws_by_sensor(self.gains.common, None, self._dof[:1])
        return law.multiplied()

    def law_given(self, rows: Ints, gains: Floats) -> EnergyLaw:
        snr = self._snr() * self.gains.rows[rows] * gains[:, None]
        return self._law_at(1, snr, self.gains.own, None)

    def native(self, hypothesis: int, waveform: bool) -> NativeEnergies:
        """Any scaled χ², a Gaussian signal's too, is drawn as a fixed signal's energy."""
        net, (dof, unit) = self.net, real_form(self.net)
        form = self.law(hypothesis).chi_square()
        if form is not None and not waveform:
            fields: dict[str, Any] = {"unit": form.scale, "noncentrality": form.noncentrality}
            return NativeEnergies("fixed", dof, fields)
        power, reach, estimate = _noise_form(net, hypothesis)
        fields = {"unit": unit * power, "reach": reach, "estimate": estimate}
        if not hypothesis:
            return NativeEnergies("fixed", dof, fields)
        snr = known_snr(net, "a simulation") * self.gains.steady
        fields["noncentrality"] = dof * (snr / power)
        return NativeEnergies(net.signal, dof, fields, self.gains)


@remembered(_REMEMBERED)
def _remembered(net: Network) -> Energies:
    return Energies(net)
