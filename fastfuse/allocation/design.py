"""`design`: the bits, powers, ranges and threshold that detect best in truth."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.allocation.candidates import Candidates
from fastfuse.allocation.problem import MAX_BUDGET, overspent, require_a_bit
from fastfuse.analysis.exact import DEFAULT_RTOL, Exact, warn_if_loose
from fastfuse.analysis.inverse import check_rates, least_index, margin
from fastfuse.io.files import write_atomically
from fastfuse.laws.statistic import Statistic
from fastfuse.model import checks
from fastfuse.model.channel import Channels
from fastfuse.model.checks import Floats, InputError, Ints
from fastfuse.model.description import describe, to_toml
from fastfuse.model.network import Network, check_network, known_snr
from fastfuse.model.performance import DEFAULT_PFA, Performance, Request
from fastfuse.model.quantizers import Quantizer, UniformQuantizer
from fastfuse.model.record import Record

DEFAULT_BUDGET = 20.0
MAX_BITS = 12  # more gain nothing that the exact engine can measure

_RULE = "lrt"
_JUDGE_RTOL = 0.1  # of the bounds; the estimates that are compared are far closer
_FEW_BITS = 12  # in all. With so few, S has large atoms, and the edges decide which Pfa it can hit
_BUDGET_STEP = 1.005


@dataclass(frozen=True, eq=False, repr=False)
class Design(Record):
    """A network's detector, ready to deploy.

    Attributes:
        power, bits: For each sensor. A sensor with 0 bits is censored.
        quantizer, rule: How to report, and how to fuse.
        performance: Exact, with the threshold.
        pd_bound: No quantizer and no rule has a higher Pd, whatever the budget.
        network, pfa: What it was designed for.
    """

    power: Floats
    bits: Ints
    quantizer: UniformQuantizer
    rule: str
    performance: Performance
    pd_bound: float
    network: Network
    pfa: float

    def save(self, path: str | os.PathLike[str], names: list[str] | None = None) -> None:
        """Write a scenario file, with the sensors' `names` if given."""
        tables: dict[str, Any] = describe(self.network, self.quantizer)
        tables["network"] |= {"names": names} if names else {}
        tables["detector"] = {"rule": self.rule, "pfa": self.pfa}
        result = self.performance
        heading = (
            f"# Threshold {result.threshold!r} gives Pd {result.pd:.6g} at Pfa {result.pfa:.6g}, "
            f"for a total power of {self.power.sum():.6g}.\n"
        )
        write_atomically(Path(path), (heading + to_toml(tables)).encode())


class _Judge:
    """Finds the best candidate by the exact engine."""

    def __init__(self, candidates: Candidates, threads: int | None) -> None:
        self.candidates, self.threads = candidates, threads
        self._results: dict[tuple[Quantizer, float], Performance] = {}

    def performance(self, quantizer: Quantizer, rtol: float = DEFAULT_RTOL) -> Performance:
        if (quantizer, rtol) not in self._results:
            exact = Exact(Statistic(self.candidates.net, _RULE, quantizer), rtol, self.threads)
            self._results[quantizer, rtol] = exact.performance(
                Request.of(self.candidates.pfa, None)
            )
        return self._results[quantizer, rtol]

    def _rank(self, quantizer: UniformQuantizer) -> tuple[float, ...]:
        result = self.performance(quantizer, _JUDGE_RTOL)
        return -result.pd, result.pmiss, self.candidates.power(quantizer).sum()

    def _polished(self, quantizer: UniformQuantizer) -> UniformQuantizer:
        if 1 < np.sum(quantizer.bits) <= _FEW_BITS:
            reach = 1 + max(self.candidates.z, 0) / 2
            for width in (reach, reach / 8, reach / 64):
                shifts = np.linspace(-width, width, 17)
                moved = [self.candidates.shifted(quantizer, shift) for shift in shifts]
                quantizer = min(moved, key=self._rank)
        return quantizer

    def best(self, budget: float) -> UniformQuantizer:
        found = self.candidates.within(budget)
        paid = [q for q in found if not overspent(self.candidates.power(q), budget)]
        return min(map(self._polished, paid), key=self._rank)

    def cheapest(self, pd: float, budget: float) -> UniformQuantizer:
        """Search budgets in steps of `_BUDGET_STEP`, from one bit to all that there are."""
        costs = self.candidates.costs[self.candidates.usable]
        least, most = costs[:, 1].min(), min(budget, 2 * costs[:, -1].sum())
        found: dict[int, UniformQuantizer] = {}

        def excess(index: int) -> float:
            if index not in found:
                found[index] = self.best(min(least * _BUDGET_STEP**index, most))
            return margin(self.performance(found[index]), pd)

        steps = math.ceil(math.log(most / least, _BUDGET_STEP))
        if excess(steps) < 0:
            limit = f"budget={budget:g}" if budget == most else "any budget"
            raise InputError(
                f"pd={pd:g} is out of reach: the limit is {self.performance(found[steps]).pd:.6g} "
                f"with {limit}, and {self.performance(None).pd:.6g} without quantization. More "
                "samples or sensors raise it"
            )
        start = round(math.log(np.median(costs[:, 1]) * len(costs) / least, _BUDGET_STEP))
        least_index(excess, min(start, steps), 200, range(steps + 1))
        enough = [quantizer for index, quantizer in found.items() if excess(index) > 0]
        return min(enough, key=lambda quantizer: self.candidates.power(quantizer).sum())


def design(
    net: Network,
    budget: float | None = None,
    pfa: float = DEFAULT_PFA,
    *,
    pd: float | None = None,
    max_bits: int = 8,
    threads: int | None = None,
) -> Design:
    """Choose each sensor's whole bits, power and range for the highest true Pd, fusing by `lrt`.

    The result's performance is exact. That no other design is better is not proved.

    Args:
        net: The sensors, with their SNR, gain and channel noise.
        budget: The total transmit power (linear), 20 by default. With `pd`, a cap on it.
        pfa: The false-alarm rate to keep to.
        pd: Find the least power, to 0.5%, at which a design reaches this.
        max_bits: The most that a sensor may have.
        threads: For the exact engine.

    >>> net = Network(0.05, [0.3, 0.1], gain=[1.0, 0.2], channel_noise=0.1)
    >>> design(net, budget=1).bits
    array([1, 0])
    """
    check_network(net)
    pfa, max_bits = checks.probability("pfa", pfa), checks.whole("max_bits", max_bits, 1, MAX_BITS)
    target = None if pd is None else check_rates(pd, pfa)[0]
    default = DEFAULT_BUDGET if pd is None else MAX_BUDGET
    budget = checks.number("budget", default if budget is None else budget, 0, MAX_BUDGET)
    if not (signal := known_snr(net, "design") > 0).any():
        raise InputError("snr is 0 at every sensor, so no design detects the signal")
    require_a_bit(Channels(net).costs(1), signal, budget)

    judge = _Judge(Candidates(net, pfa, max_bits), threads)
    quantizer = judge.best(budget) if target is None else judge.cheapest(target, budget)
    performance = judge.performance(quantizer)
    warn_if_loose(DEFAULT_RTOL, performance)
    # Neyman and Pearson's test on the energies bounds every test with no more false alarms.
    ideal = Exact(Statistic(net, _RULE, None), threads=threads)
    bounds = ideal.performance(
        Request.of(pfa + DEFAULT_RTOL * min(pfa, (1 - pfa) / 2), None)
    ).pd_interval
    power, bits = judge.candidates.power(quantizer), np.asarray(quantizer.bits)
    return Design(power, bits, quantizer, _RULE, performance, bounds[1] if bounds else 1, net, pfa)
