"""Energy laws that average another over a random gain or a random noise power."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fastfuse.laws.gains import LOGCDF, LOGPDF, LOGSF, GainLaw, LogLaw
from fastfuse.laws.signals import EnergyLaw, Family
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.piecewise import Table, tabulate
from fastfuse.numerics.quadrature import condensed, log_complement, log_integral, log_sum
from fastfuse.numerics.ragged import kinds_of

_ERROR = 1e-8  # relative; a hundred times what the quadratures and the tables aim for
_TABLED = 1e-60  # a table leaves this much of its law on either side
_SPIKE = 2e-4  # gains so close in ln G make the kernel a spike, to 1e-10
_AT_ONCE = 1 << 18  # pairs of an energy and an atom

Flat = Callable[[Ints, Floats, Floats], Floats]


def _flat(function: Flat, sensor: Ints, energy: Floats, gain: Any) -> Floats:
    """Call a function of flat arrays on arrays that broadcast."""
    sensor, energy, gain = np.broadcast_arrays(sensor, np.atleast_1d(energy), gain)
    return function(sensor.ravel(), energy.ravel(), gain.ravel()).reshape(energy.shape)


class Mixture(EnergyLaw):
    """A law whose tails are integrals, of which only the smaller is worth working out."""

    def __init__(self, inner: EnergyLaw, trait: Any, left_out: float = 0.0) -> None:
        super().__init__(inner.dof, inner.unit, [*inner.traits, trait])
        self.relative_error, self.absolute_error = (
            inner.relative_error + _ERROR,
            inner.absolute_error + left_out,
        )

    def _logpdf(self, sensor: Ints, energy: Floats, gain: Floats) -> Floats:
        raise NotImplementedError

    def _log_tail(self, sensor: Ints, energy: Floats, gain: Floats, upper: bool) -> Floats:
        raise NotImplementedError

    def logpdf(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> Floats:
        return _flat(self._logpdf, sensor, np.maximum(energy, 1e-200 * self.unit[sensor]), gain)

    def log_tails(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> tuple[Floats, Floats]:
        def near(sensor: Ints, energy: Floats, gain: Floats) -> Floats:
            result, upper = np.full(energy.size, -np.inf), energy > self.typical(sensor, gain)
            for side in (False, True):
                if (ask := (upper == side) & (energy > 0) & (energy < 1e200)).any():
                    result[ask] = self._log_tail(sensor[ask], energy[ask], gain[ask], side)
            return result

        logs, upper = (
            np.minimum(_flat(near, sensor, energy, gain), 0),
            energy > self.typical(sensor, gain),
        )
        other = log_complement(logs)
        return np.where(upper, other, logs), np.where(upper, logs, other)


class Faded(Mixture):
    """A family, averaged over each sensor's gain. Sensor i has the law `gains[index[i]]`."""

    def __init__(self, family: Family, gains: list[GainLaw], index: Ints) -> None:
        super().__init__(family, index, max(law.left_out for law in gains))
        self.family, self.gains, self.index = family, gains, index
        self.relative_error += max(law.density.error if law.density else 0 for law in gains)
        self._middles = np.array([law.middle for law in gains])[index]
        self._atoms: dict[int, tuple[Floats, Floats]] = {}

    def _groups(self, sensor: Ints) -> Iterator[tuple[GainLaw, Ints]]:
        index = self.index[sensor]
        for kind in np.unique(index):
            yield self.gains[kind], np.flatnonzero(index == kind)

    def _over_atoms(self, function: Flat, sensor: Ints, energy: Floats, gain: Floats) -> Floats:
        """ln Σ weight·exp(function), for sensors of one law."""
        result = np.empty(energy.size)
        for one in np.unique(sensor).tolist():
            if one not in self._atoms:  # those within a third of a deviation act as five
                law = self.gains[self.index[one]]
                group = np.floor(3 * self.family.gain_in_deviations(one, law.values))
                self._atoms[one] = condensed(law.values, law.weights, group)
            values, weights = self._atoms[one]
            own = np.flatnonzero(sensor == one)[:, None]
            for part in np.array_split(own, -(-own.size * values.size // _AT_ONCE)):
                logs = function(sensor[part], energy[part], gain[part] * values)
                result[part[:, 0]] = log_sum(logs + np.log(np.maximum(weights, 1e-300)))
        return result

    def _over_density(
        self, kernel: Flat, law: LogLaw, which: int, sensor: Ints, energy: Floats, gain: Floats
    ) -> Floats:
        """ln ∫ exp(kernel)·exp(the law's function `which`) d ln G."""
        gain = np.maximum(gain, 1e-100)
        around = self.family.gains_around(sensor, energy) / gain[:, None]
        around = np.log(np.where(around > 0, around, 1e-300))
        # Measured from the kernel's peak, the nodes keep their precision however narrow that is.
        peak = np.clip(around[:, around.shape[1] // 2], law.knots[0], law.knots[-1])
        knots = np.hstack([np.tile(law.knots, (energy.size, 1)), around])
        knots = np.clip(knots, law.knots[0], law.knots[-1]) - peak[:, None]
        spike = (np.ptp(around, axis=1) < _SPIKE * min(law.width, 1)) & (
            around[:, around.shape[1] // 2] == peak
        )
        gain = gain * np.exp(peak)

        def integrand(i: Ints, t: Floats) -> Floats:
            logs = kernel(sensor[i], energy[i], gain[i] * np.exp(t))
            return logs + law.table(0, peak[i] + t, which)

        logs = log_integral(integrand, knots * ~spike[:, None])
        if spike.any():  # the slope of a tail has the area 1, and a density that over the signal
            signal = energy[spike] - self.family.typical(sensor[spike], 0.0)
            logs[spike] = law.table(0, peak[spike], which) - (which == LOGPDF) * np.log(signal)
        return logs

    def _average(
        self, function: Flat, over_density: Callable[..., Floats], *arguments: Any
    ) -> Floats:
        result = np.full(arguments[0].size, -np.inf)
        for law, own in self._groups(arguments[0]):
            parts = [each[own] for each in arguments]
            if law.values.size:
                result[own] = self._over_atoms(function, *parts)
            if law.density:
                rest = over_density(law.density, *parts) + math.log1p(-law.weights.sum())
                result[own] = np.logaddexp(result[own], rest)
        return result

    def _logpdf(self, sensor: Ints, energy: Floats, gain: Floats) -> Floats:
        def over_density(law: LogLaw, *parts: Any) -> Floats:
            return self._over_density(self.family.logpdf, law, LOGPDF, *parts)

        return self._average(self.family.logpdf, over_density, sensor, energy, gain)

    def _log_tail(self, sensor: Ints, energy: Floats, gain: Floats, upper: bool) -> Floats:
        def tail(sensor: Ints, energy: Floats, gain: Floats) -> Floats:
            return self.family.log_tails(sensor, energy, gain)[upper]

        def by_parts(law: LogLaw, sensor: Ints, energy: Floats, gain: Floats) -> Floats:
            # P(T > x) is that at the least gain, plus ∫ its slope in the gain g times P(G > g).
            # A density costs far less than a tail.
            start = tail(sensor, energy, gain * math.exp(law.knots[0 if upper else -1]))
            which = LOGSF if upper else LOGCDF
            rest = self._over_density(self.family.log_tail_slope, law, which, sensor, energy, gain)
            return np.asarray(np.logaddexp(start, rest))

        return self._average(tail, by_parts, sensor, energy, gain)

    def support(self, sensor: Ints, tail: float, gain: Any = 1.0) -> tuple[Floats, Floats]:
        ends = np.array([law.support(tail / 2) for law in self.gains])[self.index[sensor]]
        low = self.family.support(sensor, tail / 2, gain * ends[..., 0])[0]
        return low, self.family.support(sensor, tail / 2, gain * ends[..., 1])[1]

    def typical(self, sensor: Ints, gain: Any = 1.0) -> Floats:
        return self.family.typical(sensor, gain * self._middles[sensor])


class Uncertain(Mixture):
    """The noise power is U times the nominal one, with ln U uniform on ±`reach`.

    The energy is then U times that of a signal which is U times weaker.
    """

    def __init__(self, inner: EnergyLaw, reach: Floats) -> None:
        super().__init__(inner, reach)
        self.inner, self.reach = inner, np.maximum(reach, 1e-9)

    def _average(
        self, function: Callable[[Ints, Floats], Floats], sensor: Ints, energy: Floats, gain: Floats
    ) -> Floats:
        reach, noise = self.reach[sensor, None], self.inner.typical(sensor, 0.0)
        typical = np.maximum(1 + (energy - self.inner.typical(sensor, gain)) / noise, 1e-9)
        around = np.log(typical)[:, None] + np.sqrt(2 / self.dof[sensor, None]) * [-8, 8]
        knots = np.clip(np.hstack([-reach, around, reach]), -reach, reach)
        return np.asarray(log_integral(function, knots) - np.log(2 * reach[:, 0]))

    def _logpdf(self, sensor: Ints, energy: Floats, gain: Floats) -> Floats:
        def density(i: Ints, u: Floats) -> Floats:
            less = np.exp(-u)
            return self.inner.logpdf(sensor[i], energy[i] * less, gain[i] * less) - u

        return self._average(density, sensor, energy, gain)

    def _log_tail(self, sensor: Ints, energy: Floats, gain: Floats, upper: bool) -> Floats:
        def tail(i: Ints, u: Floats) -> Floats:
            less = np.exp(-u)
            return self.inner.log_tails(sensor[i], energy[i] * less, gain[i] * less)[upper]

        return self._average(tail, sensor, energy, gain)

    def support(self, sensor: Ints, tail: float, gain: Any = 1.0) -> tuple[Floats, Floats]:
        most = np.exp(self.reach[sensor])
        # A strong signal's lower tail reaches furthest in the strongest noise.
        ends = [np.array(self.inner.support(sensor, tail, gain / u)) * u for u in (1 / most, most)]
        return np.minimum(ends[0][0], ends[1][0]), np.maximum(ends[0][1], ends[1][1])

    def typical(self, sensor: Ints, gain: Any = 1.0) -> Floats:
        return self.inner.typical(sensor, gain)


class Tabled(EnergyLaw):
    """A mixture whose density is worked out once, and then read from a table in ln energy.

    The table also covers the `null` law, since a likelihood ratio asks where noise alone lies.
    """

    def __init__(self, inner: EnergyLaw, null: EnergyLaw) -> None:
        self.null = null
        super().__init__(inner.dof, inner.unit, inner.traits)
        self.inner = inner
        self.relative_error, self.absolute_error = (
            inner.relative_error + _ERROR,
            inner.absolute_error + _TABLED,
        )

    @cached_property
    def _table(self) -> tuple[Table, Ints, Floats]:
        inner, (sensors, index) = self.inner, kinds_of(self.traits)
        ends = [law.support(sensors, _TABLED) for law in (inner, self.null)]
        inside = [*inner.support(sensors, 1e-4), self.null.typical(sensors)]
        knots = np.log(np.maximum([*ends[0], *ends[1], *inside], 1e-199 * self.unit[sensors]))
        table = tabulate(lambda kind, u: [inner.logpdf(sensors[kind], np.exp(u))], knots)
        return table, index, np.stack([knots.min(axis=0), knots.max(axis=0)])

    def tabled(self, sensor: Ints, energy: Floats) -> tuple[Floats, Floats]:
        """ln of the density, and how far outside the table each ln energy is."""
        table, index, ends = self._table
        u, kind = np.log(np.maximum(energy, 1e-300)), index[sensor]
        return table(kind, u), np.abs(u - np.clip(u, ends[0, kind], ends[1, kind]))

    def logpdf(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> Floats:
        sensor, energy, gain = np.broadcast_arrays(sensor, np.atleast_1d(energy), gain)
        logs, outside = self.tabled(sensor, energy)
        if (rest := (outside > 0) | (gain != 1)).any():
            logs[rest] = self.inner.logpdf(sensor[rest], energy[rest], gain[rest])
        return logs

    def log_tails(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> tuple[Floats, Floats]:
        return self.inner.log_tails(sensor, energy, gain)

    def log_between_many(self, sensor: Ints, low: Floats, width: Floats) -> Floats:
        sensor, low, width = np.broadcast_arrays(sensor, np.atleast_1d(low), width)
        table, index, ends = self._table
        kind, least = index[sensor.ravel()], np.exp(ends[0])[index[sensor.ravel()]]
        start = np.maximum(low.ravel(), least)
        length = np.maximum(width.ravel() - (start - low.ravel()), 0)
        u = np.log(start)
        reach = np.maximum(np.minimum(np.log1p(length / start), ends[1, kind] - u), 0)
        distinct, back = np.unique(sensor.ravel(), return_inverse=True)
        bulk = np.array([*self.support(distinct, 1e-4), self.typical(distinct)])[:, back]
        knots = np.column_stack([0 * u, reach, *(np.log(np.maximum(bulk, 1e-300)) - u)])
        logs = log_integral(
            lambda i, t: table(kind[i], u[i] + t) + u[i] + t, np.clip(knots, 0, reach[:, None])
        ).reshape(low.shape)
        # What the table leaves out matters to a rare cell that reaches beyond it. A cell within it
        # may lie between two modes, where a difference of tails has no digits.
        beyond = (low.ravel() < least) | (u + np.log1p(length / start) > ends[1, kind])
        if (rare := beyond.reshape(low.shape) & (logs < math.log(1e10 * _TABLED))).any():
            logs[rare] = self.log_between(sensor[rare], low[rare], width[rare])
        return logs

    def support(self, sensor: Ints, tail: float, gain: Any = 1.0) -> tuple[Floats, Floats]:
        return self.inner.support(sensor, max(tail, _TABLED), gain)

    def typical(self, sensor: Ints, gain: Any = 1.0) -> Floats:
        return self.inner.typical(sensor, gain)


class Scaled(Family):
    """An energy times `gain`, as when it is divided by an estimate of the noise power."""

    def __init__(self, inner: EnergyLaw) -> None:
        super().__init__(inner.dof, inner.unit, inner.traits)
        self.inner = inner
        self.relative_error, self.absolute_error = inner.relative_error, inner.absolute_error

    @cached_property
    def _spots(self) -> Floats:
        everyone, inner = np.arange(self.unit.size), self.inner
        (lowest, highest), (low, high) = (inner.support(everyone, tail) for tail in (1e-15, 0.1))
        return np.column_stack([lowest, low, inner.typical(everyone), high, highest])

    def logpdf(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> Floats:
        if not isinstance(self.inner, Tabled):
            return np.asarray(self.inner.logpdf(sensor, energy / gain) - np.log(gain))
        # An integral for each node of an integral would be slow, and what the table leaves is lost.
        logs, outside = self.inner.tabled(sensor, energy / gain)
        return np.asarray(logs - 10 * outside - np.log(gain))

    def log_tails(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> tuple[Floats, Floats]:
        return self.inner.log_tails(sensor, energy / gain)

    def log_tail_slope(self, sensor: Ints, energy: Floats, gain: Any) -> Floats:
        return self.logpdf(sensor, energy, gain) + np.log(energy)

    def gains_around(self, sensor: Ints, energy: Floats) -> Floats:
        return np.asarray(energy[..., None] / np.maximum(self._spots[sensor], 1e-100))

    def support(self, sensor: Ints, tail: float, gain: Any = 1.0) -> tuple[Floats, Floats]:
        low, high = self.inner.support(sensor, tail)
        return low * gain, high * gain

    def typical(self, sensor: Ints, gain: Any = 1.0) -> Floats:
        return np.asarray(self.inner.typical(sensor) * gain)
