"""Piecewise quintics, which is how the native sampler evaluates any function of a draw."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fastfuse.numerics.arrays import Floats, Ints, Records, as_rows
from fastfuse.numerics.piecewise import Functions, fit
from fastfuse.numerics.ragged import starts

_DEGREE = 5
# A piece of `ff_curves`: a polynomial in (x − left)·inverse_width, from `left` to the next piece.
_PIECE = np.dtype([("left", float), ("inverse_width", float), ("powers", float, _DEGREE + 1)])

SCORES = np.linspace(-11, 11, 23)  # knots over all the standard normals that the sampler draws
SCORE_TOLERANCE = 1e-7  # of a function of them, since they have single precision
_BELOW_ALL_SCORES = -40.0


class CurvePieces(NamedTuple):
    """Pieces in any order, and the curve that each belongs to."""

    owner: Ints
    pieces: Records


@dataclass(frozen=True)
class Curves:
    """The arrays of the native `ff_curves`. Curve c has the `pieces` from `start[c]` on."""

    start: Ints
    pieces: Floats

    @classmethod
    def of(cls, parts: list[CurvePieces]) -> "Curves":
        """Sort pieces into curves. Owners count from 0, and none is skipped."""
        if not parts:
            return _NO_CURVES
        owner = np.concatenate([part.owner for part in parts])
        pieces = np.concatenate([part.pieces for part in parts])
        return cls(starts(np.bincount(owner)), as_rows(pieces)[np.lexsort((pieces["left"], owner))])


_NO_CURVES = Curves(starts([]), as_rows(np.empty(0, _PIECE)))


def steps(owner: Ints, left: Floats, values: Floats) -> CurvePieces:
    """Constants, each from its `left` on."""
    pieces = np.zeros(owner.size, _PIECE)
    pieces["left"], pieces["powers"][:, 0] = left, values
    return CurvePieces(owner, pieces)


def quintics(
    function: Functions, owner: Ints, knots: Floats, tolerance: Callable[[Floats], Floats]
) -> CurvePieces:
    """The pieces of one function, from the arguments of `fit`."""
    fitted = fit(function, owner, knots, _DEGREE, tolerance)
    width, pieces = fitted.right - fitted.left, np.zeros(fitted.owner.size, _PIECE)
    pieces["left"], pieces["powers"] = fitted.left, fitted.powers(0, 1)[:, 0]
    np.divide(1, width, out=pieces["inverse_width"], where=width > 0)
    return CurvePieces(fitted.owner, pieces)


def steps_by_score(values: Floats, mass: Floats) -> Records:
    """The steps that turn a standard normal score into each value with its probability."""
    below, above = np.cumsum(mass)[:-1], np.cumsum(mass[::-1])[-2::-1]
    # Each score comes from the smaller of its two tails, which has the more digits.
    scores = np.where(below < above, ndtri(np.minimum(below, 1)), -ndtri(np.minimum(above, 1)))
    left = np.r_[_BELOW_ALL_SCORES, scores.clip(_BELOW_ALL_SCORES, -_BELOW_ALL_SCORES)]
    return steps(np.zeros(values.size, np.int64), left, values).pieces


def quintics_by_score(
    function: Callable[[Floats], Floats], tolerance: Callable[[Floats], Floats]
) -> Records:
    """The pieces of a function of a normal score. Each unit of that has its own tolerance."""
    units = np.stack([SCORES[:-1], SCORES[1:]])
    return quintics(lambda _, z: [function(z)], np.arange(units.shape[1]), units, tolerance).pieces


def one_curve_each(curves: list[Records]) -> Curves:
    """Whole curves, in their order."""
    return Curves.of([CurvePieces(np.full(own.size, k), own) for k, own in enumerate(curves)])
