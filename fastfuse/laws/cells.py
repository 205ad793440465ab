"""Each term's law as cells: atoms, or ranges of reports over which the density changes little."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse._ext.slices import DEGREE, summarise
from fastfuse.laws.pieces import term_laws
from fastfuse.laws.piecewise import Fit
from fastfuse.laws.ragged import ranges
from fastfuse.laws.statistic import Statistic
from fastfuse.model.checks import Floats, Ints

# What stands in `Cells.piece` for an atom, and for the reports left out at either end.
ATOM, LOW_END, HIGH_END = -1, -2, -3

_CHANGE = 0.5  # of the log density over a cell
_SLOPES = chebyshev.chebvander(np.linspace(-1, 1, 5), DEGREE - 1) @ chebyshev.chebder(
    np.eye(DEGREE + 1)
)


@dataclass(frozen=True)
class Cells:
    """Cells sorted by `owner`, which indexes the kinds of sensor.

    Attributes:
        mass, mean, low, high: A cell's probability, and the mean and range of its term.
        piece, span: Its row in `pieces`, and its `ff_span` there.
        error: Of the fitted log density and term.
    """

    owner: Ints
    mass: Floats
    mean: Floats
    low: Floats
    high: Floats
    piece: Ints
    span: Floats
    error: Floats
    pieces: Floats

    @classmethod
    def loose(cls, owner: Ints, mass: Floats, low: Floats, high: Floats, piece: Ints) -> "Cells":
        """Cells that belong to no piece."""
        size, none = owner.size, np.empty((0, 2, DEGREE + 1))
        mean, rest = np.where(low == high, low, 0), (np.zeros((size, 3)), np.zeros((size, 2)), none)
        return cls(owner, mass, mean, low, high, piece, *rest)

    @classmethod
    def join(cls, parts: list["Cells"]) -> "Cells":
        """All the cells that have any mass."""
        first, shifted = 0, []
        for part in parts:
            shifted.append(replace(part, piece=part.piece + first * (part.piece >= 0)))
            first += len(part.pieces)
        whole = cls(*map(np.concatenate, zip(*(vars(p).values() for p in shifted), strict=True)))
        order = np.argsort(whole.owner, kind="stable")
        return whole.take(order[whole.mass[order] > 0])

    def take(self, index: Ints) -> "Cells":
        """Some of the cells."""
        columns = {name: v[index] for name, v in vars(self).items() if name != "pieces"}
        return replace(self, **columns)

    def mirrored(self) -> "Cells":
        """The cells of −S."""
        pieces = self.pieces * [[1], [-1]]
        return replace(self, mean=-self.mean, low=-self.high, high=-self.low, pieces=pieces)


def _cut(found: Fit, coded: bool) -> Cells:
    """Cells of the pieces."""
    half = np.maximum((found.right - found.left) / 2, 1e-300)
    count = np.ceil(np.abs(found.series[:, 0] @ _SLOPES.T).max(axis=1) * 2 / _CHANGE) + 1
    first, codes = np.ceil(found.left), np.ceil(found.right) - np.ceil(found.left)
    count = np.minimum(count, codes if coded else 4096)
    piece, index = ranges(np.zeros(count.size), count - 1)
    edges = np.stack([index, index + 1]) / count[piece]
    if coded:
        edges = np.round(edges * codes[piece])
        left = (edges[0] + (first - 0.5 - found.left)[piece]) / half[piece] - 1
        span = np.column_stack([left, (edges[1] - edges[0]) / half[piece], edges[1] - edges[0]])
    else:
        span = np.column_stack([2 * edges[0] - 1, 2 / count[piece], np.zeros(piece.size)])
    pieces = np.ascontiguousarray(found.powers(-1, 1))
    pieces[:, 0, 0] += np.log(half)
    mass, mean, low, high = summarise(pieces, piece, span).T
    error = 2 * found.error + 2e-15 * np.abs(pieces).sum(axis=2)
    return Cells(found.owner[piece], mass, mean, low, high, piece, span, error[piece], pieces)


def cells_of(
    statistic: Statistic, sensors: Ints, hypothesis: int, tails: tuple[float, float]
) -> Cells:
    """The laws of the terms of `sensors`. Less than `tails` of each is left in its end cells."""
    laws = term_laws(statistic, sensors, hypothesis, tails)
    lumps, piece = laws.lumps, np.array([ATOM, HIGH_END, LOW_END])[laws.lumps.side]
    loose = Cells.loose(lumps.owner, lumps.mass, lumps.low, lumps.high, piece)
    return Cells.join([loose, _cut(laws.pieces, laws.coded)])
