"""Tilted laws on a lattice, and their sums by FFT, with a record of every error made."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from fastfuse._ext.slices import deposit
from fastfuse.analysis.tilt import Tilt
from fastfuse.kernels.pool import ordered_map
from fastfuse.model.checks import Floats, Ints

_EPSILON = float(np.finfo(float).eps)
_DIRECT = 64  # a law of so few points is convolved without an FFT
_THREADED = 2000  # points in a term
_QUADRATURE = 1e-7  # relative error of a slice's mass, whose log density changes by 1/8 at most


@dataclass(frozen=True)
class Errors:
    """What separates a rounded sum from the true one. Each entry adds over the terms.

    Attributes:
        reach: The most that rounding can move the sum.
        squares: The sum of the squared ranges of its steps, for Azuma's inequality.
        variance: The variance that it adds.
        shift: Error of the fitted terms.
        relative: Relative error of the masses.
        noise: Tilted mass that was trimmed, or is uncertain through the FFT.
    """

    reach: float
    squares: float
    variance: float
    shift: float
    relative: float
    noise: float

    def __add__(self, other: "Errors") -> "Errors":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Errors(*(a + b for a, b in pairs))


@dataclass(frozen=True)
class Lattice:
    """P(sum = origin + k·step) = mass[k]·exp(log_scale − θ·k·step). The masses sum to about 1."""

    mass: Floats
    origin: float
    step: float
    theta: float
    log_scale: float
    errors: Errors

    def trimmed(self, level: float) -> "Lattice":
        """Without the ends that hold less than `level` each."""
        below, above = np.cumsum(self.mass), np.cumsum(self.mass[::-1])
        first, cut = (int(np.searchsorted(ends, level * ends[-1])) for ends in (below, above))
        lost = (below[first - 1] if first else 0) + (above[cut - 1] if cut else 0)
        return replace(
            self,
            mass=self.mass[first : self.mass.size - cut],
            origin=self.origin + first * self.step,
            log_scale=self.log_scale - self.theta * first * self.step,
            errors=replace(self.errors, noise=self.errors.noise + lost),
        )

    def refined(self, factor: int) -> "Lattice":
        """The same law on a lattice `factor` times as fine."""
        mass = np.zeros((self.mass.size - 1) * factor + 1)
        mass[::factor] = self.mass
        return replace(self, mass=mass, step=self.step / factor)

    def plus(self, other: "Lattice") -> "Lattice":
        """The law of the sum with an independent one."""
        a, b, errors = self.mass, other.mass, self.errors + other.errors
        if min(a.size, b.size) <= _DIRECT:
            mass = np.convolve(a, b)
        else:
            size = a.size + b.size - 1
            # Few different lengths, so that the FFT finds its twiddle factors cached.
            length = min(odd << (-(-size // odd) - 1).bit_length() for odd in (1, 3, 5))
            spectrum = fft.rfft(a, length)
            spectrum *= spectrum if b is a else fft.rfft(b, length)
            mass = np.maximum(fft.irfft(spectrum, length, overwrite_x=True)[:size], 0)
            # An FFT's error in the 2-norm is about ε·log₂(length) of its input's.
            norms = sum(np.sqrt(np.einsum("i,i", part, part)) for part in (a, b))
            rounding = _EPSILON * np.log2(length) * norms * np.sqrt(size)
            errors = replace(errors, noise=errors.noise + rounding)
        origin, log_scale = self.origin + other.origin, self.log_scale + other.log_scale
        return Lattice(mass, origin, self.step, self.theta, log_scale, errors)


class Terms:
    """The terms of a tilt, ready to be rounded to any step and added."""

    def __init__(self, tilt: Tilt, trim: float, threads: int = 1) -> None:
        self.tilt, self.trim, self.threads = tilt, max(trim, 4 * _EPSILON), threads
        cells = tilt.cells
        self.first = np.searchsorted(cells.owner, np.arange(tilt.copies.size + 1))
        self.low = np.minimum.reduceat(cells.low, self.first[:-1])
        self.range = np.maximum.reduceat(cells.high, self.first[:-1]) - self.low
        # Near its vertex a square is up to twice as steep as on average, and its mean is askew.
        width, askew = cells.high - cells.low, np.abs(cells.mean - (cells.low + cells.high) / 2)
        self.extent = np.maximum(width, 0.7 * width + 8 * askew)
        self.smooth = np.maximum.reduceat(cells.high > cells.low, self.first[:-1])

    def one(self, kind: int, step: float) -> Lattice:
        """One term, cut into slices of about a step."""
        cells, theta = self.tilt.cells, self.tilt.theta
        own, low = slice(*self.first[kind : kind + 2]), self.low[kind]
        jobs = np.column_stack(
            [
                cells.mass[own],
                (cells.mean[own] - low) / step,
                np.ceil(self.extent[own] / step),
            ]
        )
        size = int(self.range[kind] / step) + 2
        mass, variance, widest = deposit(
            cells.pieces, cells.piece[own], cells.span[own], jobs, low, 1 / step, size
        )
        weight = np.exp(theta * step * np.arange(1.0 - size, 1))
        mass *= weight
        total = mass.sum()
        likely = cells.mass[own] * np.exp(theta * (cells.mean[own] - cells.mean[own].max()))
        errors = Errors(
            reach=(1 + widest) * step,
            squares=(1 + widest**2) * step**2,
            variance=np.einsum("i,i", variance, weight) / total * step**2,
            shift=cells.error[own, 1].max() + 4 * _EPSILON * (abs(low) + self.range[kind]),
            relative=np.average(cells.error[own, 0], weights=likely) + _QUADRATURE,
            noise=0,
        )
        log_scale = np.log(total) + theta * step * (size - 1)
        return Lattice(mass / total, low, step, theta, log_scale, errors)

    def sum(self, copies: Ints, step: float) -> Lattice:
        """The sum of so many terms of each kind."""

        def repeated(kind: int, count: int) -> Lattice:
            if count == 1:
                return self.one(kind, step)
            half = repeated(kind, count // 2)
            twice = half.plus(half).trimmed(self.trim)
            return twice.plus(repeated(kind, 1)).trimmed(self.trim) if count % 2 else twice

        def joined(kinds: Ints, threads: int) -> Lattice:
            if kinds.size == 1:
                return repeated(kinds[0], copies[kinds[0]])
            half = partial(joined, threads=-(-threads // 2))
            left, right = ordered_map(half, (kinds[::2], kinds[1::2]), min(threads, 2))
            return left.plus(right).trimmed(self.trim)

        present = np.flatnonzero(copies)
        # Short laws cost more in Python, under the GIL, than in the FFT.
        long = self.range[present].mean() > _THREADED * step
        return joined(present, self.threads if long else 1)
