"""Fits smooth functions by polynomials, halving pieces until they match."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from fastfuse._ext.special import evaluate
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import starts

_NOISE = 1e-13  # of the log-densities that are fitted, or whose difference is
_MAX_HALVINGS = 40  # only a singular point needs so many, and its piece is then 1e-12 wide
_MAX_OPEN = 128  # a function with more pieces to halve at once is following rounding noise


@dataclass(frozen=True)
class Fit:
    """Pieces from `left` to `right`, with a Chebyshev series [piece, function, degree] on each."""

    owner: Ints
    left: Floats
    right: Floats
    series: Floats
    error: Floats  # [piece, function]

    def take(self, index: Any) -> "Fit":
        """Some of the pieces."""
        return Fit(*(column[index] for column in vars(self).values()))

    def cut(self, index: int, cuts: Floats) -> "Fit":
        """One piece as several, between rising `cuts` from −1 to 1."""
        nodes, to_series = _interpolation(self.series.shape[2])
        points = cuts[:-1, None] + np.diff(cuts)[:, None] * nodes
        values = chebyshev.chebval(points, self.series[index].T)
        same = self.take(np.full(cuts.size - 1, index))
        edges = self.left[index] + (cuts + 1) / 2 * (self.right[index] - self.left[index])
        edges[-1] = self.right[index]
        series = np.einsum("kn,fpn->pfk", to_series, values)
        return Fit(same.owner, edges[:-1], edges[1:], series, same.error)

    def powers(self, low: float, high: float) -> Floats:
        """The series as polynomials in a variable that runs from `low` to `high` on each piece."""
        return np.asarray(
            np.einsum("pfk,kc->pfc", self.series, _to_powers(self.series.shape[2], low, high))
        )


@cache
def _to_powers(size: int, low: float, high: float) -> Floats:
    basis = [Chebyshev.basis(k, [low, high]).convert(kind=Polynomial).coef for k in range(size)]
    return np.array([np.pad(row, (0, size - row.size)) for row in basis])


@cache
def _interpolation(size: int) -> tuple[Floats, Floats]:
    """Chebyshev points on (0, 1), and the matrix from values there to a series."""
    points = chebyshev.chebpts1(size)
    return (points + 1) / 2, np.asarray(np.linalg.inv(chebyshev.chebvander(points, size - 1)))


def fit(
    functions: Callable[[Ints, Floats], list[Floats]],
    owner: Ints,
    knots: Floats,
    degree: int,
    tolerance: Callable[[Floats], Floats],
    finest: float = 0.0,
) -> Fit:
    """Fit `functions(owner, x)` between each owner's column of `knots`, in any order.

    `tolerance` turns how far each function moves on an owner's widest-ranging first piece into
    the error allowed. No piece of width `finest` or less is halved.
    """
    knots = np.sort(knots, axis=0)
    wanted = knots[1:] > knots[:-1]
    wanted[0] |= knots[0] == knots[-1]
    owner = np.broadcast_to(owner, wanted.shape)[wanted]
    left, right = knots[:-1][wanted], knots[1:][wanted]
    # One more point than the degree needs: the last coefficient is then the error.
    nodes, to_series = _interpolation(degree + 2)
    parts = []
    for halvings in range(_MAX_HALVINGS + 1):
        width = right - left
        values = np.stack(functions(owner[:, None], left[:, None] + width[:, None] * nodes), axis=1)
        moves = np.ptp(values, axis=2)
        if halvings == 0:
            widest = np.zeros((owner.max(initial=0) + 1, moves.shape[1]))
            np.maximum.at(widest, owner, moves)
            allowed = tolerance(widest)
        series = np.einsum("kn,pfn->pfk", to_series, values - values[..., :1])
        series[..., 0] += values[..., 0]
        # The nodes themselves are rounded, which a narrow piece far from 0 shows as noise.
        grain = np.spacing(np.abs(left) + width) / np.maximum(width, 1e-300)
        noise = _NOISE * (1 + np.abs(values[..., 0])) + 8 * np.minimum(grain, 1)[:, None] * moves
        error = np.abs(series[..., -1])
        done = (error <= allowed[owner] + noise).all(axis=1) | (width <= finest)
        done |= (np.bincount(owner, ~done)[owner] > _MAX_OPEN) | (halvings == _MAX_HALVINGS)
        parts.append([column[done] for column in (owner, left, right, series[..., :-1], error)])
        if done.all():
            break
        owner, left, right = owner[~done], left[~done], right[~done]
        middle = (left + right) / 2
        owner, left, right = np.tile(owner, 2), np.r_[left, middle], np.r_[middle, right]
    return Fit(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Table:
    """Fitted functions to call. Each owner's pieces start at `first`, from left to right."""

    first: Ints
    left: Floats
    right: Floats
    series: Floats  # [function, piece, degree]

    def __call__(self, owner: Any, x: Floats, which: int = 0) -> Floats:
        """The function `which` of each owner. Beyond its ends it keeps its value there."""
        owner, x = np.broadcast_arrays(np.asarray(owner, np.int64), x)
        pieces = self.first, self.left, self.right, self.series[which]
        return evaluate(*pieces, owner.reshape(-1), x.reshape(-1)).reshape(x.shape)


def tabulate(
    functions: Callable[[Ints, Floats], list[Floats]], knots: Floats, floor: float | None = None
) -> Table:
    """Fit logarithms to 1e-10, for an owner in each column of `knots`.

    With a `floor`, the sliver around a jump or a pole gets that value, and so counts for nothing.
    """
    owners = np.arange(knots.shape[1])
    found = fit(functions, owners, knots, 15, lambda moves: np.full(moves.shape, 1e-10))
    found = found.take(np.lexsort((found.left, found.owner)))
    if floor is not None:
        found.series[found.error > 1] = np.r_[floor, np.zeros(15)]
    series = np.ascontiguousarray(found.series.transpose(1, 0, 2))
    return Table(starts(np.bincount(found.owner)), found.left, found.right, series)
