"""Weighs the cells by exp(θ·term), so that a far tail of S becomes the body of its law."""

import numpy as np

from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.simulation.cells import Cells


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

    def solve(self, level: float) -> float:
        """The θ ≥ 0 that moves the mean to `level`."""
        low, high, theta = 0.0, np.inf, 0.0
        for _ in range(100):
            mean, variance = (float(self.copies @ part) for part in self.at(theta)[1:])
            deviation = np.sqrt(variance)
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
