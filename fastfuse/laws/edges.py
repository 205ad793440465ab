"""Edges for a `ThresholdQuantizer`: at a local false-alarm rate, or fitted to a sensor's laws."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fastfuse.laws.energy import energy_law, energy_laws, nominal
from fastfuse.laws.signals import EnergyLaw
from fastfuse.model import checks
from fastfuse.model.network import Network, check_network, known_snr
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import kinds_of

_PROBES, _FINE = 24, 600  # energies at which the laws are worked out, and then interpolated
_RAREST = 1e-4, 1e-15  # no edge leaves less of the noise below it, or above it
_SEARCHED, _COARSE = 16, 5  # so few cells start from a search over every so many fine edges
_ROUNDS = 12


def edges_at(net: Network, local_pfa: ArrayLike) -> Floats:
    """The energy that each sensor's noise exceeds at its rate."""
    check_network(net)
    rates = checks.per_sensor("local_pfa", checks.probabilities("local_pfa", local_pfa), len(net))
    law = energy_law(net, 0)
    sensors, kind = kinds_of([*law.traits, rates])
    return law.passed_at(sensors, rates[sensors])[kind]


def _scores(laws: tuple[EnergyLaw, EnergyLaw], sensors: Ints) -> tuple[Floats, Floats]:
    """Fine energies [sensor, edge], and Φ⁻¹ of both distribution functions there."""
    from scipy.interpolate import CubicSpline  # slow to import

    # Evenly spaced in the noise's own score, in which the other is smooth too.
    ends = special.ndtri(_RAREST[0]), -special.ndtri(_RAREST[1])
    probes, fine = np.linspace(*ends, _PROBES), np.linspace(*ends, _FINE)
    energies = laws[0].passed_at(sensors[:, None], special.ndtr(-probes))
    below, above = laws[1].log_tails(sensors[:, None], energies)
    score = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
    log_energy, signal = CubicSpline(probes, [np.log(energies), score], axis=2)(fine)
    return np.exp(log_energy), np.stack([np.broadcast_to(fine, signal.shape), signal], axis=1)


def _log_between(low: Floats, high: Floats) -> Floats:
    """ln P(low < Z ≤ high), subtracting within the nearer tail."""
    outer = special.log_ndtr(np.where(low > 0, -low, high))
    inner = special.log_ndtr(np.where(low > 0, -high, low))
    return np.asarray(outer + np.log(-np.expm1(np.minimum(inner - outer, -1e-300))))


def _log_cells(scores: Floats) -> Floats:
    bounds = np.pad(scores, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    return _log_between(bounds[:, :-1], bounds[:, 1:])


def _searched(scores: Floats, cells: int) -> Floats:
    """The fine edges, among every `_COARSE`th, of least Σ √(p₀·p₁): a shortest path."""
    bounds = np.pad(scores[:, ::_COARSE], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    low, high = np.triu_indices(bounds.shape[1], 1)
    cost = np.full((bounds.shape[1],) * 2, np.inf)
    cost[low, high] = np.exp(_log_between(bounds[:, low], bounds[:, high]).mean(axis=0).clip(-700))
    best, choices = cost[0], []
    for _ in range(cells - 1):
        choices.append((paths := best[:, None] + cost).argmin(axis=0))
        best = paths.min(axis=0)
    path = [len(cost) - 1]
    for choice in reversed(choices):
        path.append(choice[path[-1]])
    return (np.array(path[:0:-1], np.float64) - 1) * _COARSE


def _best_places(scores: Floats, cells: int) -> Floats:
    """Edges, as fractional indices of the fine ones, for the least Σ √(p₀·p₁)."""
    index, logs = np.arange(_FINE), _log_cells(scores)[:, 1:-1]
    ratio = np.maximum.accumulate(logs[1] - logs[0])
    if cells <= _SEARCHED:
        places = _searched(scores, cells)
    else:  # Bennett's density of edges, which is best for many
        weight = np.exp((logs.mean(axis=0) - logs.mean(axis=0).max()) / 3)
        share = np.r_[0, np.cumsum(weight * np.gradient(ratio) ** (2 / 3) + 1e-12)]
        places = np.interp(np.arange(1, cells) / cells, share / share[-1], index)
    for _ in range(_ROUNDS):
        # Lloyd's condition: the log ratio at an edge is midway between those of its two cells.
        own = _log_cells(np.array([np.interp(places, index, score) for score in scores]))
        middles = np.convolve(own[1] - own[0], [0.5, 0.5], "valid")
        moved = np.interp(middles, ratio, index[:-1] + 0.5)
        if np.diff(moved).min(initial=1) < 1e-6 or np.abs(moved - places).max() > 2 * _COARSE:
            break
        places = moved
    return places


def fitted_cells(net: Network, bits: Ints) -> tuple[list[Floats], list[Floats]]:
    """Each sensor's edges and levels."""
    check_network(net)
    snr = known_snr(net, "a fitted quantizer")
    bits = checks.per_sensor("bits", bits, net.sensors)
    # Rounding would hide a weaker signal, and the best edges have stopped moving long before.
    weakest = 1e-3 / np.sqrt(net.samples)
    model = nominal(net if snr.min() >= weakest else net.replace(snr=np.maximum(snr, weakest)))
    laws = energy_laws(model)
    sensors, kind = kinds_of([*laws[1].traits, bits])
    found, index = [], np.arange(_FINE)
    for energies, scores, cells in zip(*_scores(laws, sensors), 1 << bits[sensors], strict=True):
        if cells == 1:
            found.append((np.empty(0), np.empty(0)))
            continue
        places = _best_places(scores, int(cells))
        # Summed from the top, where the cells are tiny.
        mass = np.exp(_log_cells(scores[:1])[0])
        middles = np.r_[energies[0], (energies[1:] + energies[:-1]) / 2, energies[-1]]
        above = [np.cumsum(part[::-1])[::-1] for part in (mass * middles, mass)]
        sums = [-np.diff(np.r_[a[0], np.interp(places, index, a[1:]), 0]) for a in above]
        found.append((np.interp(places, index, energies), sums[0] / sums[1]))
    return [found[k][0] for k in kind], [found[k][1] for k in kind]
