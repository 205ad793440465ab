"""The fused statistic as a sum of independent terms, and the law of each term."""

import numpy as np

from fastfuse.laws import chisquare
from fastfuse.model.checks import Floats, Ints, warn
from fastfuse.model.network import Network, known_snr, real_form
from fastfuse.model.quantizers import Quantizer
from fastfuse.model.rules import find_rule, fusion_weights, heard_reporting

# Probability that may be dropped from one sensor's law: under 1e-15 over the largest network.
NEGLIGIBLE = 1e-21
# Values of a discrete S that differ by less than this share of their size are one value.
TIE = 2e-13


class Statistic:
    """S = Σ termᵢ(reportᵢ) for one network, rule and quantizer.

    Methods take an array of sensor indices that broadcasts against their other arguments.
    A hypothesis is 0 or 1.
    """

    def __init__(self, net: Network, rule: str, quantizer: Quantizer) -> None:
        self.is_lrt = find_rule(net, rule).weight is None
        self.reporting = heard_reporting(net, quantizer)
        self.dof, self.unit = real_form(net)  # energy = unit · χ²(dof, noncentrality)
        snr = known_snr(net, "the detection probability")
        self.noncentrality = (np.zeros(net.sensors), self.dof * snr)
        self.weights, self.centers = (
            ((self.reporting.heard & (snr > 0)).astype(np.float64), None)
            if self.is_lrt
            else fusion_weights(net, rule, quantizer)
        )
        self.active: Ints = np.flatnonzero(self.weights)  # the other terms are always 0

    @property
    def discrete(self) -> bool:
        """Whether S takes finitely many values."""
        return self.reporting.kind == "uniform" or self.active.size == 0

    def untied(self, threshold: Floats) -> Floats:
        """Thresholds raised so that S exceeds none of them by rounding alone."""
        return threshold + self.discrete * TIE * np.abs(threshold)

    def kinds(self) -> tuple[Ints, Ints]:
        """One active sensor of each kind whose terms have the same law, and how many there are."""
        traits = [self.unit, self.noncentrality[1], self.reporting.low, self.reporting.step]
        table = np.column_stack([*traits, self.reporting.top])[self.active]
        _, first, copies = np.unique(table, axis=0, return_index=True, return_counts=True)
        return self.active[first], copies

    def energy_range(self, sensor: Ints, hypothesis: int, tail: float) -> tuple[Floats, Floats]:
        """Energies that leave less than `tail` on either side."""
        low, high = chisquare.support(self.dof, self.noncentrality[hypothesis][sensor], tail)
        return low * self.unit[sensor], high * self.unit[sensor]

    def code_range(self, sensor: Ints, hypothesis: int, tail: float) -> tuple[Floats, Floats]:
        """The codes at the ends of `energy_range`."""
        low, high = self.energy_range(sensor, hypothesis, tail)
        return self.reporting.code(sensor, low), self.reporting.code(sensor, high)

    def log_between(self, sensor: Ints, low: Floats, width: Floats, hypothesis: int) -> Floats:
        """ln P(low < energy ≤ low + width)."""
        unit, nc = self.unit[sensor], self.noncentrality[hypothesis][sensor]
        return chisquare.log_interval(low / unit, width / unit, self.dof, nc)

    def log_cell(self, sensor: Ints, code: Floats, hypothesis: int) -> Floats:
        """ln P(code) for a real quantizer."""
        step = self.reporting.step[sensor]
        low = self.reporting.low[sensor] + code * step
        width = np.where(code == 0, low + step, step)
        width = np.where(code == self.reporting.top[sensor], np.inf, width)
        return self.log_between(sensor, np.where(code == 0, 0, low), width, hypothesis)

    def log_density(self, sensor: Ints, height: Floats, hypothesis: int) -> Floats:
        """ln of the density of a report that is the energy itself, or that plus noise.

        The report is `height` above the least one, −Δ/2, so that those near it stay apart.
        """
        if self.reporting.kind == "none":
            unit, nc = self.unit[sensor], self.noncentrality[hypothesis][sensor]
            return chisquare.log_density(height / unit, self.dof, nc) - np.log(unit)
        step = self.reporting.step[sensor]
        low, width = np.maximum(height - step, 0), np.minimum(height, step)
        return self.log_between(sensor, low, width, hypothesis) - np.log(step)

    def term(self, sensor: Ints, report: Floats) -> Floats:
        """What a report adds to S. For `lrt`, a real quantizer's cell must be an inner one."""
        if self.is_lrt:
            height = report + self.reporting.step[sensor] / 2
            return self.ratio(sensor, *(self.log_density(sensor, height, h) for h in (0, 1)))
        if self.centers is None:
            return self.weights[sensor] * report
        distance = report - self.centers[sensor]
        return self.weights[sensor] * distance * distance

    def cell_term(self, sensor: Ints, code: Floats) -> Floats:
        """What a real quantizer's code adds to S."""
        if self.is_lrt:
            return self.ratio(sensor, *(self.log_cell(sensor, code, h) for h in (0, 1)))
        return self.term(sensor, self.reporting.level(sensor, code))

    def ratio(self, sensor: Ints, log_p0: Floats, log_p1: Floats) -> Floats:
        """The `lrt` term of a report with these log-probabilities."""
        # Reports that only a negative energy could give take the ratio's limit at energy 0.
        with np.errstate(invalid="ignore"):
            return np.where(log_p0 > -np.inf, log_p1 - log_p0, -self.noncentrality[1][sensor] / 2)

    def warn_if_saturated(self, place: str = "") -> bool:
        """Warn where most energies miss a real quantizer's range, with a signal and without."""
        if self.reporting.kind != "uniform" or self.active.size == 0:
            return False
        sensor = self.active
        low = self.reporting.low[sensor]
        span = self.reporting.step[sensor] * (self.reporting.top[sensor] + 1)
        inside = np.exp(np.maximum(*(self.log_between(sensor, low, span, h) for h in (0, 1))))
        if count := np.count_nonzero(inside < 0.5):
            worst = int(np.argmin(inside))
            mean = self.dof * self.unit[sensor[worst]]
            warn(
                f"the quantizer saturates on most trials at {count} of {sensor.size} sensors"
                f"{place}: sensor {sensor[worst]} has {1 - inside[worst]:.0%} of its energies "
                f"outside [{low[worst]:.3g}, {low[worst] + span[worst]:.3g}]. Change half_range or "
                f"low so that the range covers its mean noise energy, {mean:.3g}"
            )
        return bool(count)
