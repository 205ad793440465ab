"""Each term's law as cells: atoms, or ranges of reports over which the density changes little."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse._ext.slices import DEGREE, summarise
from fastfuse.laws.pieces import term_laws
from fastfuse.laws.statistic import Statistic
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.piecewise import Fit
from fastfuse.numerics.ragged import ranges

ATOM = -1  # in `Cells.piece`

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
    """

    owner: Ints
    mass: Floats
    mean: Floats
    low: Floats
    high: Floats
    piece: Ints
    span: Floats
    pieces: Floats

    @classmethod
    def atoms(cls, owner: Ints, mass: Floats, value: Floats) -> "Cells":
        """Cells that belong to no piece."""
        rest = np.full(owner.size, ATOM), np.zeros((owner.size, 3)), np.empty((0, 2, DEGREE + 1))
        return cls(owner, mass, value, value, value, *rest)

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
    return Cells(found.owner[piece], mass, mean, low, high, piece, span, pieces)


def cells_of(
    statistic: Statistic, sensors: Ints, hypothesis: int, tails: tuple[float, float]
) -> Cells:
    """The laws of the terms of `sensors`. Less than `tails` of each is left out."""
    laws = term_laws(statistic, sensors, hypothesis, tails)
    lumps, inner = laws.lumps, laws.lumps.side == 0
    atoms = Cells.atoms(lumps.owner[inner], lumps.mass[inner], lumps.low[inner])
    return Cells.join([atoms, _cut(laws.pieces, laws.coded)])
