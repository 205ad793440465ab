"""`design`: the bits, powers, ranges and threshold that detect best in truth."""

import math
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.allocation.designer import RULE, Designer, Judged
from fastfuse.allocation.problem import MAX_BUDGET, require_a_bit
from fastfuse.allocation.proof import BUDGET_STEP, Prover
from fastfuse.allocation.sensors import Sensors, audible
from fastfuse.analysis.exact import DEFAULT_RTOL
from fastfuse.analysis.inverse import check_rates, margin
from fastfuse.analysis.review import warn_if_loose
from fastfuse.io.files import write_atomically
from fastfuse.kernels.machine import thread_count
from fastfuse.laws.compile import compile_system
from fastfuse.laws.threshold_quantizer import ThresholdQuantizer
from fastfuse.model import checks
from fastfuse.model.channel import Channels
from fastfuse.model.checks import InputError
from fastfuse.model.description import describe, to_toml
from fastfuse.model.network import Network, check_network, known_snr, mean_snr
from fastfuse.model.performance import DEFAULT_PFA, Performance
from fastfuse.model.quantization import UniformQuantizer
from fastfuse.model.record import Record
from fastfuse.numerics.arrays import Bools, Floats, Ints
from fastfuse.numerics.roots import least_index

DEFAULT_BUDGET = 20.0
MAX_BITS = 12  # more gain nothing that the exact engine can measure


@dataclass(frozen=True, eq=False, repr=False)
class Design(Record):
    """A network's detector, ready to deploy.

    Attributes:
        power, bits: For each sensor. A sensor with 0 bits is censored.
        quantizer, rule: How to report, and how to fuse.
        performance: Exact, with the threshold.
        pd_bound: No quantizer and no rule has a higher Pd, whatever the budget.
        network, pfa: What it was designed for.
        budget_bound: No whole bits within the budget, however many, with quantizers of any shape
            and any fusion rule, have a higher Pd. With `pd`, the budget is this design's power.
        status: "optimal" when budget_bound − performance.pd ≤ gap. Otherwise why not:
            "time_limit", "memory_limit", "precision_limit" or "shared_fading".
        least_power_bound: With `pd`: no design reaches it with less power.
    """

    power: Floats
    bits: Ints
    quantizer: UniformQuantizer | ThresholdQuantizer
    rule: str
    performance: Performance
    pd_bound: float
    network: Network
    pfa: float
    budget_bound: float = 1.0
    status: str = "time_limit"
    least_power_bound: float | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**{"budget_bound": state["pd_bound"]} | state)  # for a pickle without one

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


def _hearing(net: Network, budget: float) -> Bools:
    """The sensors that have a signal and are heard. Refuses a budget that reaches none."""
    known_snr(net, "design")
    if not (signal := np.asarray(mean_snr(net)) > 0).any():
        raise InputError("snr is 0 at every sensor, so no design detects the signal")
    if not (heard := signal & audible(net)).any():
        raise InputError(
            "nothing arrives from any sensor with a signal: its loss is 1, or its bit_error 0.5"
        )
    costs = Channels(net).costs(1)
    require_a_bit(costs, heard, budget)
    return np.asarray(heard & np.isfinite(costs[:, 1]))


def _cheapest(designer: Designer, pd: float) -> Judged:
    enough = [judged for judged in designer.known() if judged.performance.pd >= pd]
    return min(enough, key=lambda judged: (judged.power.sum(), judged.rank))


def _reach(prover: Prover, costs: Floats, pd: float, budget: float) -> Judged:
    """Search budgets in steps of `BUDGET_STEP`, from one bit to all that there are."""
    least, most = costs[:, 1].min(), min(budget, 2 * costs[:, -1].sum())
    found: dict[int, Judged] = {}

    def excess(index: int) -> float:
        if index not in found:
            found[index] = prover.designer.within(min(least * BUDGET_STEP**index, most))
        return margin(found[index].performance, pd)

    steps = math.ceil(math.log(most / least, BUDGET_STEP))
    start = round(math.log(np.median(costs[:, 1]) * len(costs) / least, BUDGET_STEP))
    if least_index(excess, min(start, steps), 200, range(steps + 1)) is None:
        limit = f"budget={budget:g}" if budget == most else "any budget"
        raise InputError(
            f"pd={pd:g} is out of reach: the limit is {found[steps].performance.pd:.6g} with "
            f"{limit}, and no quantizer passes {prover.pd_bound:.6g}. More samples or sensors "
            "raise it"
        )
    return _cheapest(prover.designer, pd)


def design(
    net: Network,
    budget: float | None = None,
    pfa: float = DEFAULT_PFA,
    *,
    pd: float | None = None,
    max_bits: int = 8,
    threads: int | None = None,
    cells: str = "uniform",
    gap: float = 0.01,
    time_limit: float | None = 3,
) -> Design:
    """Choose each sensor's whole bits, power and edges for the highest true Pd, fusing by `lrt`.

    The result's performance is exact, and its `budget_bound` proves how much better any other
    design can be.

    Args:
        net: The sensors, with their SNR, gain and channel noise.
        budget: The total transmit power (linear), 20 by default. With `pd`, a cap on it.
        pfa: The false-alarm rate to keep to.
        pd: Find the least power, to 0.5%, at which a design reaches this.
        max_bits: The most that a sensor may have.
        threads: For the search and the exact engine.
        cells: "uniform" gives a `UniformQuantizer`, and "free" a `ThresholdQuantizer`.
        gap: How close to the best possible Pd the design is to be proved.
        time_limit: Seconds for closing the gap, or None for no limit.

    >>> net = Network(0.05, [0.3, 0.1], gain=[1.0, 0.2], channel_noise=0.1)
    >>> best = design(net, budget=1)
    >>> best.bits, best.status
    (array([1, 0]), 'optimal')
    """
    check_network(net)
    pfa, max_bits = checks.probability("pfa", pfa), checks.whole("max_bits", max_bits, 1, MAX_BITS)
    target = None if pd is None else check_rates(pd, pfa)[0]
    default = DEFAULT_BUDGET if pd is None else MAX_BUDGET
    budget = checks.number("budget", default if budget is None else budget, 0, MAX_BUDGET)
    even = checks.choice("cells", cells, ["uniform", "free"]) == "uniform"
    gap = checks.number("gap", gap, 0, math.inf)
    limit = math.inf if time_limit is None else checks.number("time_limit", time_limit, 0, math.inf)
    threads, usable = thread_count(threads), _hearing(net, budget)

    system = compile_system(net, RULE, UniformQuantizer(1))  # each design brings its own quantizer
    laws = system.observation.law(0), system.observation.law(1)
    sensors = Sensors.of(net, laws, pfa, max_bits, gap)
    designer = Designer(system, sensors, usable[sensors.index], max_bits, even, threads)
    prover, least_power = Prover(designer, gap), None
    pd_bound = prover.pd_bound  # before the clock starts
    if target is None:
        best = designer.within(budget)
        deadline = time.monotonic() + limit
    else:
        best = _reach(prover, Channels(net).costs(max_bits)[usable], target, budget)
        deadline = time.monotonic() + limit
        least_power = prover.least_power(target, best, time.monotonic() + 2 * limit / 3)
        best = _cheapest(designer, target)
        budget = max(float(best.power.sum()), sum(best.power.tolist()))
    bound, status = prover.budget_bound(budget, best, deadline)
    best = designer.best(budget) or best
    warn_if_loose(DEFAULT_RTOL, best.performance)
    return Design(
        best.power,
        best.bits,
        best.quantizer,
        RULE,
        best.performance,
        pd_bound,
        net,
        pfa,
        bound,
        "optimal" if bound - best.performance.pd <= gap else status,
        least_power,
    )
