"""`allocate`: the paper's problem, solved to a proved optimum."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtr, ndtr, ndtri

from fastfuse.allocation.problem import (
    MAX_BUDGET,
    MEMORY_LIMIT,
    Problem,
    Rationals,
    Solution,
    overspent,
    require_a_bit,
    solve,
)
from fastfuse.laws.compile import compile_system
from fastfuse.model import checks
from fastfuse.model.channel import Channels
from fastfuse.model.moments import Moments, beta_of
from fastfuse.model.network import Network, real_form, warn_of_the_papers_model
from fastfuse.model.quantization import MAX_BITS, UniformQuantizer, step_of
from fastfuse.model.record import Record
from fastfuse.numerics.arrays import Bools, Floats, Ints

# A sensor whose variance term is scaled by less than this has no weight, as at zero SNR.
_WEIGHTLESS = 1e-250


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Record):
    """Powers that minimise β, the paper's Gaussian measure of missed detection.

    Attributes:
        power, bits: For each sensor. The bits are whole in the integer problem.
        censored: Which sensors have less than one whole bit.
        beta: β of this allocation.
        beta_bound: No allocation within the budget has a lower β. This is proved.
        model_pd: Q(β), the Pd that the paper's formula predicts.
        status: "optimal" when beta − beta_bound ≤ gap. Otherwise what ended the search:
            "time_limit", "memory_limit" or "precision_limit".
        nodes: The nodes explored.
        quantizer: The real quantizer of the whole bits, 24 at most.
    """

    power: Floats
    bits: Floats | Ints
    censored: Bools
    beta: float
    beta_bound: float
    model_pd: float
    status: str
    nodes: int
    quantizer: UniformQuantizer


def _continuous_power(levels: Floats, channels: Channels, budget: float) -> Floats:
    power = levels * np.where(levels > 0, channels.price, 0)
    while overspent(power, budget):
        power *= 1 - 2**-42
    return power


def _warn_if_saturated(net: Network, rule: str, quantizer: UniformQuantizer) -> None:
    if not np.any(quantizer.bits):  # the model hears the sensors all the same
        quantizer = UniformQuantizer(1, quantizer.half_range)
    dof, unit = real_form(net)
    # The full check takes longer than most searches, so first see if the range holds the noise.
    held = chdtr(dof, 2 * quantizer.half_range / unit) > 0.5
    if net.noise is not None or not (held | (quantizer.bits == 0)).all():
        compile_system(net, rule, quantizer).warn_if_saturated()


def allocate(
    net: Network,
    budget: float = 20,
    pfa: float = 0.1,
    half_range: ArrayLike = 0.5,
    rule: str = "optimal",
    bits: str = "continuous",
    max_bits: int = 16,
    gap: float = 1e-6,
    time_limit: float | None = None,
) -> Allocation:
    """Share a power budget so that the paper's predicted Pd is highest.

    The prediction can be far from the truth. It takes the mean SNR, and a warning names what else
    it ignores, or a range that misses the energies. `design` maximises the true Pd.

    Args:
        net: The sensors, with their SNR, gain and channel noise.
        budget: The total transmit power (linear).
        pfa: The false-alarm rate.
        half_range: B, for every sensor or for each.
        rule: Any rule but "lrt".
        bits: "continuous" is the paper's problem, in which a sensor without power is still
            heard. "integer" buys whole bits, and censors a sensor that has none.
        max_bits: The most that a sensor may have in the integer problem.
        gap: How close β must be proved to the optimum.
        time_limit: Seconds after which to return the best allocation found.

    >>> net = Network(0.05, [0.3, 0.1], gain=[1.0, 0.2], channel_noise=0.1)
    >>> allocate(net, budget=2, bits="integer").bits
    array([2, 0])
    """
    moments, channels = Moments.of(net, rule), Channels(net)
    budget = checks.number("budget", budget, 0, MAX_BUDGET)
    z = -float(ndtri(checks.probability("pfa", pfa)))
    given_range = checks.positive("half_range", half_range)
    ranges = checks.per_sensor("half_range", given_range, net.sensors)
    integer = checks.choice("bits", bits, ["continuous", "integer"]) == "integer"
    max_bits = checks.whole("max_bits", max_bits, 1, MAX_BITS)
    gap = checks.number("gap", gap, 0, math.inf)
    limit = math.inf if time_limit is None else checks.number("time_limit", time_limit, 0, math.inf)

    cost = channels.costs(max_bits) if integer else channels.price
    usable = moments.var1.scale > _WEIGHTLESS
    if integer:
        require_a_bit(cost, usable if usable.any() else ~usable, budget)
    if (moments.shift.scale[usable] > 0).any():
        rationals = Rationals.of(moments, moments.symbols.noise_ratio(step_of(0, ranges)))
        problem = Problem.of(cost, rationals, usable)
        solution = solve(problem, net.sensors, z, budget, min(gap, 1e6), limit)
    else:  # no signal anywhere: every allocation has Pd = Pfa
        cheapest = np.arange(net.sensors) == np.argmin(channels.price)
        solution = Solution(1.0 * (cheapest & integer), z, 0, "closed")

    carried: Floats | Ints
    if integer:
        carried = solution.levels.astype(np.int64)
        power = cost[np.arange(net.sensors), carried]
    else:
        power = _continuous_power(solution.levels, channels, budget)
        carried = channels.capacity(power)
    sums = moments.sums(step_of(carried, ranges), usable & ((carried > 0) | (not integer)))
    beta = float(beta_of(z, *sums))
    bound = min(solution.bound, beta)
    status = "precision_limit" if solution.status == "closed" else solution.status
    status = "optimal" if beta - bound <= gap else status
    if status == "memory_limit":
        checks.warn(
            f"the search reached its {MEMORY_LIMIT // 2**20} MiB with β proved to within "
            f"{beta - bound:.2g}; ask for that gap to end it sooner"
        )
    quantizer = UniformQuantizer(np.minimum(np.floor(carried), MAX_BITS), given_range)
    _warn_if_saturated(net, rule, quantizer)
    warn_of_the_papers_model(net, "allocate")
    return Allocation(
        power, carried, carried < 1, beta, bound, ndtr(-beta), status, solution.nodes, quantizer
    )
