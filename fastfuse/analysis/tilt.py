"""Weighs the cells by exp(θ·term), so that a far tail of S becomes the body of its law."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastfuse.laws.cells import ATOM, HIGH_END, LOW_END, Cells
from fastfuse.model.checks import Floats, Ints

_HEADROOM = 1.25  # of the level where terms are capped, over the threshold aimed at


class Cumulants:
    """ln E exp(θ·S) and its derivatives, with each cell at its mean."""

    def __init__(self, cells: Cells, copies: Ints) -> None:
        self.owner, self.copies = cells.owner, copies
        self.first = np.searchsorted(cells.owner, np.arange(copies.size))
        self.top = np.maximum.reduceat(cells.mean, self.first)
        self.depth, self.mass = cells.mean - self.top[cells.owner], cells.mass

    def at(self, theta: float) -> tuple[Floats, Floats, Floats]:
        """For each kind of sensor, measured from its top: the value, the mean, the variance."""
        weight = self.mass * np.exp(theta * self.depth)
        total = np.add.reduceat(weight, self.first)
        weight /= total[self.owner]
        mean = np.add.reduceat(weight * self.depth, self.first)
        variance = np.add.reduceat(weight * (self.depth - mean[self.owner]) ** 2, self.first)
        return np.log(total), mean, variance

    def solve(self, level: float | None, chance: float) -> float:
        """The θ ≥ 0 that moves the mean to `level`, or else Chernoff's bound to `chance`."""
        low, high, theta = 0.0, np.inf, 0.0
        for _ in range(100):
            value, mean, variance = (float(self.copies @ part) for part in self.at(theta))
            deviation = np.sqrt(variance)
            if level is None:  # in standard deviations still to go, as for a Gaussian
                ahead = np.sqrt(-2 * np.log(chance)) - np.sqrt(2 * max(theta * mean - value, 0))
            else:
                distance = np.clip(level - self.copies @ self.top - mean, -1e150, 1e150)
                ahead = distance / max(deviation, 1e-150)
            if (ahead < 0 and theta == 0) or abs(ahead) < 0.05 or deviation == 0:
                break
            if ahead > 0 and -theta * mean < 1e-3 and theta * deviation < 1e-2 and theta > 0:
                break  # all weight is on the top atoms already
            low, high = (theta, high) if ahead > 0 else (low, theta)
            step = min(ahead / deviation, max(3 * theta, 1 / deviation))
            theta = theta + step if low < theta + step < high else (low + high) / 2
        return float(theta)


@dataclass(frozen=True)
class Tilt:
    """The cells that matter for P(S > level) ≈ chance, and what leaving out the others costs.

    Attributes:
        ceiling: Terms are capped in a way that changes no tail below this value of S.
        mean, variance: Of S, and of each kind of term, when tilted.
        log_bound: Chernoff's bound on the tail at `level`, for the cells kept.
        share: `chance` over that bound.
        lost, lost_tilted: The probability left out, and the share of the tilted law.
        wanted: For the low and the high end, whether the cells should reach further.
    """

    cells: Cells
    copies: Ints
    theta: float
    level: float
    ceiling: float
    mean: float
    variance: Floats
    log_bound: float
    share: float
    lost: float
    lost_tilted: float
    wanted: tuple[bool, bool]

    @property
    def bound(self) -> float:
        """A bound on the tail at `level`, for all cells."""
        return float(np.exp(min(self.log_bound + np.log1p(self.lost_tilted), 0)) + self.lost)


def _capped(cells: Cells, copies: Ints, level: float | None) -> tuple[Cells, float]:
    """Lump the cells that exceed `level` whatever the other terms are.

    A squared energy has no exponential moment; without this, its far end would take all weight.
    """
    least = np.minimum.reduceat(cells.low, np.searchsorted(cells.owner, np.arange(copies.size)))
    floor = copies @ least
    if level is None or not -np.inf < floor < level:
        return cells, np.inf
    room = _HEADROOM * (level - floor)
    cap = least[cells.owner] + room
    over = cells.low >= cap
    lumped: dict[str, Any] = {
        name: np.where(over, cap, getattr(cells, name)) for name in ("mean", "low", "high")
    }
    piece = np.where(over & (cells.piece >= 0), ATOM, cells.piece)
    return replace(cells, piece=piece, **lumped), float(floor + room)


def tilt(
    cells: Cells, copies: Ints, level: float | None, chance: float, drop: tuple[float, float]
) -> Tilt:
    """Aim at a tail. Without a `level`, aim a little beyond the one that has that `chance`.

    A cell is left out if it is under `drop[0]` of the chance, or `drop[1]` of its tilted share.
    """
    cells, ceiling = _capped(cells, copies, level)
    owner, known = cells.owner, cells.piece >= ATOM
    mean = np.bincount(owner, cells.mass * cells.mean * known)
    usable = known & ((cells.mass >= drop[0] * chance) | (cells.mean <= mean[owner]))
    cumulants = Cumulants(cells.take(np.flatnonzero(usable)), copies)
    theta = cumulants.solve(level, chance)
    log_total, depth, variance = cumulants.at(theta)
    tilted_mean = float(copies @ (cumulants.top + depth))
    level = tilted_mean if level is None else level
    log_bound = float(copies @ log_total - theta * (level - copies @ cumulants.top))
    share = float(np.exp(min(np.log(chance) - log_bound, 0)))

    rise = theta * (cells.high - cumulants.top[owner]) if theta else 0
    tilted = np.exp(np.minimum(np.log(cells.mass) + rise - log_total[owner], 300))
    kept = usable & (tilted >= drop[1] * share)
    costs = np.stack([cells.mass / chance, tilted / max(share, 1e-100)]) * copies[owner]
    as_tilted = costs[1] < costs[0]
    lost = (cells.mass * copies[owner])[~kept & ~as_tilted].sum()
    lost_tilted = np.expm1(min((tilted * copies[owner])[~kept & as_tilted].sum(), 300))
    low_end, high_end = (
        bool(costs[:, cells.piece == end].min(axis=0).sum() > 10 * drop[0] * copies.sum())
        for end in (LOW_END, HIGH_END)
    )
    return Tilt(
        cells.take(np.flatnonzero(kept)),
        copies,
        theta,
        level,
        ceiling,
        tilted_mean,
        variance,
        log_bound,
        share,
        float(lost),
        float(lost_tilted),
        (low_end, high_end),
    )
