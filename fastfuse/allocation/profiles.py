"""Each sensor's two energy laws in fine cells, and finite sensors that are at least as good."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from fastfuse._ext.bound import Lattice
from fastfuse.laws.law import Law
from fastfuse.numerics.arrays import Bools, Floats, Ints

Laws = tuple[Law, Law]

_PILOT = 65  # energies at which the laws are first looked at
_DEEPEST = 6.0  # the normal score beyond which one cell takes the rest of a tail
_KNOTS_PER_CELL = 4
_MAX_LOG_RATIO = 200.0
_LEAST_SPLIT = 1e-6  # in ln L. A split loses 2⁻⁵³ over this of its masses' precision,
_SHRINK = 1 - 1e-8  # which this covers, since less mass is less risk


def _scores(log_below: Floats, log_above: Floats) -> Floats:
    """Φ⁻¹ of a distribution function."""
    nearer = special.ndtri_exp(np.clip(np.minimum(log_below, log_above), -700, math.log(0.5)))
    return np.where(log_below < log_above, nearer, -nearer)


def _cell_ends(laws: Laws, sensors: Ints, z: float, count: int) -> Floats:
    """Energies that lie thickest where an edge is likely.

    The error of a cell of width h goes as h² times the density, so it is least where the ends
    follow the cube root of that: a normal density √3 times as wide.
    """
    mean, deviation = laws[0].bulk(sensors)
    width = min(deviation[0] / mean[0], 1)
    reach = math.asinh(45 / width)
    pilot = np.log(mean)[:, None] + width * np.sinh(np.linspace(-reach, reach, _PILOT))
    null, signal = (_scores(*law.log_tails(sensors[:, None], np.exp(pilot))) for law in laws)
    # A sensor's part of a false alarm, in deviations, goes as its part of the deflection.
    apart = np.abs(null - signal)[:, _PILOT // 2] + 1e-300
    alarm = z * np.minimum(1.5 * apart / math.hypot(*apart), 1)
    null = np.clip(null, -_DEEPEST, max(z + 2, _DEEPEST))
    signal = np.clip(signal, -_DEEPEST, _DEEPEST)
    centres = (0.3, null), (0.4, signal), (0.3, null - alarm[:, None])
    measure = sum(share * special.ndtr(score / math.sqrt(3)) for share, score in centres)
    measure = np.maximum.accumulate(measure + 0.003 * (null + signal), axis=1)
    ends = np.empty((mean.size, count))
    for own, places, passed in zip(ends, pilot, measure, strict=True):
        first = max(int(np.argmax(passed > passed[0])) - 1, 0)
        inside = slice(first, max(int(np.argmax(passed)), first + 1) + 1)
        rising = passed[inside] + 1e-9 * np.arange(_PILOT)[inside]
        own[:] = np.interp(np.linspace(rising[0], rising[-1], count), rising, places[inside])
    return np.exp(ends)


def _split(mass: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Share masses [..., hypothesis] between the log ratios `low` and `high`, which enclose theirs.

    Merging the two parts gives the whole back, so they tell at least as much as it does.
    """
    least, inverse, spread = np.exp(low), np.exp(-high), -np.expm1(low - high)
    null = np.maximum(mass[..., 0] - mass[..., 1] * inverse, 0) / spread
    signal = np.maximum(mass[..., 1] - mass[..., 0] * least, 0) / spread
    return np.stack([null, null * least], axis=-1), np.stack([signal * inverse, signal], axis=-1)


def _ratio_ranges(mass: Floats, log_ratio: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest ln L in each cell. The two outer cells may hold any."""
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.log(mass[:, 1:-1, 1]) - np.log(mass[:, 1:-1, 0])
    known = np.array([log_ratio[:, :-1], log_ratio[:, 1:], mean])
    known = np.clip(known, -2 * _MAX_LOG_RATIO, 2 * _MAX_LOG_RATIO)
    known[2] = np.where(np.isnan(known[2]), known[0], known[2])
    low, high = known.min(axis=0), known.max(axis=0)
    # Where L turns, it passes its values at the ends. A parabola does so by at most 3/2 of the
    # distance from the cell's mean to the middle of those values; allow twice that.
    rises = np.diff(np.stack([known[0], known[2], known[1]], axis=-1), axis=-1) > 0
    rises = np.pad(rises.reshape(len(mass), -1), [(0, 0), (1, 1)], "edge")
    changes = rises[:, 1:] != rises[:, :-1]
    turns = changes[:, :-1:2] | changes[:, 1::2] | changes[:, 2::2]
    beyond = 3 * turns * np.abs(known[2] - (known[0] + known[1]) / 2) + _LEAST_SPLIT
    low = np.where(low - beyond < -_MAX_LOG_RATIO, -np.inf, low - beyond)
    high = np.where(high + beyond > _MAX_LOG_RATIO, np.inf, high + beyond)
    outer = [(0, 0), (1, 1)]
    return (
        np.pad(np.minimum(low, _MAX_LOG_RATIO - 1), outer, constant_values=-np.inf),
        np.pad(np.maximum(high, 1 - _MAX_LOG_RATIO), outer, constant_values=np.inf),
    )


@dataclass(frozen=True)
class Profiles:
    """Cells of energy. Every array has the sensors on its first axis.

    Attributes:
        ends: The energies between cells.
        scores: [sensor, hypothesis, end]: Φ⁻¹ of the distribution functions there.
        log_ratio: ln L there.
        mass: [sensor, cell, hypothesis], with a cell below the first end and one above the last.
    """

    ends: Floats
    scores: Floats
    log_ratio: Floats
    mass: Floats

    @classmethod
    def of(cls, laws: Laws, sensors: Ints, pfa: float, cells: int) -> "Profiles":
        """So many inner cells for each of `sensors`."""
        ends = _cell_ends(laws, sensors, -float(special.ndtri(pfa)), cells + 1)
        below, above = np.stack([law.log_tails(sensors[:, None], ends) for law in laws], axis=2)
        outer = [(0, 0), (0, 0), (1, 1)]
        under = np.pad(np.exp(below), outer, constant_values=(0, 1))
        over = np.pad(np.exp(above), outer, constant_values=(1, 0))
        # Subtract within the nearer tail.
        mass = np.where(under[..., 1:] < over[..., :-1], np.diff(under), -np.diff(over))
        with np.errstate(invalid="ignore"):
            null, signal = (law.logpdf(sensors[:, None], ends) for law in laws)
            log_ratio = np.clip(np.nan_to_num(signal - null), -1e6, 1e6)
        mass = np.maximum(mass, 0).transpose(0, 2, 1) * (
            1 - max(law.relative_error for law in laws)
        )
        return cls(ends, _scores(below, above), log_ratio, mass)

    def upgraded(self, stride: int) -> Floats:
        """[sensor, atom, hypothesis]: finite sensors from which the real ones can be simulated.

        This is Tal and Vardy's upgrading. The atoms' ratios rise: 0, every `stride`-th of the
        ends' ratios, and infinity.
        """
        ratios = np.clip(np.sort(self.log_ratio)[:, ::stride], -_MAX_LOG_RATIO, _MAX_LOG_RATIO)
        least = 4 * _LEAST_SPLIT * np.arange(ratios.shape[1])
        ratios = np.maximum.accumulate(ratios - least, axis=1) + least - 2 * _LEAST_SPLIT
        ratios[:, -1] += 4 * _LEAST_SPLIT
        ratios = np.pad(ratios, [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        atoms = np.zeros((*ratios.shape, 2))
        sensor = np.arange(len(ratios))[:, None]
        ranges = _ratio_ranges(self.mass, self.log_ratio)
        for part, ratio in zip(_split(self.mass, *ranges), ranges, strict=True):
            under = np.array(list(map(np.searchsorted, ratios[:, 1:-1], ratio)))
            halves = _split(part, ratios[sensor, under], ratios[sensor, under + 1])
            for step, half in enumerate(halves):
                np.add.at(atoms, (sensor, under + step), half)
        return atoms * _SHRINK

    @cached_property
    def distance(self) -> Floats:
        """Each sensor's squared deflection, were it Gaussian: 8 times Bhattacharyya's distance."""
        mass = self.mass / self.mass.sum(axis=1, keepdims=True)
        apart = (np.diff(np.sqrt(mass)) ** 2).sum(axis=(1, 2)) / 2
        return np.asarray(-8 * np.log1p(-np.clip(apart, 1e-30, 1 - 1e-15)))

    @cached_property
    def knots(self) -> tuple[Floats, Floats]:
        """Closer energies, and the tails [sensor, hypothesis, knot] there, by interpolation."""
        cells = self.ends.shape[1] - 1
        place = np.arange(cells * _KNOTS_PER_CELL + 1) / _KNOTS_PER_CELL
        cell: Ints = np.minimum(place.astype(np.int64), cells - 1)
        logs, scores = (
            table[..., cell] + (place - cell) * np.diff(table)[..., cell]
            for table in (np.log(self.ends), self.scores)
        )
        return np.exp(logs, order="C"), special.ndtr(-scores, order="C")

    def passed_at(self, sensor: int, chance: Floats) -> Floats:
        """About the energies that the noise exceeds with these probabilities."""
        scores = -special.ndtri(np.minimum(chance, 1))
        return np.asarray(np.interp(scores, self.scores[sensor, 0], self.ends[sensor]))

    def lattice(self, heard: Bools, pfa: float, points: int, widest: float) -> Lattice:
        """Values of ln(L/λ) that the reports of the `heard` sensors pass through in a close call.

        That is a bridge from −ln λ to 0, whose deviation is at most half the deflection.
        """
        z, deflection = -float(special.ndtri(pfa)), math.sqrt(self.distance[heard].sum())
        alone = np.take_along_axis(
            self.log_ratio, np.abs(self.scores[:, 0] - z).argmin(1)[:, None], 1
        )
        # The threshold is Gaussian for many sensors, and nearer one sensor's own for a few.
        guesses = [0, z * deflection - deflection**2 / 2, alone[heard].max()]
        low, high = np.clip([min(guesses), max(guesses)], -4 * widest, -math.log(pfa))
        spare = min(max(1.7 * deflection + 0.25 * (high - low), 1e-5), widest)
        return Lattice(max(-high - spare, -300), min(spare - low, 300), points)
