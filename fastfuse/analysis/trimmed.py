"""Any sum of independent terms, cut down to what matters for one tail."""

import math
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse._ext.transform import NODES, RULES, Terms
from fastfuse.analysis.parts import Part, Spectrum, split
from fastfuse.kernels.machine import simd_path
from fastfuse.kernels.pool import ordered_map, yield_if_stopped
from fastfuse.laws.pieces import DEGREE, Lumps, TermLaws
from fastfuse.laws.piecewise import Fit
from fastfuse.laws.quadrature import jacobi_rule
from fastfuse.laws.ragged import least_of, starts
from fastfuse.model.checks import Floats, Ints

_HEADROOM = 1.05  # of the level where terms are capped, over the one aimed at
_CHUNK = 2e8  # complex multiplications between looks at Ctrl-C
_ROW = 2 * DEGREE + 6  # numbers in an `ff_segment`
_STEPS = 32  # a piece is trimmed at the ends of so many steps
_PLACES = np.linspace(-1, 1, _STEPS + 1)
_AT_PLACES = chebyshev.chebvander(_PLACES, DEGREE).T


@cache
def _rules() -> Floats:
    """Gauss's rules for a continuum and for 2ᵏ codes, from Legendre's and Gram's polynomials."""
    k, codes = np.arange(1.0, NODES), np.exp2(np.arange(RULES))[:, None]
    squares = k * k / (16 * k * k - 4) * np.where(codes > NODES, 1 - (k / codes) ** 2, 1)
    nodes, weights = jacobi_rule(np.full((RULES, NODES), 0.5), squares)
    return np.hstack([nodes, weights, np.log(weights)])


def waves_of(values: Floats, mass: Floats, step: float, count: int) -> Floats:
    """Σ mass·exp(ik·step·values), for k from 1 to `count`."""
    if not (total := mass.sum()) > 1e-100:
        return np.zeros((2, count))
    atoms, none = (
        np.column_stack([values, np.log(np.maximum(mass, 1e-300))]),
        np.empty((0, _ROW)),
    )
    terms = Terms(np.ones(1, np.int64), atoms, starts([mass.size]), none, starts([0]), _rules())
    product = np.array([np.ones(count), np.zeros(count)])
    mean = terms.multiply(simd_path(), 0, step, 1, 0, 1, math.inf, product)[1][0]
    turn = np.exp(1j * step * mean * np.arange(1, count + 1))
    return split(total * turn * (product[0] + 1j * product[1]))


class _Segments:
    """The steps of each piece that hold more than about `drop`. The terms are those of side·S."""

    def __init__(self, pieces: Fit, coded: bool, side: int, drop: float) -> None:
        half = np.maximum((pieces.right - pieces.left) / 2, 1e-300)
        logs, terms = pieces.series.transpose(1, 0, 2) @ _AT_PLACES
        steps = np.exp(np.maximum(logs[:, 1:], logs[:, :-1])) * (2 * half[:, None] / _STEPS)
        used = np.flatnonzero((likely := steps > drop / _STEPS).any(axis=1))
        self.lost = pieces.owner, 2 * (steps * ~likely).sum(axis=1)
        self.pieces, self.coded, self.side, self.half = pieces.take(used), coded, side, half[used]
        self.owner, self.terms, self.steps = self.pieces.owner, side * terms[used], steps[used]
        span = np.array([likely[used].argmax(axis=1), _STEPS - likely[used, ::-1].argmax(axis=1)])
        self.span, self.ends = _PLACES[span], self.terms[np.arange(used.size), span]

    def capped(self, cap: Floats) -> tuple[Ints, Floats, Floats]:
        """Owners and rows of `ff_segment`, with terms held to `cap`; and where each was cut."""
        pieces, half, rising = self.pieces, self.half[:, None], self.ends[1] >= self.ends[0]
        rows = np.zeros((rising.size, 2, _ROW))  # before the cut, and after it
        rows[..., :-4] = (pieces.powers(-1, 1) * [[1], [self.side]]).reshape(-1, 1, _ROW - 4)
        rows[..., 0] += np.log(half)
        rows[..., -1] = 2 * pieces.error[:, 1:] + 2e-15 * np.abs(rows[..., DEGREE + 1 :]).sum(
            axis=2
        )
        over = (self.ends >= cap).sum(axis=0)
        cut, changed = np.where((over == 0) == rising, self.span[1], self.span[0]), cap.copy()
        if (index := np.flatnonzero(over == 1)).size:
            terms, level = self.terms[index], cap[index, None]
            step = np.clip(((terms < level) == rising[index, None]).sum(axis=1), 1, _STEPS)
            before, after = terms[np.arange(index.size), [step - 1, step]]
            share = np.clip(
                (cap[index] - before) / np.where(after == before, 1, after - before), 0, 1
            )
            cut[index] = np.clip(_PLACES[step - 1] + share * 2 / _STEPS, *self.span[:, index])
            powers = cut[index, None] ** np.arange(DEGREE + 1)
            changed[index] = (rows[index, 0, DEGREE + 1 : -4] * powers).sum(axis=1)
        beyond = np.arange(rising.size), rising.astype(np.int64)
        rows[(*beyond, slice(DEGREE + 1, None))] = 0
        rows[(*beyond, DEGREE + 1)] = cap
        places = np.column_stack([self.span[0], cut, self.span[1]])
        if self.coded:
            codes = np.ceil(pieces.left[:, None] + (places + 1) * half)
            codes = np.where(places == 1, np.ceil(pieces.right[:, None]), codes)
            places, rows[..., -2] = (codes - 0.5 - pieces.left[:, None]) / half - 1, np.diff(codes)
        rows[..., -4], rows[..., -3] = places[:, :2], places[:, 1:]
        real = np.diff(places) > 0
        return np.repeat(self.owner, real.sum(axis=1)), rows[real], changed


class Trimmed(Part):
    """Terms without the reports that are rarer than `drop`, and capped beyond `level`.

    A term that passes the level by itself, whatever the others are, may as well be capped there.
    A squared or a faded energy has no exponential moment, and its far end would take all weight.

    Attributes:
        wanted: For the low and the high end, whether the laws should reach further.
    """

    def __init__(
        self, laws: TermLaws, copies: Ints, side: int, level: float, drop: float, threads: int
    ) -> None:
        self.copies, self.threads, self.smooth = copies, threads, not laws.coded
        lumps, kinds = laws.lumps, copies.size
        kept = (lumps.side == 0) & (lumps.mass > drop * kinds / max(lumps.mass.size, 1))
        owner, values, mass = lumps.owner[kept], side * lumps.low[kept], lumps.mass[kept]
        smooth = _Segments(laws.pieces, laws.coded, side, drop) if laws.pieces.owner.size else None
        least = least_of(owner, values, kinds)
        if smooth:
            least = np.minimum(least, least_of(smooth.owner, smooth.ends.min(axis=0), kinds))
        floor = float(copies @ least)
        room = _HEADROOM * (level - floor) + 1e-6 * abs(level) if level > floor else math.inf
        values = np.minimum(values, least[owner] + room)
        top, body = -least_of(owner, -values, kinds), [(owner, mass * values, mass)]
        rows, segments = np.empty((0, _ROW)), np.zeros(kinds + 1, np.int64)
        if smooth:
            cap = least[smooth.owner] + room
            holder, rows, changed = smooth.capped(cap)
            segments = starts(np.bincount(holder, minlength=kinds))
            room = float((changed - least[smooth.owner]).min(initial=room))
            highest = np.minimum(smooth.ends.max(axis=0), np.maximum(changed, cap))
            top = np.maximum(top, -least_of(smooth.owner, -highest, kinds))
            lower = np.minimum(np.minimum(smooth.terms[:, 1:], smooth.terms[:, :-1]), cap[:, None])
            body.append(
                (smooth.owner, (smooth.steps * lower).sum(axis=1), smooth.steps.sum(axis=1))
            )
            self.lost = float(copies[smooth.lost[0]] @ smooth.lost[1])
        self.top, self.floor, self.ceiling = float(copies @ top), floor, floor + 0.99 * room
        self.wanted, self._spared = [False, False], 0.0
        if lumps.side.any():
            holder, sums, weights = map(np.concatenate, zip(*body, strict=True))
            means = np.bincount(holder, sums, kinds) / np.bincount(holder, weights, kinds)
            self._weigh_ends(lumps, side, means, drop)
        self.lost += float(copies[lumps.owner] @ (lumps.mass * (~kept & (lumps.side == 0))))
        self._atoms = np.array([values, np.log(mass)]).T.take(owner.argsort(kind="stable"), 0)
        self._first = starts(np.bincount(owner, minlength=kinds))
        self._terms = Terms(copies, self._atoms, self._first, rows, segments, _rules())

    def _weigh_ends(self, lumps: Lumps, side: int, means: Floats, drop: float) -> None:
        """An end that is no higher than its term's mean gains no weight by the tilt."""
        matters = np.maximum(side * lumps.low, side * lumps.high) > means[lumps.owner]
        mass = self.copies[lumps.owner] * lumps.mass * (lumps.side != 0)
        self.lost, self._spared = self.lost + float(mass @ matters), float(mass @ ~matters)
        heavy = lumps.side[matters & (lumps.mass > drop)]
        self.wanted = [-1 in heavy, 1 in heavy]

    def cumulants(self, theta: float) -> tuple[float, float, float]:
        return self._terms.cumulants(theta)

    def spectrum(self, theta: float, step: float, count: int, drop: float) -> Spectrum:
        multiply = partial(self._terms.multiply, simd_path(), theta, step, drop / self.copies.sum())

        def some(first: int, size: int, work: float) -> tuple[int, Floats, Floats]:
            product = np.zeros((2, count))
            product[0] = 1
            end, sums = multiply(first, min(first + size, self.copies.size), work, product)
            return end, np.array(sums), product

        size, sums, phi = some(0, self.copies.size, _CHUNK)
        rest = range(size, self.copies.size, size)
        work = partial(some, size=size, work=math.inf)
        for _, more, factor in ordered_map(work, rest, self.threads if len(rest) > 1 else 1):
            yield_if_stopped()
            sums, phi = sums + more, split((phi[0] + 1j * phi[1]) * (factor[0] + 1j * factor[1]))
        mean, left_out, log_envelope, blur, done = sums.tolist()
        left_out += self._spared
        return Spectrum(
            phi, mean, left_out, math.exp(log_envelope), blur, done, 1e-9 if blur else 2e-14
        )

    @cached_property
    def atoms(self) -> list[Floats]:
        if not np.diff(self._first).all():
            return []
        own = np.split(self._atoms, self._first[1:-1])
        return [own[kind] for kind in np.repeat(np.arange(len(own)), self.copies)]
