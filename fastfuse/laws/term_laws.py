"""The law of each sensor's term, as the engines add it up: atoms, polynomial pieces, two ends."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse.laws.law import Law, TailSizes
from fastfuse.laws.system import System
from fastfuse.laws.terms import KnownLogpdf
from fastfuse.numerics.arrays import Bools, Floats, Ints
from fastfuse.numerics.piecewise import Pieces, fit
from fastfuse.numerics.ragged import ranges
from fastfuse.numerics.threads import yield_if_stopped

DEGREE = 11  # of a piece
LOGPDF, TERM = 0, 1  # the two functions of a piece
# Probability that may be dropped from one sensor's law: under 1e-15 over the largest network.
NEGLIGIBLE = 1e-21
BATCH = 256  # sensors that are fitted at a time, to bound memory

FIT_ERROR = 1e-9  # of a log density
_TERM_ERROR = 1e-11  # of a term, as a share of how far it moves. It grows with the other
_FEW_CODES = 256  # in a sensor's support. Up to this many cost less to list than to fit
_NARROW = 16.0  # a piece with no more codes than this is listed instead
# A quadratic term gets pieces that shrink towards its centre, by this factor each. All sensors
# must be near their centres for S to be near 0, so they share so many pieces between them.
_SHRINKING, _CENTRAL_PIECES = 4.0, 24
_AT_PROBES = chebyshev.chebvander(np.linspace(-1, 1, 17), DEGREE).T  # where a turn is looked for


@dataclass(frozen=True)
class Atoms:
    """Single values of terms, and their probabilities. `owner` indexes the sensors asked for."""

    owner: Ints
    mass: Floats
    value: Floats


@dataclass(frozen=True)
class Ends:
    """The outcomes that were left out: at most their probability, and the range of their terms."""

    owner: Ints
    mass: Floats
    low: Floats
    high: Floats
    upper: Bools  # whether they are the highest outcomes, or the lowest


@dataclass(frozen=True)
class TermLaws:
    """The laws of the terms of some sensors.

    Attributes:
        pieces: `LOGPDF` and `TERM` as functions of the outcome. On each, the term is monotone.
        discrete: For each sensor, whether a piece holds the whole codes from its left end on, and
            not a continuum.
    """

    atoms: Atoms
    pieces: Pieces
    ends: Ends
    discrete: Bools


_Rows = TypeVar("_Rows", Atoms, Ends, Pieces)
_NO_OWNERS, _NO_NUMBERS = np.empty(0, np.int64), np.empty(0)
_NO_ATOMS = Atoms(_NO_OWNERS, _NO_NUMBERS, _NO_NUMBERS)
_NO_ENDS = Ends(_NO_OWNERS, _NO_NUMBERS, _NO_NUMBERS, _NO_NUMBERS, np.empty(0, bool))
_NO_PIECES = Pieces(
    _NO_OWNERS, _NO_NUMBERS, _NO_NUMBERS, np.empty((0, 2, DEGREE + 1)), np.empty((0, 2))
)


def _joined(parts: list[_Rows], nothing: _Rows) -> _Rows:
    parts = [part for part in parts if part.owner.size] or [nothing]
    if len(parts) == 1:
        return parts[0]
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return type(nothing)(*map(np.concatenate, columns))


def _cut_at_turns(pieces: Pieces) -> Pieces:
    """The same pieces, cut wherever the term turns from rising to falling or back."""
    changes = np.diff(pieces.series[:, TERM] @ _AT_PROBES, axis=1)
    noise = 4 * pieces.error[:, TERM] + 1e-13  # changes that the fit or rounding can make up
    turning = (changes.max(axis=1) > noise) & (changes.min(axis=1) < -noise)
    parts = [pieces.take(~turning)]
    for index in np.flatnonzero(turning):
        roots = chebyshev.chebroots(chebyshev.chebder(pieces.series[index, TERM]))
        inside = np.sort(roots.real[(roots.imag == 0) & (np.abs(roots) < 1)])
        parts.append(pieces.cut(int(index), np.r_[-1, inside, 1]))
    return _joined(parts, _NO_PIECES)


class _Builder:
    """Collects the parts of `TermLaws`. An `owner` is an index into `sensors`.

    Those are sensors of the `law`, which may hold several `Cases`. All have the same terms.
    """

    def __init__(self, system: System, sensors: Ints, law: Law, error: float = FIT_ERROR) -> None:
        self.law, self.term, self.error = law, system.term, error
        self.sensors, self.term_count = sensors, system.active.size
        self.terms = sensors % system.observation.sensors
        self.atoms, self.pieces, self.ends = list[Atoms](), list[Pieces](), list[Ends]()
        self.missing = self.law.missing[sensors]
        if (owner := self.missing.nonzero()[0]).size:
            self.atoms.append(
                Atoms(owner, self.missing[owner], self.term.if_missing[self.terms[owner]])
            )

    def _logpdf_and_term(self, owner: Ints, outcome: Floats) -> tuple[Floats, Floats]:
        logs = self.law.logpdf(self.sensors[owner], outcome)
        return logs, self.term.at(self.terms[owner], outcome, KnownLogpdf(self.law, logs))

    def add_atoms(self, owner: Ints, first: Floats, last: Floats) -> None:
        """List each owner's codes from `first` to `last`."""
        if owner.size:
            index, code = ranges(first, last)
            owner = owner[index]
            logs, terms = self._logpdf_and_term(owner, code)
            self.atoms.append(Atoms(owner, np.exp(logs) * (1 - self.missing[owner]), terms))

    def _add_end(self, owner: Ints, mass: float, inner: Floats, upper: bool) -> None:
        """Record that the outcomes beyond `inner` are left out."""
        if owner.size:
            sensor = self.sensors[owner]
            outer = (self.law.greatest if upper else self.law.least)[sensor]
            low, high = self.term.span(self.terms[owner], inner, outer)
            masses, sides = np.full(owner.size, mass), np.full(owner.size, upper)
            self.ends.append(Ends(owner, masses, low, high, sides))

    def _fit(self, owner: Ints, knots: list[Floats], finest: float) -> Pieces:
        """Pieces between the first two `knots`, on each of which the term is monotone."""
        sensor, low, high = self.sensors[owner], knots[0], knots[1]
        if self.term.centers is not None:
            center = self.law.outcome(sensor, self.term.centers[self.terms[owner]])
            count = _CENTRAL_PIECES // self.term_count
            gaps = [(high - low) / _SHRINKING**k for k in range(3, 3 + count)]
            knots = [*knots, center, *(center + sign * gap for gap in gaps for sign in (-1, 1))]
        log_arrives = np.log1p(-self.missing)

        def functions(owner: Ints, outcome: Floats) -> list[Floats]:
            logs, terms = self._logpdf_and_term(owner, outcome)
            return [logs + log_arrives[owner], terms]

        def tolerance(moves: Floats) -> Floats:
            of_logpdf = np.full(len(moves), self.error + self.law.roughness)
            of_term = _TERM_ERROR * (self.error / FIT_ERROR) * moves[:, TERM] + self.term.roughness
            return np.column_stack([of_logpdf, of_term])

        pieces = fit(functions, owner, np.clip(knots, low, high), DEGREE, tolerance, finest)
        return pieces if self.term.rises else _cut_at_turns(pieces)

    def add_densities(self, owner: Ints, tails: TailSizes) -> None:
        """Fit continuous outcomes."""
        knots = self.law.knots(self.sensors[owner], tails)
        self.pieces.append(self._fit(owner, knots, 0.0))
        self._add_end(owner, tails.low, knots[0], upper=False)
        self._add_end(owner, tails.high, knots[1], upper=True)

    def add_codes(self, owner: Ints, tails: TailSizes) -> None:
        """List the codes, or fit them where they are many and follow a smooth curve."""
        sensor = self.sensors[owner]
        least, greatest = self.law.least[sensor], self.law.greatest[sensor]
        if not (self.law.smooth and self.term.smooth and any(tails)):
            self.add_atoms(owner, least, greatest)
            return
        first, last = self.law.ends(sensor, tails)
        many, more_below, more_above = last - first >= _FEW_CODES, first > least, last < greatest
        self.add_atoms(owner[~many], first[~many], last[~many])
        self._add_end(owner[more_below], tails.low, first[more_below], upper=False)
        self._add_end(owner[more_above], tails.high, last[more_above], upper=True)
        if not many.any():
            return
        owner, first, last = owner[many], first[many], last[many]
        pieces = self._fit(owner, [first + 0.5, last - 0.5], _NARROW)
        # The end codes may be unbounded cells, which are not on the curve of the inner ones.
        self.add_atoms(owner, first, first)
        self.add_atoms(owner, last, last)
        narrow = pieces.right - pieces.left <= _NARROW
        inside = np.ceil(pieces.left[narrow]), np.ceil(pieces.right[narrow]) - 1
        self.add_atoms(pieces.owner[narrow], *inside)
        self.pieces.append(pieces.take(~narrow))


def listed_atoms(system: System, sensors: Ints, law: Law, first: Floats, last: Floats) -> Atoms:
    """The terms of discrete `sensors`: when nothing arrives, and for codes `first` to `last`."""
    builder = _Builder(system, sensors, law)
    builder.add_atoms(np.arange(sensors.size), first, last)
    return _joined(builder.atoms, _NO_ATOMS)


def term_laws(
    system: System, sensors: Ints, law: Law, tails: TailSizes, error: float = FIT_ERROR
) -> TermLaws:
    """The laws of the terms of `sensors`, where what arrives has a `law`.

    Less than `tails` of each is left in its two ends, and its log density is fitted to `error`.
    """
    builder, discrete = _Builder(system, sensors, law, error), law.discrete[sensors]
    for add, owners in ((builder.add_codes, discrete), (builder.add_densities, ~discrete)):
        owner = owners.nonzero()[0]
        for start in range(0, owner.size, BATCH):
            yield_if_stopped()
            add(owner[start : start + BATCH], tails)
    return TermLaws(
        _joined(builder.atoms, _NO_ATOMS),
        _joined(builder.pieces, _NO_PIECES),
        _joined(builder.ends, _NO_ENDS),
        discrete,
    )
