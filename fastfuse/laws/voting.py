"""A vote is the four stages with one edge for each sensor, and the counting rule."""

import numpy as np

from fastfuse._ext.convolution import convolve
from fastfuse.laws.energy import energy_law
from fastfuse.laws.links import flipped
from fastfuse.laws.signals import EnergyLaw
from fastfuse.laws.statistic import Statistic
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network, check_assumed
from fastfuse.model.quantization import ListedEdges, Quantizer
from fastfuse.model.voting import votes_needed
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.quadrature import lobatto
from fastfuse.numerics.ragged import kinds_of
from fastfuse.numerics.roots import crossing, interpolated

_COARSE, _FINE = 65, 14  # levels in the two looks for a threshold
_AT_ONCE = 1 << 20  # pairs of a level and a sensor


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
        return Statistic(self.net, "linear-equal", ListedEdges(edges[:, None]))

    def local_pfa(self, level: Floats) -> Floats:
        """How often a sensor votes on noise alone, on average over the sensors."""
        energies = np.multiply.outer(level, self.unit)
        above = energy_law(self.net, 0).log_tails(np.arange(self.net.sensors), energies)[1]
        return np.asarray(np.exp(above).mean(axis=-1))

    def tails(self, net: Network, law: EnergyLaw, level: Floats) -> Floats:
        """Rows: how often k votes arrive in `net` at each level, and how often fewer do.

        The count has the Poisson binomial law.
        """
        traits = [np.round(law.unit / self.unit * self.unit[0] / law.unit[0], 14), *law.traits[1:]]
        sensors, kind = kinds_of([*traits, net.bit_error, net.loss])
        rows, batch = [], max(_AT_ONCE // net.sensors, 1)
        for part in (level[first : first + batch] for first in range(0, level.size, batch)):
            logs = np.stack(law.log_tails(sensors, np.outer(part, self.unit[sensors])), axis=2)
            if net.bit_error.any():
                errors = np.tile(net.bit_error[sensors], part.size)
                logs = flipped(logs.reshape(-1, 2), errors).reshape(logs.shape)
            masses = np.exp(logs) * (1 - net.loss[sensors, None])
            masses[..., 0] += net.loss[sensors]
            count = convolve(masses.reshape(part.size, -1), 2 * np.arange(sensors.size + 1), kind)
            rows.append([count[:, self.k :].sum(axis=1), count[:, : self.k].sum(axis=1)])
        return np.hstack(rows)

    def reach(self) -> Floats:
        """The floor and the ceiling that its links put on the assumed network's Pfa."""
        law = energy_law(self.believed, 0)
        return np.asarray(self.tails(self.believed, law, np.array([np.inf, 0]))[0])

    def levels(self, pfa: Floats) -> Floats:
        """The local thresholds at which the assumed network has these false-alarm rates."""
        law, sensors = energy_law(self.believed, 0), np.arange(self.net.sensors)

        def odds_at(level: Floats) -> Floats:
            alarms, rest = np.maximum(self.tails(self.believed, law, level), 1e-300)
            return np.asarray(np.log(alarms / rest))

        wanted = np.log(pfa) - np.log1p(-pfa)
        tail = max(1e-9 * np.minimum(pfa, 1 - pfa).min() / self.net.sensors, 1e-280)
        low, high = np.maximum(law.support(sensors, tail), 1e-300) / self.unit[sensors]
        grid = np.linspace(np.log(low.min()), np.log(high.max()), _COARSE)
        coarse = odds_at(np.exp(grid))
        most, least = coarse[[0, -1]]
        for missed, odds, words in (
            (wanted < least, least, "bit errors alone give a floor"),
            (wanted > most, most, "losses and bit errors leave a ceiling"),
        ):
            if missed.any():
                raise InputError(
                    f"pfa={pfa[missed][0]:g} is out of reach for {self.k} of {self.net.sensors} "
                    f"votes: {words} of {1 / (1 + np.exp(-odds)):.6g}. Change pfa or k"
                )

        # A call costs about the same for many levels, so two of them replace most of a search.
        after = np.maximum((coarse <= wanted[:, None]).argmax(axis=1), 1)
        low, high = grid[after - 1], grid[after]
        fine = low + (high - low) * lobatto(_FINE)[0][:, None]
        found, error = interpolated(
            fine, odds_at(np.exp(fine.ravel())).reshape(fine.shape) - wanted
        )
        if (rest := ~(error < 1e-11) | (found < low) | (found > high)).any():

            def excess(log_level: Floats) -> Floats:
                return np.asarray(np.arcsinh(wanted[rest]) - np.arcsinh(odds_at(np.exp(log_level))))

            found[rest] = crossing(excess, low[rest], high[rest])
        return np.exp(found)
