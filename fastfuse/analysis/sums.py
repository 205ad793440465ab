"""S as a sum of independent terms: its cumulants and its characteristic function, when tilted."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from fastfuse._ext.transform import NODES, RULES, Terms
from fastfuse.kernels.machine import simd_path
from fastfuse.kernels.pool import ordered_map, yield_if_stopped
from fastfuse.laws.pieces import DEGREE, TermLaws, deepest_tails, term_laws
from fastfuse.laws.piecewise import Fit
from fastfuse.laws.quadrature import jacobi_rule
from fastfuse.laws.ragged import starts
from fastfuse.laws.statistic import Statistic
from fastfuse.model.checks import Floats, Ints

_HEADROOM = 1.05  # of the level where terms are capped, over the one aimed at
_FIRST_TAILS = 1e-13, 1e-18
_FEW_CODES = 32  # of a sensor; so few are all listed, however rare
_CHUNK = 2e8  # complex multiplications between looks at Ctrl-C
_ROW = 2 * DEGREE + 6  # numbers in an `ff_segment`
_STEPS = 32  # a piece is trimmed at the ends of so many steps
_PLACES = np.linspace(-1, 1, _STEPS + 1)
_AT_PLACES = chebyshev.chebvander(_PLACES, DEGREE).T


@dataclass(frozen=True)
class Spectrum:
    """`values[:, k − 1]` is the tilted E exp(ik·step·(S − mean)), real and imaginary.

    Attributes:
        left_out: The share of the tilted law that it misses.
        envelope: A bound on its size from the last frequency on.
        blur: How far the fits may have moved S.
        work: The complex multiplications that it took.
        error: What quadrature and rounding can add to a tilted mean.
    """

    values: Floats
    mean: float
    left_out: float
    envelope: float
    blur: float
    work: float
    error: float = 2e-14


def _rows(values: NDArray[np.complex128]) -> Floats:
    return np.array([values.real, values.imag])


class Part:
    """The law of ±S, as far as it matters for one tail.

    Attributes:
        floor, top: Its least and its greatest value.
        ceiling: Terms are capped in a way that changes no tail below this.
        lost: The probability that was left out.
        pole: The θ from which E exp(θ·S) is infinite.
        smooth: Whether it has a density, so that few frequencies may do.
    """

    top = ceiling = pole = math.inf
    floor, lost, smooth = -math.inf, 0.0, True

    def cumulants(self, theta: float) -> tuple[float, float, float]:
        """ln E exp(θ·S), and the mean and the variance of S when tilted by it."""
        raise NotImplementedError

    def spectrum(self, theta: float, step: float, count: int, drop: float) -> Spectrum:
        """At `count` frequencies. It may miss about `drop` of the tilted law."""
        raise NotImplementedError

    def atoms(self) -> list[Floats]:
        """For each term, rows of a value and ln of its probability; or nothing, if one has none."""
        return []


class ChiSquares(Part):
    """Σ scale·χ²(dof, noncentrality), in closed form."""

    def __init__(self, scale: Floats, dof: Floats, noncentrality: Floats) -> None:
        self.scale, self.dof, self.noncentrality = scale, dof, noncentrality
        self.top, self.pole = (math.inf, 0.5 / scale.max()) if scale[0] > 0 else (0.0, math.inf)

    def _tilted(self, theta: float) -> tuple[Floats, Floats]:
        """The scales and noncentralities of the tilted law, which is of the same family."""
        growth = 1 / (1 - 2 * theta * self.scale)
        return self.scale * growth, self.noncentrality * growth

    def cumulants(self, theta: float) -> tuple[float, float, float]:
        scale, nc = self._tilted(theta)
        value = theta * (self.scale @ nc) - self.dof @ np.log1p(-2 * theta * self.scale) / 2
        return (
            float(value),
            float(scale @ (self.dof + nc)),
            float(2 * scale**2 @ (self.dof + 2 * nc)),
        )

    def spectrum(self, theta: float, step: float, count: int, drop: float) -> Spectrum:
        (scale, nc), logs = self._tilted(theta), np.zeros(count, complex)
        batch = max(2**16 // count, 1)
        for part in (slice(first, first + batch) for first in range(0, scale.size, batch)):
            yield_if_stopped()
            u = 2 * step * np.outer(scale[part], np.arange(1, count + 1))
            share = u * u / (1 + u * u)
            logs.real -= self.dof[part] @ np.log1p(u * u) / 4 + nc[part] @ share / 2
            logs.imag += self.dof[part] @ (np.arctan(u) - u) / 2 - nc[part] @ (u * share) / 2
        mean = float(scale @ (self.dof + nc))
        work = 100.0 * count * scale.size
        return Spectrum(
            _rows(np.exp(logs)), mean, 0, math.exp(logs[-1].real), 4e-16 * abs(mean), work
        )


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
    return _rows(total * turn * (product[0] + 1j * product[1]))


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


def _least(owner: Ints, values: Floats, kinds: int) -> Floats:
    least = np.full(kinds, np.inf)
    np.minimum.at(least, owner, values)
    return least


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
        kept = (lumps.side == 0) & (lumps.mass > drop)
        owner, values, mass = lumps.owner[kept], side * lumps.low[kept], lumps.mass[kept]
        smooth = _Segments(laws.pieces, laws.coded, side, drop) if laws.pieces.owner.size else None
        least = _least(owner, values, kinds)
        if smooth:
            least = np.minimum(least, _least(smooth.owner, smooth.ends.min(axis=0), kinds))
        floor = float(copies @ least)
        room = _HEADROOM * (level - floor) + 1e-6 * abs(level) if level > floor else math.inf
        values = np.minimum(values, least[owner] + room)
        top, sums = -_least(owner, -values, kinds), np.bincount(owner, mass * values, kinds)
        weights, holder, rows = np.bincount(owner, mass, kinds), owner[:0], np.empty((0, _ROW))
        if smooth:
            cap = least[smooth.owner] + room
            holder, rows, changed = smooth.capped(cap)
            room = float((changed - least[smooth.owner]).min(initial=room))
            highest = np.minimum(smooth.ends.max(axis=0), np.maximum(changed, cap))
            top = np.maximum(top, -_least(smooth.owner, -highest, kinds))
            lower = np.minimum(np.minimum(smooth.terms[:, 1:], smooth.terms[:, :-1]), cap[:, None])
            sums = sums + np.bincount(smooth.owner, (smooth.steps * lower).sum(axis=1), kinds)
            weights = weights + np.bincount(smooth.owner, smooth.steps.sum(axis=1), kinds)
            self.lost = float(copies[smooth.lost[0]] @ smooth.lost[1])
        self.top, self.floor, self.ceiling = float(copies @ top), floor, floor + 0.99 * room

        # An end that is no higher than the mean gains no weight by the tilt, and has next to none.
        matters = np.maximum(side * lumps.low, side * lumps.high) > (sums / weights)[lumps.owner]
        missing = lumps.mass * (~kept & (matters | (lumps.side == 0)))
        self.lost += float(copies[lumps.owner] @ missing)
        self._spared = float(copies[lumps.owner] @ (lumps.mass * ~kept - missing))
        self.wanted = [bool((missing[lumps.side == end] > drop).any()) for end in (-1, 1)]
        self._atoms = np.column_stack([values, np.log(mass)])[np.argsort(owner, kind="stable")]
        self._first, segments = (
            starts(np.bincount(each, minlength=kinds)) for each in (owner, holder)
        )
        self._terms = Terms(copies, self._atoms, self._first, rows, segments, _rules())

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
            sums, phi = sums + more, _rows((phi[0] + 1j * phi[1]) * (factor[0] + 1j * factor[1]))
        mean, left_out, log_envelope, blur, done = sums.tolist()
        left_out += self._spared
        return Spectrum(
            phi, mean, left_out, math.exp(log_envelope), blur, done, 1e-9 if blur else 2e-14
        )

    def atoms(self) -> list[Floats]:
        if not np.diff(self._first).all():
            return []
        own = np.split(self._atoms, self._first[1:-1])
        return [own[kind] for kind in np.repeat(np.arange(len(own)), self.copies)]


class Sum:
    """Makes the parts of one statistic under one hypothesis.

    Attributes:
        error, lost: The relative and the absolute error that its terms' laws give a probability.
    """

    def __init__(self, statistic: Statistic, hypothesis: int, threads: int) -> None:
        self.statistic, self.hypothesis, self.threads = statistic, hypothesis, threads
        self.sensors, self.copies = statistic.kinds()
        energy, self.count = statistic.laws[hypothesis].energy, statistic.active.size
        self._form, self._tails = energy.chi_square(), _FIRST_TAILS
        if statistic.quantizer.discrete and statistic.quantizer.top.max() < _FEW_CODES:
            self._tails = 0, 0
        plain = statistic.quantizer.exact and not statistic.link.loss.any()
        if not (plain and statistic.term.shape == "linear"):
            self._form = None
        self.error = self.count * (energy.error + 3e-9 * (self._form is None))
        self.lost = self.count * energy.lost

    @cached_property
    def _laws(self) -> TermLaws:
        laws = term_laws(self.statistic, self.sensors, self.hypothesis, self._tails)
        return replace(
            laws, pieces=laws.pieces.take(np.lexsort((laws.pieces.left, laws.pieces.owner)))
        )

    def middle(self) -> float:
        """A value in the body of the law."""
        if any(self._tails):
            return self.part(1, math.inf, 0.03).cumulants(0)[1]
        atoms = self._laws.lumps
        return float(self.copies[atoms.owner] @ (atoms.mass * atoms.low))

    def part(self, side: int, level: float, drop: float) -> Part:
        """The law of side·S, for its tail at about `level`. It may leave out about `drop`."""
        if self._form is not None:
            scale, nc = (column[self.sensors] for column in self._form)
            dof = self.statistic.laws[self.hypothesis].energy.dof[self.sensors]
            scale = side * scale * self.statistic.term.weights[self.sensors]
            return ChiSquares(scale, self.copies * dof, self.copies * nc)
        drop, deepest = drop / self.count, deepest_tails(self.statistic, self.hypothesis)
        while True:
            part = Trimmed(self._laws, self.copies, side, level, drop, self.threads)
            low, high = (
                max(min(drop * 1e-6, tail), least) if wanted else tail
                for tail, wanted, least in zip(self._tails, part.wanted, deepest, strict=True)
            )
            if (low, high) == self._tails:
                return part
            self._tails = low, high
            del self._laws
