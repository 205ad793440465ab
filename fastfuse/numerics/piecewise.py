"""Fits smooth functions by polynomials, and halves each piece until its polynomial matches."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from fastfuse.numerics.arrays import TINY, Floats, Ints

_NOISE = 1e-13  # the relative error of the log densities that are fitted, or whose difference is
_MAX_HALVINGS = 40  # only a singular point needs so many, and its piece is then 1e-12 wide
_MAX_UNFINISHED = 128  # a function with more pieces to halve at once is following rounding noise

# Takes owners and points that broadcast, and gives the values there of one or more functions.
Functions = Callable[[Ints, Floats], list[Floats]]


@dataclass(frozen=True)
class Pieces:
    """Polynomials that stand for some functions of each owner, each from `left` to `right`.

    Attributes:
        series: [piece, function, degree]: Chebyshev series in a variable from −1 to 1.
        error: [piece, function]: the size of the first coefficient that was left out.
    """

    owner: Ints
    left: Floats
    right: Floats
    series: Floats
    error: Floats

    def take(self, index: Any) -> "Pieces":
        """Some of the pieces."""
        return Pieces(*(column[index] for column in vars(self).values()))

    def in_order(self) -> "Pieces":
        """Sorted by owner, and then from left to right."""
        return self.take(np.lexsort((self.left, self.owner)))

    def cut(self, index: int, cuts: Floats) -> "Pieces":
        """One piece as several, between rising `cuts` from −1 to 1."""
        nodes, to_series = interpolation(self.series.shape[2])
        points = cuts[:-1, None] + np.diff(cuts)[:, None] * nodes
        values = chebyshev.chebval(points, self.series[index].T)
        copies = self.take(np.full(cuts.size - 1, index))
        edges = self.left[index] + (cuts + 1) / 2 * (self.right[index] - self.left[index])
        edges[-1] = self.right[index]
        series = np.einsum("kn,fpn->pfk", to_series, values)
        return Pieces(copies.owner, edges[:-1], edges[1:], series, copies.error)

    def powers(self, low: float, high: float) -> Floats:
        """The series as plain polynomials, in a variable that runs from `low` to `high`."""
        matrix = to_powers(self.series.shape[2], low, high)
        return np.asarray(np.einsum("pfk,kc->pfc", self.series, matrix))


@cache
def to_powers(size: int, low: float, high: float) -> Floats:
    """Row k has the coefficients of the k-th Chebyshev polynomial of the range `low` to `high`."""
    basis = [Chebyshev.basis(k, [low, high]).convert(kind=Polynomial).coef for k in range(size)]
    return np.array([np.pad(row, (0, size - row.size)) for row in basis])


@cache
def interpolation(size: int, with_ends: bool = False) -> tuple[Floats, Floats]:
    """Chebyshev points on (0, 1), and the matrix from values there to a series."""
    points = chebyshev.chebpts2(size) if with_ends else chebyshev.chebpts1(size)
    return (points + 1) / 2, np.asarray(np.linalg.inv(chebyshev.chebvander(points, size - 1)))


def between_knots(owner: Ints, knots: Floats) -> tuple[Ints, Floats, Floats]:
    """The owner and the two ends of each interval between the knots [knot, owner], in any order.

    An owner whose knots all coincide gets one interval, of no width.
    """
    knots = np.sort(knots, axis=0)
    wanted = knots[1:] > knots[:-1]
    wanted[0] |= knots[0] == knots[-1]
    return np.broadcast_to(owner, wanted.shape)[wanted], knots[:-1][wanted], knots[1:][wanted]


def fit(
    functions: Functions,
    owner: Ints,
    knots: Floats,
    degree: int,
    tolerance: Callable[[Floats], Floats],
    finest: float = 0.0,
    jumps: int = 0,
    rounding: float = 0.0,
) -> Pieces:
    """Interpolate `functions` at Chebyshev points, starting from the pieces between `knots`.

    Args:
        knots: [knot, owner], in any order.
        tolerance: Gives the errors allowed, from how far each function [owner, function] moves
            over the first piece on which it moves most.
        finest: No piece of this width or less is halved.
        jumps: How many a function may have. With any, the ends of a piece are among its points, so
            that none can hide beside one.
        rounding: An error that the functions make in their argument, however near that is to 0.
    """
    owner, left, right = between_knots(owner, knots)
    # With one more point than the degree needs, the last coefficient measures the error.
    nodes, to_series = interpolation(degree + 2, with_ends=jumps > 0)
    finished = []
    for halvings in range(_MAX_HALVINGS + 1):
        width = right - left
        values = np.stack(functions(owner[:, None], left[:, None] + width[:, None] * nodes), axis=1)
        moves = np.ptp(np.moveaxis(values, 2, 0).copy(), axis=0)  # ten times as fast as along a row
        if halvings == 0:
            greatest_moves = np.zeros((owner.max(initial=0) + 1, moves.shape[1]))
            np.maximum.at(greatest_moves, owner, moves)
            allowed = tolerance(greatest_moves)
        # A large constant would leave its rounding in every coefficient, so it is taken out first.
        series = ((values - values[..., :1]).reshape(-1, nodes.size) @ to_series.T).reshape(
            values.shape
        )
        series[..., 0] += values[..., 0]
        # The nodes themselves are rounded, which a narrow piece far from 0 shows as noise.
        node_error = np.spacing(np.abs(left) + width) + rounding
        node_error = np.minimum(node_error / np.maximum(width, TINY), 1)
        noise = _NOISE * (1 + np.abs(values[..., 0])) + 8 * node_error[:, None] * moves
        error = np.abs(series[..., -1])
        done = (error <= allowed[owner] + noise).all(axis=1) | (width <= finest)
        done |= (np.bincount(owner, ~done)[owner] > max(_MAX_UNFINISHED, 2 * jumps)) | (
            halvings == _MAX_HALVINGS
        )
        finished.append([column[done] for column in (owner, left, right, series[..., :-1], error)])
        if done.all():
            break
        owner, left, right = owner[~done], left[~done], right[~done]
        middle = (left + right) / 2
        halves = (owner, owner), (left, middle), (middle, right)
        owner, left, right = map(np.concatenate, halves)
    return Pieces(*map(np.concatenate, zip(*finished, strict=True)))
