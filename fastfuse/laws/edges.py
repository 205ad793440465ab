"""Edges for a `ThresholdQuantizer`: at a local false-alarm rate, or fitted to a sensor's laws.

Fitted cells minimise Bhattacharyya's coefficient Σ √(p₀·p₁), the sum over the cells. Both laws are
held as normal scores Φ⁻¹(F(T)) on a fine grid of energies, since those are smooth in both tails.
An edge is a position on that grid, as a fractional index.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fastfuse.laws.energy import Energies
from fastfuse.laws.law import Law
from fastfuse.model import checks
from fastfuse.model.network import Network, check_network, known_snr
from fastfuse.numerics.arrays import TINY, Floats, Ints
from fastfuse.numerics.ragged import kinds_of

_PROBES, _GRID = 24, 600  # energies at which the laws are worked out, and then interpolated
_LOWEST_TAIL, _HIGHEST_TAIL = 1e-4, 1e-15  # no edge leaves less of the noise below it, or above it
_FEW_CELLS, _STRIDE = 16, 5  # up to this many cells start from a search of every fifth grid point
_LLOYD_ROUNDS = 12
_LEAST_GAP = 1e-6  # grid steps between edges that are still two
# Times 1/√N, the weakest SNR that is fitted for. Rounding would hide a weaker signal, and the best
# edges have stopped moving long before.
_WEAKEST = 1e-3


def edges_at(net: Network, local_pfa: ArrayLike) -> Floats:
    """The energy that each sensor's noise exceeds at its rate."""
    check_network(net)
    rates = checks.per_sensor("local_pfa", checks.probabilities("local_pfa", local_pfa), len(net))
    law = Energies.of(net).law(0)
    sensors, kind = kinds_of([*law.traits, rates])
    return law.isf(sensors, rates[sensors])[kind]


def bennett_density(log_weight: Floats, ratio_change: Floats) -> Floats:
    """Bennett's density of edges along the last axis, w^⅓·|d ln L|^⅔, up to a factor.

    With many cells it minimises the mean square, under the weight w, of the error that quantizing
    makes in ln L. Each divergence of the two laws loses in proportion to that, with its own w.
    """
    weight = np.exp((log_weight - log_weight.max(axis=-1, keepdims=True)) / 3)
    return np.asarray(weight * ratio_change ** (2 / 3))


def _grid(null: Law, signal: Law, sensors: Ints) -> tuple[Floats, Floats]:
    """The energies [sensor, point] of the grid, and the scores [sensor, hypothesis, point]."""
    from scipy.interpolate import CubicSpline  # slow to import

    # The points are evenly spaced in the noise's own score, in which the other is smooth too.
    ends = special.ndtri(_LOWEST_TAIL), -special.ndtri(_HIGHEST_TAIL)
    probes, null_scores = np.linspace(*ends, _PROBES), np.linspace(*ends, _GRID)
    energies = null.isf(sensors[:, None], special.ndtr(-probes))
    below, above = signal.log_tails(sensors[:, None], energies)
    scores = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
    log_energies, scores = CubicSpline(probes, [np.log(energies), scores], axis=2)(null_scores)
    return np.exp(log_energies), np.stack([np.broadcast_to(null_scores, scores.shape), scores], 1)


def _log_normal_between(low: Floats, high: Floats) -> Floats:
    """ln P(low < Z ≤ high) for a standard normal Z, subtracting within the nearer tail."""
    larger = special.log_ndtr(np.where(low > 0, -low, high))
    smaller = special.log_ndtr(np.where(low > 0, -high, low))
    return np.asarray(larger + np.log(-np.expm1(np.minimum(smaller - larger, -TINY))))


def _with_infinite_ends(scores: Floats) -> Floats:
    return np.pad(scores, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))


def _log_cells(scores: Floats) -> Floats:
    """[hypothesis, cell]: ln of the probabilities of the cells between edges with these scores."""
    bounds = _with_infinite_ends(scores)
    return _log_normal_between(bounds[:, :-1], bounds[:, 1:])


def _searched_edges(scores: Floats, cells: int) -> Floats:
    """The best edges among every `_STRIDE`th grid point, by dynamic programming.

    They are the shortest path of `cells` hops from −∞ to ∞, where a hop costs its √(p₀·p₁).
    """
    bounds = _with_infinite_ends(scores[:, ::_STRIDE])
    start, end = np.triu_indices(bounds.shape[1], 1)
    log_cost = _log_normal_between(bounds[:, start], bounds[:, end]).mean(axis=0)
    cost = np.full((bounds.shape[1],) * 2, np.inf)
    cost[start, end] = np.exp(log_cost.clip(-700))  # above the slow subnormal numbers
    shortest, came_from = cost[0], []
    for _ in range(cells - 1):
        paths = shortest[:, None] + cost
        came_from.append(paths.argmin(axis=0))
        shortest = paths.min(axis=0)
    path = [len(cost) - 1]
    for previous in reversed(came_from):
        path.append(previous[path[-1]])
    inner_bounds = np.array(path[:0:-1], np.float64)
    return (inner_bounds - 1) * _STRIDE


def _best_edges(scores: Floats, cells: int) -> Floats:
    """A first guess, improved by Lloyd's algorithm for as long as that only polishes it."""
    index, logs = np.arange(_GRID), _log_cells(scores)[:, 1:-1]
    log_ratio = np.maximum.accumulate(logs[1] - logs[0])
    if cells <= _FEW_CELLS:
        edges = _searched_edges(scores, cells)
    else:
        density = bennett_density(logs.mean(axis=0), np.gradient(log_ratio))
        share = np.r_[0, np.cumsum(density + 1e-12)]  # which then rises strictly
        edges = np.interp(np.arange(1, cells) / cells, share / share[-1], index)
    for _ in range(_LLOYD_ROUNDS):
        # Lloyd's condition: the log ratio at an edge is midway between those of its two cells.
        null, signal = _log_cells(np.array([np.interp(edges, index, own) for own in scores]))
        midway = np.convolve(signal - null, [0.5, 0.5], "valid")
        moved = np.interp(midway, log_ratio, index[:-1] + 0.5)
        if np.diff(moved).min(initial=1) < _LEAST_GAP or np.abs(moved - edges).max() > 2 * _STRIDE:
            break
        edges = moved
    return edges


def _mean_noise_energies(energies: Floats, scores: Floats, edges: Floats) -> Floats:
    """E[T | cell] under H0, for the cells between `edges`."""
    mass = np.exp(_log_cells(scores[:1])[0])
    middles = np.r_[energies[0], (energies[1:] + energies[:-1]) / 2, energies[-1]]

    def by_cell(amounts: Floats) -> Floats:
        above = np.cumsum(amounts[::-1])[::-1]  # summed from the top, where the cells are tiny
        at_edges = np.interp(edges, np.arange(_GRID), above[1:])
        return -np.diff(np.concatenate([above[:1], at_edges, [0.0]]))

    return np.asarray(by_cell(mass * middles) / by_cell(mass))


def fitted_cells(net: Network, bits: Ints) -> tuple[list[Floats], list[Floats]]:
    """Each sensor's edges and levels."""
    check_network(net)
    snr, weakest = known_snr(net, "a fitted quantizer"), _WEAKEST / np.sqrt(net.samples)
    bits = checks.per_sensor("bits", bits, net.sensors)
    if snr.min() < weakest:
        net = net.replace(snr=np.maximum(snr, weakest))
    observation = Energies.of(net).nominal()
    null, signal = observation.law(0), observation.law(1)
    sensors, kind = kinds_of([*signal.traits, bits])
    edges, levels = [], []
    for energies, scores, own_bits in zip(
        *_grid(null, signal, sensors), bits[sensors], strict=True
    ):
        if own_bits == 0:
            edges.append(np.empty(0))
            levels.append(np.empty(0))
            continue
        positions = _best_edges(scores, 1 << int(own_bits))
        edges.append(np.interp(positions, np.arange(_GRID), energies))
        levels.append(_mean_noise_energies(energies, scores, positions))
    return [edges[k] for k in kind], [levels[k] for k in kind]
