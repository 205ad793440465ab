"""Edges for a `ThresholdQuantizer`: at a local false-alarm rate, or fitted to a sensor's laws.

Fitted cells minimise Bhattacharyya's coefficient Σ √(p₀·p₁), the sum over the cells. Both laws are
held as normal scores Φ⁻¹(F(T)) on a fine grid of energies, since those are smooth in both tails.
An edge is a position on that grid, as a fractional index.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fastfuse._ext.cells import best_cells
from fastfuse.laws.energy import Energies
from fastfuse.laws.law import Law
from fastfuse.model import checks
from fastfuse.model.network import Network, check_network, known_snr
from fastfuse.numerics.arrays import TINY, Floats, Ints
from fastfuse.numerics.ragged import kinds_of

_PROBES, _GRID = 24, 600  # energies at which the laws are worked out, and then interpolated
# The points are evenly spaced in the noise's own score, in which the other is smooth too. No edge
# leaves less of the noise below it than the first tail, or above it than the second.
_ENDS = special.ndtri(1e-4), -special.ndtri(1e-15)
_NULL_SCORES = np.linspace(*_ENDS, _GRID)
_AT_ONCE = 128  # sensors, to bound memory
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


@cache
def _spline() -> Floats:
    """[probe, point]: from values at the probes to their not-a-knot cubic spline on the grid.

    SciPy's has the same values, but takes longer to import than a whole study takes to run.
    """
    cubics = np.arange(-1, _PROBES + 1)  # the centres of the B-splines, in steps between probes

    def basis(points: Floats) -> Floats:
        distance = np.abs(points[:, None] - cubics)
        return np.asarray(np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3)

    # The third derivative has no step at the second probe, nor at the last but one.
    no_step = np.pad([1, -4, 6, -4, 1], (0, cubics.size - 5))
    conditions = np.vstack([basis(np.arange(float(_PROBES))), no_step, no_step[::-1]])
    to_cubics = np.linalg.inv(conditions)[:, :_PROBES]
    return np.asarray(basis(np.linspace(0, _PROBES - 1, _GRID)) @ to_cubics).T


def _grid(null: Law, signal: Law, sensors: Ints) -> tuple[Floats, Floats]:
    """The energies [sensor, point] of the grid, and their scores under H1."""
    energies = null.isf(sensors[:, None], special.ndtr(-np.linspace(*_ENDS, _PROBES)))
    below, above = signal.log_tails(sensors[:, None], energies)
    scores = special.ndtri_exp(np.minimum(below, above)) * np.where(below < above, 1, -1)
    return np.exp(np.log(energies) @ _spline()), scores @ _spline()


def _log_normal_between(low: Floats, high: Floats) -> Floats:
    """ln P(low < Z ≤ high) for a standard normal Z, subtracting within the nearer tail."""
    larger = special.log_ndtr(np.where(low > 0, -low, high))
    smaller = special.log_ndtr(np.where(low > 0, -high, low))
    return np.asarray(larger + np.log(-np.expm1(np.minimum(smaller - larger, -TINY))))


def _with_infinite_ends(scores: Floats) -> Floats:
    bounds = np.empty((*scores.shape[:-1], scores.shape[-1] + 2))
    bounds[..., 0], bounds[..., 1:-1], bounds[..., -1] = -np.inf, scores, np.inf
    return bounds


def _log_cells(scores: Floats) -> Floats:
    """ln of the probabilities of the cells between edges with these scores, along the last axis."""
    bounds = _with_infinite_ends(scores)
    return _log_normal_between(bounds[..., :-1], bounds[..., 1:])


@cache
def _null_cells() -> Floats:
    """`_log_cells` of the whole grid under H0."""
    return _log_cells(_NULL_SCORES)


def _at(positions: Floats, values: Floats) -> Floats:
    """Each sensor's `values` [sensor, point] at its positions, by linear interpolation."""
    index = np.minimum(positions.astype(np.int64), _GRID - 2)
    sensor = np.arange(len(values))[:, None]
    before, after = values[sensor, index], values[sensor, index + 1]
    return np.asarray(before + (positions - index) * (after - before))


def _searched_edges(scores: Floats, cells: int) -> Floats:
    """The best edges among every `_STRIDE`th grid point."""
    both = np.stack(np.broadcast_arrays(_NULL_SCORES[::_STRIDE], scores[:, ::_STRIDE]), axis=1)
    bounds = _with_infinite_ends(both)
    log_roots = special.log_ndtr(np.stack([bounds, -bounds], axis=2)) / 2
    roots = np.exp(np.where(log_roots > -700, log_roots, -np.inf))  # none is subnormal, and slow
    # `best_cells` counts the bounds from −∞, which comes before the first grid point.
    return (best_cells(roots, cells) - 1.0) * _STRIDE


def _best_edges(scores: Floats, cells: int) -> Floats:
    """[sensor, edge]: a first guess, improved by Lloyd's algorithm while that only polishes it."""
    index, logs = np.arange(_GRID), _log_cells(scores)[:, 1:-1]
    # In unknown noise the ratio may dip, but Lloyd's step needs its inverse. So it is held level.
    log_ratio = np.maximum.accumulate(logs - _null_cells()[1:-1], axis=1)
    if cells <= _FEW_CELLS:
        edges = _searched_edges(scores, cells)
    else:
        density = bennett_density((logs + _null_cells()[1:-1]) / 2, np.gradient(log_ratio, axis=1))
        shares = np.pad(np.cumsum(density + 1e-12, axis=1), ((0, 0), (1, 0)))  # they rise strictly
        wanted = np.arange(1, cells) / cells
        edges = np.array([np.interp(wanted, own / own[-1], index) for own in shares])
    polishing, middles = np.ones(len(scores), bool), index[:-1] + 0.5
    for _ in range(_LLOYD_ROUNDS):
        # Lloyd's condition: the log ratio at an edge is midway between those of its two cells.
        at_edges = np.array([np.interp(edges, index, _NULL_SCORES), _at(edges, scores)])
        null, signal = _log_cells(at_edges)
        of_cells = signal - null
        midway = (of_cells[:, 1:] + of_cells[:, :-1]) / 2
        moved = np.array([np.interp(*own, middles) for own in zip(midway, log_ratio, strict=True)])
        polishing &= ~((moved[:, 1:] - moved[:, :-1]).min(axis=1, initial=1) < _LEAST_GAP)
        polishing &= ~(np.abs(moved - edges).max(axis=1) > 2 * _STRIDE)
        edges[polishing] = moved[polishing]
    return edges


def _mean_noise_energies(energies: Floats, edges: Floats) -> Floats:
    """[sensor, cell]: E[T | cell] under H0, for the cells between `edges`."""
    between = (energies[:, 1:] + energies[:, :-1]) / 2
    middles, mass = np.hstack([energies[:, :1], between, energies[:, -1:]]), np.exp(_null_cells())

    def by_cell(amounts: Floats) -> Floats:
        above = amounts[:, ::-1].cumsum(axis=1)[:, ::-1]  # from the top, where the cells are tiny
        at_edges = np.hstack([above[:, :1], _at(edges, above[:, 1:]), np.zeros((len(edges), 1))])
        return -np.diff(at_edges)

    return np.asarray(by_cell(mass * middles) / by_cell(np.broadcast_to(mass, middles.shape)))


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
    edges, levels = [np.empty(0)] * sensors.size, [np.empty(0)] * sensors.size
    for own_bits in np.unique(bits[bits > 0]).tolist():
        kinds = np.flatnonzero(bits[sensors] == own_bits)
        for some in np.split(kinds, range(_AT_ONCE, kinds.size, _AT_ONCE)):
            energies, scores = _grid(null, signal, sensors[some])
            positions = _best_edges(scores, 1 << own_bits)
            found = _at(positions, energies), _mean_noise_energies(energies, positions)
            for k, own_edges, own_levels in zip(some.tolist(), *found, strict=True):
                edges[k], levels[k] = own_edges, own_levels
    return [edges[k] for k in kind], [levels[k] for k in kind]
