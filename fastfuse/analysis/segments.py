"""Polynomial pieces of terms, trimmed and capped into the rows that ext/exact/nodes.h takes."""

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse.laws.pieces import DEGREE
from fastfuse.numerics.arrays import Bools, Floats, Ints
from fastfuse.numerics.piecewise import Fit

ROW = 2 * DEGREE + 6  # numbers in an `ff_segment`

_STEPS = 32  # a piece is trimmed at the ends of so many steps
_PLACES = np.linspace(-1, 1, _STEPS + 1)
_AT_PLACES = chebyshev.chebvander(_PLACES, DEGREE).T


class Steps:
    """Pieces in order, with all that serves any tail.

    Attributes:
        terms, mass: [piece, step]: the term at each end, and about the probability between.
        totals: Rows for each piece's probability, and for its mean term.
        rows: Each piece as an `ff_segment`, without its range.
    """

    def __init__(self, pieces: Fit, coded: bool) -> None:
        pieces = pieces.take(np.lexsort((pieces.left, pieces.owner)))
        self.owner, self.left, self.right = pieces.owner, pieces.left, pieces.right
        self.coded, self.half = coded, np.maximum((pieces.right - pieces.left) / 2, 1e-300)
        logs, self.terms = pieces.series.transpose(1, 0, 2) @ _AT_PLACES
        self.mass = np.exp(np.maximum(logs[:, 1:], logs[:, :-1])) * (
            2 / _STEPS * self.half[:, None]
        )
        total, middles = self.mass.sum(axis=1), (self.terms[:, 1:] + self.terms[:, :-1]) / 2
        self.totals = np.array(
            [total, np.einsum("ps,ps->p", self.mass, middles) / (total + 1e-300)]
        )
        self.rows = np.zeros((self.half.size, ROW))
        self.rows[:, :-4] = pieces.powers(-1, 1).reshape(-1, ROW - 4)
        self.rows[:, 0] += np.log(self.half)
        rounding = 2e-15 * np.abs(self.rows[:, DEGREE + 1 :]).sum(axis=1)
        self.rows[:, -1] = 2 * pieces.error[:, 1] + rounding


class Segments:
    """The steps of each piece that hold more than about `drop`. The terms are those of side·S.

    Attributes:
        lost: For each of all the pieces, the probability of the other steps.
        span, ends: Rows for the first and the last place that is kept, and for the term there.
    """

    def __init__(self, steps: Steps, side: int, drop: float) -> None:
        likely = steps.mass > drop / _STEPS
        self.lost = 2 * np.einsum("ps,ps->p", steps.mass, ~likely)
        self.steps, self.side, self.used = steps, side, likely.any(axis=1).nonzero()[0]
        self.owner, likely = steps.owner[self.used], likely[self.used]
        span = np.array([likely.argmax(axis=1), _STEPS - likely[:, ::-1].argmax(axis=1)])
        self.span, self.ends = _PLACES[span], side * steps.terms[self.used, span]

    def moments(self, cap: Floats) -> tuple[Floats, Floats]:
        """About each piece's share of the mean of its capped term, and its probability."""
        mass, mean = self.steps.totals[:, self.used]
        whole = self.ends.max(axis=0) <= cap
        least = np.minimum(self.ends.min(axis=0), cap)
        return mass * np.where(whole, self.side * mean, least), mass

    def _crossing(self, index: Ints, cap: Floats, rising: Bools) -> Floats:
        """The places where the terms of some pieces reach `cap`."""
        terms = self.side * self.steps.terms[self.used[index]]
        step = ((terms < cap[:, None]) == rising[:, None]).sum(axis=1).clip(1, _STEPS)
        before, after = terms[np.arange(index.size), [step - 1, step]]
        share = ((cap - before) / np.where(after == before, 1, after - before)).clip(0, 1)
        return np.asarray((_PLACES[step - 1] + share * 2 / _STEPS).clip(*self.span[:, index]))

    def capped(self, cap: Floats) -> tuple[Ints, Floats, Floats]:
        """Owners and rows of `ff_segment`, with terms held to `cap`; and where each was cut."""
        steps, rising, term = self.steps, self.ends[1] >= self.ends[0], slice(DEGREE + 1, -4)
        over = (self.ends >= cap).sum(axis=0)
        cut, changed = np.where((over == 0) == rising, self.span[1], self.span[0]), cap.copy()
        if (index := (over == 1).nonzero()[0]).size:
            cut[index] = self._crossing(index, cap[index], rising[index])
            powers = cut[index, None] ** np.arange(DEGREE + 1)
            changed[index] = self.side * (steps.rows[self.used[index], term] * powers).sum(axis=1)
        places = np.array([self.span[0], cut, self.span[1]]).T
        codes = np.zeros(places.shape)
        if steps.coded:
            left, right, half = (a[self.used, None] for a in (steps.left, steps.right, steps.half))
            codes = np.ceil(np.where(places == 1, right, left + (places + 1) * half))
            places = (codes - 0.5 - left) / half - 1
        piece, after = (places[:, 1:] > places[:, :-1]).nonzero()  # before the cut, or after it
        rows, beyond = steps.rows[self.used[piece]], after == rising[piece]
        rows[:, term] *= self.side
        rows[beyond, DEGREE + 1 :] = 0
        rows[beyond, DEGREE + 1] = cap[piece[beyond]]
        rows[:, -4], rows[:, -3] = places[piece, after], places[piece, after + 1]
        rows[:, -2] = codes[piece, after + 1] - codes[piece, after]
        return self.owner[piece], rows, changed
