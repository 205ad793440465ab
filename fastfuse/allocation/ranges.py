"""Where to put a quantizer's range so that its code tells the hypotheses apart best.

The measure is the Rényi divergence of the code's law under H1 from that under H0. Order 1/2
weighs both kinds of error alike, and higher orders favour the upper tail, as a small Pfa does.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from fastfuse.laws import chisquare
from fastfuse.model.checks import Floats

_NODES_PER_DECADE, _MAX_NODES = 3, 12  # of the SNRs at which ranges are optimised
# Noncentralities, in deviations of the noise energy, beyond which the best range moves no more,
# or one bit is as good as any number.
_STRENGTHS = 1e-2, 30.0
_REACH = -4.0, 12.0  # of an edge, in deviations of √energy, from the mean noise energy


def _scores(places: Floats, dof: int, noncentrality: float) -> Floats:
    """Φ⁻¹ of the distribution function, which is nearly straight in √energy."""
    below, above = chisquare.log_tails(_energy(places, dof), dof, noncentrality)
    return np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))


def _energy(place: Floats, dof: int) -> Floats:
    return np.asarray(np.maximum(math.sqrt(dof) + place / math.sqrt(2), 1e-3) ** 2)


def renyi(log_null: Floats, log_ratio: Floats, order: float) -> Floats:
    """The divergence of codes along the last axis, from ln P(code | H0) and ln(P₁/P₀)."""
    return np.asarray(np.logaddexp.reduce(log_null + order * log_ratio, axis=-1) / (order - 1))


def _divergence(dof: int, noncentrality: float, order: float) -> Callable[[Floats], float]:
    """The divergence of a code, quickly and roughly, as a function of its inner edges."""
    places = np.linspace(max(_REACH[0], 0.01 - math.sqrt(2 * dof)), _REACH[1], 400)
    energies = _energy(places, dof)
    scores = [_scores(places, dof, nc) for nc in (0.0, noncentrality)]

    def measure(edges: Floats) -> float:
        z = np.array([np.r_[-np.inf, np.interp(edges, energies, s), np.inf] for s in scores])
        low, high = z[:, :-1], z[:, 1:]
        # Subtract within the nearer tail.
        p = special.ndtr(np.where(low > 0, -low, high)) - special.ndtr(
            np.where(low > 0, -high, low)
        )
        log0, log1 = np.log(np.maximum(p, 1e-300))
        return float(renyi(log0, log1 - log0, order))

    return measure


def _best_places(dof: int, noncentrality: float, order: float, max_bits: int) -> Floats:
    """The places of the first and the last inner edge, for 1 to `max_bits` bits."""
    from scipy import optimize  # slow to import

    measure = _divergence(dof, noncentrality, order)

    def loss(places: Floats, bits: int) -> float:
        ends = _energy(np.sort(np.clip(places, *_REACH))[[0, -1]], dof)
        return -measure(np.linspace(ends[0], ends[1], 2**bits - 1))

    scan = np.linspace(*_REACH, 129)[:, None]
    start = min(scan, key=lambda place: loss(place, 1))
    found = []
    for bits in range(1, max_bits + 1):
        simplex = start + 0.3 * np.r_[np.zeros((1, start.size)), np.eye(start.size)]
        settings: Any = {"initial_simplex": simplex, "xatol": 0.01, "fatol": np.inf}
        best = optimize.minimize(loss, start, (bits,), "Nelder-Mead", options=settings).x
        found.append(np.sort(np.clip(best, *_REACH))[[0, -1]])
        start = found[-1] + [-0.4, 0.4]
    return np.array(found)


def best_edges(dof: int, noncentrality: Floats, order: float, max_bits: int) -> Floats:
    """[sensor, bits − 1, (first, last)]: inner edges, in units of the noise variance."""
    logs = np.log10(np.clip(noncentrality / math.sqrt(2 * dof), *_STRENGTHS))
    count = min(math.ceil(np.ptp(logs) * _NODES_PER_DECADE) + 1, _MAX_NODES)
    nodes = np.linspace(logs.min(), logs.max(), count)
    table = [_best_places(dof, 10**node * math.sqrt(2 * dof), order, max_bits) for node in nodes]
    places = np.apply_along_axis(lambda column: np.interp(logs, nodes, column), 0, np.array(table))
    return _energy(places, dof)


def range_of(edges: Floats, bits: np.ndarray) -> tuple[Floats, Floats]:
    """`half_range` and `low` for first and last inner edges. One bit's range starts at 0."""
    first, last = edges[..., 0], edges[..., 1]
    cells = np.exp2(np.maximum(bits, 1))
    step = np.where(
        bits > 1, np.maximum(last - first, 1e-6 * last) / np.maximum(cells - 2, 1), first
    )
    return step * cells / 2, first - step
