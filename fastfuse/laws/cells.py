"""Each term's law as cells: atoms, or ranges of reports over which the density changes little."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse._ext.slices import DEGREE, summarise
from fastfuse.laws.piecewise import Fit, fit
from fastfuse.laws.ragged import ranges
from fastfuse.laws.statistic import Statistic
from fastfuse.model.checks import Floats, Ints

# What stands in `Cells.piece` for an atom, and for the reports left out at either end.
ATOM, LOW_END, HIGH_END = -1, -2, -3

_TOLERANCE = 1e-9  # of a log density, and of a term beside how far it moves
_CHANGE = 0.5  # of the log density over a cell
_FEW_CODES = 256  # in a sensor's reach; so few cost less to list than to fit
_NARROW = 16.0  # codes in a piece that are listed instead
_BATCH = 256  # sensors at a time, to bound memory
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
    def loose(cls, owner: Ints, mass: Floats, low: Floats, high: Floats, piece: int) -> "Cells":
        """Cells that belong to no piece."""
        size, none = owner.size, np.empty((0, 2, DEGREE + 1))
        mean, rest = np.where(low == high, low, 0), (np.zeros((size, 3)), np.zeros((size, 2)), none)
        return cls(owner, mass, mean, low, high, np.full(size, piece), *rest)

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


class _Reports:
    """The reports of some sensors, placed by their code, or by their height if continuous."""

    def __init__(self, statistic: Statistic, sensors: Ints, hypothesis: int) -> None:
        self.statistic, self.sensors, self.hypothesis = statistic, sensors, hypothesis
        self.coded = statistic.reporting.kind == "uniform"
        self.step = statistic.reporting.step[sensors]
        self.least = statistic.reporting.low[sensors] + self.step * (0.5 if self.coded else -0.5)

    def report(self, owner: Ints, place: Floats) -> Floats:
        return self.least[owner] + place * (self.step[owner] if self.coded else 1)

    def law(self, owner: Ints, place: Floats) -> list[Floats]:
        """The log probability or density, and the term."""
        statistic, sensor = self.statistic, self.sensors[owner]
        log_law = statistic.log_cell if self.coded else statistic.log_density
        if statistic.is_lrt:
            logs = [log_law(sensor, place, h) for h in (0, 1)]
            return [logs[self.hypothesis], statistic.ratio(sensor, *logs)]
        term = statistic.term(sensor, self.report(owner, place))
        return [log_law(sensor, place, self.hypothesis), term]

    def atoms(self, owner: Ints, first: Floats, last: Floats) -> Cells:
        index, code = ranges(first, last)
        log_mass, term = self.law(owner[index], code)
        return Cells.loose(owner[index], np.exp(log_mass), term, term, ATOM)

    def end(self, owner: Ints, mass: float, inner: Floats, outer: Floats, piece: int) -> Cells:
        """The reports between two places, of which only the range of the term is known."""
        statistic, sensor = self.statistic, self.sensors[owner]
        if statistic.is_lrt:  # it rises from its limit at energy 0
            limit = np.where(outer > inner, np.inf, -statistic.noncentrality[1][sensor] / 2)
            terms = [self.law(owner, inner)[1], limit]
        else:
            reports = [self.report(owner, place) for place in (inner, outer)]
            if statistic.centers is not None:
                reports.append(np.clip(statistic.centers[sensor], *np.sort(reports, axis=0)))
            terms = [statistic.term(sensor, report) for report in reports]
        low, high = np.min(terms, axis=0), np.max(terms, axis=0)
        return Cells.loose(owner, np.full(owner.size, mass), low, high, piece)

    def fitted(self, owner: Ints, low: Floats, high: Floats, turns: list[Floats]) -> Fit:
        """Pieces on which the term is monotone."""
        statistic = self.statistic
        if statistic.centers is not None:
            center = statistic.centers[self.sensors[owner]] - self.least[owner]
            center = center / self.step[owner] if self.coded else center
            # Only few sensors can all be near their centres, where S is least.
            near = [(high - low) / 4.0**k for k in range(3, 3 + 24 // statistic.active.size)]
            turns = [*turns, center, *(center + side * gap for gap in near for side in (-1, 1))]
        return fit(
            self.law,
            owner,
            np.clip([low, high, *turns], low, high),
            DEGREE,
            lambda moves: _TOLERANCE * np.column_stack([np.ones(len(moves)), moves[:, 1] / 100]),
            _NARROW * self.coded,
        )

    def cut(self, found: Fit) -> Cells:
        """Cells of the pieces. A piece has the codes from its left end on."""
        half = np.maximum((found.right - found.left) / 2, 1e-300)
        count = np.ceil(np.abs(found.series[:, 0] @ _SLOPES.T).max(axis=1) * 2 / _CHANGE) + 1
        first, codes = np.ceil(found.left), np.ceil(found.right) - np.ceil(found.left)
        count = np.minimum(count, codes * (2 * half > _NARROW) if self.coded else 4096)
        piece, index = ranges(np.zeros(count.size), count - 1)
        edges = np.stack([index, index + 1]) / count[piece]
        if self.coded:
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

    def cells(self, owner: Ints, tails: tuple[float, float]) -> list[Cells]:
        """The law of each of `owner`, but for `tails` at its two ends."""
        statistic, sensor, step = self.statistic, self.sensors[owner], self.step[owner]
        low = statistic.energy_range(sensor, self.hypothesis, tails[0])[0]
        high = statistic.energy_range(sensor, self.hypothesis, tails[1])[1]
        if self.coded:
            first, last = (statistic.reporting.code(sensor, energy) for energy in (low, high))
            return self._codes(owner, first, last, tails)
        # A density is a power of the height near 0, which a polynomial follows for an octave.
        turns = [low * 2.0**k for k in range(1, int(np.log2(high / low).max()) + 1)]
        if step.any():
            turns = [np.minimum(turn, high) for turn in turns] + [high, step, low + step]
        return [
            self.cut(self.fitted(owner, low, high + step, turns)),
            self.end(owner, tails[0], low, np.zeros(owner.size), LOW_END),
            self.end(owner, tails[1], high + step, np.full(owner.size, np.inf), HIGH_END),
        ]

    def _codes(
        self, owner: Ints, first: Floats, last: Floats, tails: tuple[float, float]
    ) -> list[Cells]:
        top, many = self.statistic.reporting.top[self.sensors[owner]], last - first >= _FEW_CODES
        below, above = first > 0, last < top
        parts = [
            self.atoms(owner[~many], first[~many], last[~many]),
            self.end(owner[below], tails[0], first[below], 0 * top[below], LOW_END),
            self.end(owner[above], tails[1], last[above], top[above], HIGH_END),
        ]
        if many.any():
            owner, first, last = owner[many], first[many], last[many]
            found = self.fitted(owner, first + 0.5, last - 0.5, [])
            narrow = found.right - found.left <= _NARROW
            inside = np.ceil(found.left[narrow]), np.ceil(found.right[narrow]) - 1
            # The end codes may be unbounded cells, which are not on the curve of the inner ones.
            parts += [self.atoms(owner, code, code) for code in (first, last)]
            parts += [self.atoms(found.owner[narrow], *inside), self.cut(found)]
        return parts


def deepest_tails(statistic: Statistic) -> tuple[float, float]:
    """The least `tails` that `cells_of` takes."""
    # With one sample, energies as rare as 1e-140 are near the least double.
    return max(1e-280, 1e-135**statistic.dof), 1e-280


def cells_of(
    statistic: Statistic, sensors: Ints, hypothesis: int, tails: tuple[float, float]
) -> Cells:
    """The laws of the terms of `sensors`. Less than `tails` of each is left in its end cells."""
    reports = _Reports(statistic, sensors, hypothesis)
    batches = np.array_split(np.arange(sensors.size), -(-sensors.size // _BATCH))
    return Cells.join([part for owner in batches for part in reports.cells(owner, tails)])
