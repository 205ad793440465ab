"""Poses a problem to the native branch and bound."""

import decimal
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastfuse._ext.solver import search
from fastfuse.model.checks import InputError
from fastfuse.model.moments import Moments
from fastfuse.numerics.arrays import Bools, Floats, Ints

MAX_BUDGET = 1e300
MEMORY_LIMIT = 384 * 2**20  # bytes, for the queue and the sensors' knots together


class Rationals(NamedTuple):
    """V0, V1 and Ψ in the layout of the native `ff_problem`."""

    ratio: Floats
    scale: Floats
    offset: Floats
    power: Ints

    @classmethod
    def of(cls, moments: Moments, ratio: Floats) -> "Rationals":
        """`ratio` is each sensor's r without power."""
        terms = moments.var0, moments.var1, moments.shift
        factors = list({factor: None for term in terms for factor in term.powers})
        return cls(
            ratio,
            np.array([term.scale for term in terms]),
            np.array([factor.offset for factor in factors]),
            np.array([[term.powers.get(factor, 0) for factor in factors] for term in terms]),
        )


@dataclass(frozen=True)
class Problem:
    """Sensors in the order that the search takes them.

    Attributes:
        sensors: Their indices in the network.
        cost: Each one's price of a unit of channel SNR, or its row of costs for whole bits.
        moments: Their formulas, or a table [sensor, bits, (V0, V1, Ψ)].
        follows: Whether each equals the one before it, but for a channel that is no better.
    """

    sensors: Ints
    cost: Floats
    moments: Rationals | Floats
    follows: Bools

    @classmethod
    def of(cls, cost: Floats, moments: Rationals | Floats, usable: Bools) -> "Problem":
        """Leave out the sensors that are not `usable`, and put equal ones side by side."""
        price = cost if cost.ndim == 1 else cost[:, 1]
        if isinstance(moments, Rationals):
            traits = np.concatenate([price[None], moments.ratio[None], *moments[1:3]])
        else:
            traits = np.concatenate([price[None], moments.reshape(price.size, -1).T])
        order = np.lexsort(traits)
        order = order[usable[order]]
        traits, cost = traits[:, order], cost[order]
        follows = np.zeros(order.size, bool)
        follows[1:] = (traits[1:, 1:] == traits[1:, :-1]).all(axis=0)
        if cost.ndim == 2 and follows.any():
            # Rounding could reverse the order of costs that are close but not equal.
            apart = cost[1:, 1] > cost[:-1, 1] * (1 + 1e-9)
            follows[1:] &= apart | (cost[1:] == cost[:-1]).all(axis=1)
        if isinstance(moments, Rationals):
            moments = Rationals(traits[1], traits[2:5], traits[5:], moments.power)
        else:
            moments = moments[order]
        return cls(order, cost, moments, follows)


@dataclass(frozen=True)
class Solution:
    """Each sensor's level, which is its whole bits or its channel's SNR, and the proof."""

    levels: Floats
    bound: float
    nodes: int
    status: str


def require_a_bit(costs: Floats, usable: Bools, budget: float) -> None:
    """Refuse a budget that buys no bit at a usable sensor, and name the least that would."""
    least = costs[usable, 1].min()
    if least <= budget:
        return
    where = "any sensor" if usable.all() else "any sensor whose snr is above 0"
    if least == np.inf:
        raise InputError(f"no budget buys a bit: gain is 0 at {where.replace('any', 'every')}")
    enough = decimal.Context(6, decimal.ROUND_CEILING).create_decimal(repr(float(least)))
    raise InputError(
        f"budget={budget:.15g} buys no whole bit at {where}; the least that does is "
        f"{float(enough):g}"
    )


def overspent(power: Floats, budget: float) -> bool:
    """Whether the powers exceed the budget, as NumPy or as Python adds them."""
    return bool(power.sum() > budget or sum(power.tolist()) > budget)


def solve(
    problem: Problem, size: int, z: float, budget: float, gap: float, seconds: float
) -> Solution:
    """Search, and spread the levels over a network of `size` sensors."""
    found, bound, nodes, status = search(problem, z, budget, gap, seconds, MEMORY_LIMIT)
    if status == "overflow":
        raise InputError(
            "the moments of this network leave the range of a double; rescale noise_var and "
            "half_range, or choose a rule with weights"
        )
    levels = np.zeros(size)
    levels[problem.sensors] = found
    if problem.cost.ndim == 2:
        power = np.zeros(size)
        power[problem.sensors] = problem.cost[np.arange(found.size), found.astype(np.int64)]
        if overspent(power, budget):  # though the exact sum fits
            return solve(problem, size, z, float(np.nextafter(budget, 0)), gap, seconds)
    return Solution(levels, bound, nodes, status)
