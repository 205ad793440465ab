"""The law of an energy whose gain or whose noise power is random."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from fastfuse._ext import density as native
from fastfuse.laws import families
from fastfuse.laws.cache import make_room
from fastfuse.laws.families import LEVEL_ERROR, Family, NoiseLaw
from fastfuse.laws.gains import Factored, GainLaw
from fastfuse.laws.signals import EnergyLaw, Signal
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.quadrature import condensed, log_complement
from fastfuse.numerics.ragged import kinds_of

_RESOLVED = 1e-60  # the laws of gains and of noise powers end not far beyond this tail
_LOG_RANGE = -660.0, 255.0  # of an energy over the noise's mean, within which tables are read
_LOG_ZERO = -300.0  # stands for the logarithm of a gain or an SNR of 0
_ROUGHNESS = 2e-9  # about the greatest step of a table's log density from one patch to the next
# Atoms act as five if they lie within a quarter of the energy's deviation. Under a continuous gain
# they must also be within a share of its width, or of a neper, since its far tails are steep.
_GROUPS_IN_A_DEVIATION, _GROUPS_IN_A_WIDTH = 4, 32


class Mixture(EnergyLaw):
    """A `signal`, averaged over each sensor's gain and noise.

    Args:
        gains, gain_index: Sensor i has the gain `gains[gain_index[i]]`.
        noises, noise_index: The same for its noise.
    """

    roughness = _ROUGHNESS

    def __init__(
        self,
        signal: Signal,
        gains: list[Factored],
        gain_index: Ints,
        noises: list[NoiseLaw | None],
        noise_index: Ints,
    ) -> None:
        super().__init__(signal.dof, signal.unit, [*signal.traits, gain_index, noise_index])
        make_room()
        self.signal, self._noise_energy = signal, signal.unit * signal.dof
        self._log_noise_energy = np.log(self._noise_energy)
        # A case is a family, with the atoms of a gain. Sensors of one case differ by their SNRs.
        first, self._case = kinds_of([signal.dof, gain_index, noise_index])
        self._atoms = [gains[index].atoms for index in gain_index[first]]
        self._families = [
            Family(type(signal), float(signal.dof[i]), gains[gain_index[i]].density, noises[k])
            for i, k in zip(first, noise_index[first], strict=True)
        ]
        # A probability is one more integral, of the family's table.
        self.relative_error += LEVEL_ERROR + max(each.relative_error for each in self._families)
        self.absolute_error = _RESOLVED + max(gain.left_out for gain in gains)

    def _over_atoms(self, family: Family, atoms: GainLaw, sensor: int, t: float) -> native.Density:
        deviations = self.signal.in_deviations(family.dof, self.signal.snr[sensor] * atoms.values)
        group = np.floor(_GROUPS_IN_A_DEVIATION * deviations)
        if family.fading:
            group += np.floor(_GROUPS_IN_A_WIDTH * _log(atoms.values) / min(family.fading.width, 1))
        values, weights = condensed(atoms.values, atoms.weights, group)
        order = np.argsort(values)
        order = order[weights[order] > 0]
        return families.line_over_atoms(family, t, _log(values[order]), weights[order])

    @cached_property
    def _tables(self) -> native.Densities:
        """An entry for each sensor. The choice of tables depends on this law's sensors alone."""
        t, tables = _log(self.signal.snr), list[native.Density]()
        index = np.empty(t.size, np.int64)
        by_case = np.split(self._case.argsort(kind="stable"), np.bincount(self._case).cumsum()[:-1])
        for family, atoms, sensors in zip(self._families, self._atoms, by_case, strict=True):
            distinct, first, back = np.unique(t[sensors], return_index=True, return_inverse=True)
            if not atoms and family.wants_a_surface(distinct.size):
                index[sensors] = len(tables)
                tables.append(families.surface(family))
                continue
            index[sensors] = len(tables) + back
            for own, sensor in zip(distinct.tolist(), sensors[first].tolist(), strict=True):
                if own == _LOG_ZERO:  # no gain changes noise alone
                    table = families.line(replace(family, fading=None), own)
                elif atoms:
                    table = self._over_atoms(family, atoms, sensor, own)
                else:
                    table = families.line(family, own)
                tables.append(table)
        return native.Densities(tables, index, t)

    def _flat(self, sensor: Ints, energy: Floats) -> tuple[Ints, Floats, tuple[int, ...]]:
        """The sensors and their u = ln(energy/the noise's mean) as flat arrays, and their shape."""
        ratio = np.atleast_1d(energy / self._noise_energy[sensor])
        u = np.minimum(np.log(np.maximum(ratio, math.exp(_LOG_RANGE[0]))), _LOG_RANGE[1])
        entries = np.empty(u.shape, np.int64)
        entries[...] = sensor
        return entries.ravel(), u.ravel(), u.shape

    def logpdf(self, sensor: Ints, outcome: Floats) -> Floats:
        entry, u, shape = self._flat(sensor, outcome)
        return (self._tables.logpdf(entry, u) - u).reshape(shape) - self._log_noise_energy[sensor]

    def log_tails(self, sensor: Ints, outcome: Floats) -> tuple[Floats, Floats]:
        """The tail that lies away from the bulk is an integral, and the other its complement."""
        entry, u, shape = self._flat(sensor, outcome)
        upper = np.atleast_1d(outcome > self.typical(sensor))
        width = np.where(upper.ravel(), np.inf, -np.inf)
        width[(u == _LOG_RANGE[1]) | np.broadcast_to(outcome <= 0, shape).ravel()] = 0
        smaller = np.minimum(self._tables.log_mass(entry, u, width), 0).reshape(shape)
        larger = log_complement(smaller)
        return np.where(upper, larger, smaller), np.where(upper, smaller, larger)

    def log_between(self, sensor: Ints, low: Floats, width: Floats) -> Floats:
        """A cell may lie between two modes, where a difference of tails would have no digits."""
        sensor, low, width = np.broadcast_arrays(sensor, np.atleast_1d(low), width)
        width = np.maximum(width + np.minimum(low, 0), 0)
        from_zero = low <= math.exp(_LOG_RANGE[0]) * self._noise_energy[sensor]
        inner, logs = ~from_zero & np.isfinite(width), np.empty(low.shape)
        if inner.any():
            entry, u, _ = self._flat(sensor[inner], low[inner])
            with np.errstate(over="ignore"):
                reach = np.minimum(np.log1p(width[inner] / low[inner]), _LOG_RANGE[1] - u)
            logs[inner] = np.minimum(self._tables.log_mass(entry, u, reach), 0)
        if (outer := ~inner).any():
            below, above = self.log_tails(sensor[outer], np.where(from_zero, width, low)[outer])
            logs[outer] = np.where(from_zero[outer], below, above)
        return logs

    def isf(self, sensor: Ints, chance: Floats) -> Floats:
        """Sensors that differ by their noise powers alone need one search between them."""
        sensor, chance = np.broadcast_arrays(sensor, chance)
        own, chances = sensor.ravel(), chance.ravel()
        first, kind = kinds_of([self._case[own], self.signal.snr[own], chances])
        found = super().isf(own[first], chances[first]) / self.unit[own[first]]
        return np.asarray(found[kind] * self.unit[own]).reshape(sensor.shape)

    def _gains(self, tail: float) -> Floats:
        """[(low, typical, high), case]: gains, of which the outer ones leave less than `tail`."""
        continuous = np.array([family.gains(tail) for family in self._families])
        discrete = [
            (own.values[0], own.middle, own.values[-1]) if own else (1, 1, 1) for own in self._atoms
        ]
        return np.transpose(continuous * discrete)

    def support(self, sensor: Ints, tail: float) -> tuple[Floats, Floats]:
        """The signal's own, at the ends of the gain and of the noise. The three share the tail."""
        tail, case = max(tail, _RESOLVED) / 3, self._case[sensor]
        extremes = np.transpose([family.extremes(tail) for family in self._families])
        energy_factor, snr_factor = extremes[..., case][:, :, None]  # [end of the noise, 1, sensor]
        snr = self.signal.snr[sensor] * self._gains(tail)[::2, case] * snr_factor
        # Both ends of the noise are tried, since a strong signal reaches lowest in the strongest.
        low, high = self.signal.support_at(sensor, snr, tail) * energy_factor
        return low[:, 0].min(axis=0), high[:, 1].max(axis=0)

    @cached_property
    def _typical(self) -> Floats:
        gain = self._gains(0.5)[1, self._case]
        return np.asarray(self._noise_energy * (1 + self.signal.snr * gain))

    def typical(self, sensor: Ints) -> Floats:
        return self._typical[sensor]


def _log(values: Floats) -> Floats:
    return np.maximum(np.log(np.maximum(values, 1e-300)), _LOG_ZERO)
