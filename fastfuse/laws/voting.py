"""A vote is the four stages with one edge for each sensor, and the counting rule."""

from functools import cached_property

import numpy as np

from fastfuse._ext.convolution import convolve
from fastfuse.laws.energy import energy_law
from fastfuse.laws.links import flipped
from fastfuse.laws.ragged import kinds_of
from fastfuse.laws.roots import crossing
from fastfuse.laws.signals import EnergyLaw
from fastfuse.laws.statistic import Statistic
from fastfuse.model import checks
from fastfuse.model.checks import Floats, InputError, Ints
from fastfuse.model.network import Network, check_assumed
from fastfuse.model.quantizers import Quantizer, ThresholdQuantizer
from fastfuse.model.votes import votes_needed


class Voting:
    """k-of-M voting. A `level` is the local threshold on T/(Nσ²), with the σ² of `assumed`.

    Attributes:
        k: The votes that must arrive.
        unit: Each sensor's Nσ².
    """

    def __init__(
        self,
        net: Network,
        rule: object,
        quantizer: Quantizer = None,
        assumed: Network | None = None,
    ) -> None:
        self.net, self.believed = net, check_assumed(net, assumed)
        if quantizer is not None:
            raise InputError(
                f"rule {str(rule)!r} takes no quantizer, since each sensor sends its own decision; "
                "leave the quantizer out"
            )
        self.k = votes_needed(rule, net.sensors)
        self.unit: Floats = self.believed.samples * self.believed.noise_var

    def statistic(self, level: float) -> Statistic:
        """The number of votes that arrive. The decision is H1 when that exceeds `k` − ½."""
        edges = np.clip(level * self.unit, -checks.MAX_SCALE, checks.MAX_SCALE)
        return Statistic(self.net, "linear-equal", ThresholdQuantizer(edges[:, None]))

    def local_pfa(self, level: Floats) -> Floats:
        """How often a sensor votes on noise alone, on average over the sensors."""
        energies = np.multiply.outer(level, self.unit)
        above = energy_law(self.net, 0).log_tails(np.arange(self.net.sensors), energies)[1]
        return np.asarray(np.exp(above).mean(axis=-1))

    @cached_property
    def _null(self) -> tuple[EnergyLaw, Ints, Ints]:
        """The law that the designer expects, a sensor of each kind, and every sensor's kind."""
        net, law = self.believed, energy_law(self.believed, 0)
        traits = [np.round(law.unit / net.noise_var, 12), *law.traits[1:], net.bit_error, net.loss]
        return law, *kinds_of(traits)

    def _odds(self, level: Floats) -> Floats:
        """ln(Pfa/(1 − Pfa)) at each level, from the Poisson binomial law of the count."""
        (law, sensors, kind), net = self._null, self.believed
        logs = np.stack(law.log_tails(sensors, level[:, None] * self.unit[sensors]), 2)
        if net.bit_error.any():
            errors = np.tile(net.bit_error[sensors], level.size)
            logs = flipped(logs.reshape(-1, 2), errors).reshape(logs.shape)
        masses = np.exp(logs) * (1 - net.loss[sensors, None])
        masses[..., 0] += net.loss[sensors]
        count = convolve(masses.reshape(level.size, -1), 2 * np.arange(sensors.size + 1), kind)
        alarms, rest = count[:, self.k :].sum(axis=1), count[:, : self.k].sum(axis=1)
        return np.asarray(np.log(np.maximum(alarms, 1e-300) / np.maximum(rest, 1e-300)))

    def levels(self, pfa: Floats) -> Floats:
        """The local thresholds at which the assumed network has these false-alarm rates."""
        law, sensors, _ = self._null
        wanted = np.log(pfa) - np.log1p(-pfa)
        tail = max(1e-9 * np.minimum(pfa, 1 - pfa).min() / self.net.sensors, 1e-280)
        low, high = np.maximum(law.support(sensors, tail), 1e-300) / self.unit[sensors]
        ends = np.array([low.min(), high.max()])
        most, least = self._odds(ends)
        for missed, odds, words in (
            (wanted < least, least, "bit errors alone give a floor"),
            (wanted > most, most, "losses and bit errors leave a ceiling"),
        ):
            if missed.any():
                raise InputError(
                    f"pfa={pfa[missed][0]:g} is out of reach for {self.k} of {self.net.sensors} "
                    f"votes: {words} of {1 / (1 + np.exp(-odds)):.6g}. Change pfa or k"
                )

        def excess(log_level: Floats) -> Floats:
            return np.asarray(np.arcsinh(wanted) - np.arcsinh(self._odds(np.exp(log_level))))

        return np.exp(crossing(excess, *np.log(ends)[:, None].repeat(pfa.size, axis=1)))
