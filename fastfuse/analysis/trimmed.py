"""Any sum of independent terms, cut down to what matters for one tail."""

import math
from functools import cache, cached_property, partial

import numpy as np

from fastfuse._ext.transform import FURTHER, NODES, RULES, Terms
from fastfuse.analysis.parts import UNSEEN, Part, Spectrum, split
from fastfuse.analysis.segments import ROW, Segments, Steps
from fastfuse.kernels.machine import simd_path
from fastfuse.laws.pieces import Lumps, TermLaws
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.quadrature import jacobi_rule
from fastfuse.numerics.ragged import least_of, starts
from fastfuse.numerics.threads import ordered_map, yield_if_stopped

_HEADROOM = 1.05  # of the level where terms are capped, over the one aimed at
_CHUNK = 2e8  # complex multiplications between looks at Ctrl-C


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
        np.empty((0, ROW)),
    )
    terms = Terms(np.ones(1, np.int64), atoms, starts([mass.size]), none, starts([0]), _rules())
    product = np.array([np.ones(count), np.zeros(count)])
    mean = terms.multiply(simd_path(), 0, step, 1, 0, 1, math.inf, product)[1][0]
    turn = np.exp(1j * step * mean * np.arange(1, count + 1))
    return split(total * turn * (product[0] + 1j * product[1]))


class Trimmed(Part):
    """Terms without the reports that are rarer than `drop`, and capped beyond `level`.

    A term that passes the level by itself, whatever the others are, may as well be capped there.
    A squared or a faded energy has no exponential moment, and its far end would take all weight.

    Attributes:
        wanted: For the low and the high end, whether the laws should reach further.
    """

    def __init__(
        self,
        laws: TermLaws,
        steps: Steps | None,
        copies: Ints,
        side: int,
        level: float,
        drop: float,
        threads: int,
    ) -> None:
        self.copies, self.threads, self.smooth = copies, threads, not laws.coded
        lumps, kinds = laws.lumps, copies.size
        kept = (lumps.side == 0) & (lumps.mass > drop * kinds / max(lumps.mass.size, 1))
        owner, values, mass = lumps.owner[kept], side * lumps.low[kept], lumps.mass[kept]
        smooth = Segments(steps, side, drop) if steps else None
        least = least_of(owner, values, kinds)
        if smooth:
            least = np.minimum(least, least_of(smooth.owner, smooth.ends.min(axis=0), kinds))
        floor = float(copies @ least)
        room = _HEADROOM * (level - floor) + 1e-6 * abs(level) if level > floor else math.inf
        values = np.minimum(values, least[owner] + room)
        top, body = -least_of(owner, -values, kinds), [(owner, mass * values, mass)]
        rows, segments = np.empty((0, ROW)), np.zeros(kinds + 1, np.int64)
        if smooth:
            cap = least[smooth.owner] + room
            holder, rows, changed = smooth.capped(cap)
            segments = starts(np.bincount(holder, minlength=kinds))
            room = float((changed - least[smooth.owner]).min(initial=room))
            highest = np.minimum(smooth.ends.max(axis=0), np.maximum(changed, cap))
            top = np.maximum(top, -least_of(smooth.owner, -highest, kinds))
            body.append((smooth.owner, *smooth.moments(cap)))
            self.lost = float(copies[smooth.steps.owner] @ smooth.lost)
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
        mean, left_out, near, far, blur, done = sums.tolist()
        # Frequency k adds at most |φ|/(πk) to a tail.
        unseen = math.log(FURTHER + 0.1) / math.pi * math.exp(near) + UNSEEN * math.exp(far)
        error = 1e-9 if blur else 2e-14
        return Spectrum(phi, mean, left_out + self._spared, unseen, blur, done, error)

    @cached_property
    def atoms(self) -> list[Floats]:
        if not np.diff(self._first).all():
            return []
        own = np.split(self._atoms, self._first[1:-1])
        return [own[kind] for kind in np.repeat(np.arange(len(own)), self.copies)]
