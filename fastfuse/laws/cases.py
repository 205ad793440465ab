"""One detector under several laws at once, such as those of the rows of an ensemble.

A law has an entry for each sensor. So C cases of M sensors are one law of C·M sensors, in which
sensor i of case c has the number c·M + i, and every stage works on all cases in one call.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fastfuse.laws.encoder import Encoder
from fastfuse.laws.law import Law
from fastfuse.laws.link import Link
from fastfuse.laws.system import Kinds, System
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import numbered

# What all the cases of one batch may hold. More would leave the cache, and save no more calls.
_SENSORS_AT_ONCE, _CODES_AT_ONCE = 1 << 12, 1 << 19
_COST_OF_A_FIT = 8  # a continuous term counts as so many sensors
_MOST_CODES = 1 << 17  # of one case. Where there are more, a smooth law is fitted instead

_Stage = TypeVar("_Stage", Encoder, Link)


def _repeated(stage: _Stage, sensors: int, count: int) -> _Stage:
    """A stage for `count` times the sensors: each array with an entry a sensor is repeated."""

    def repeat(held: Any) -> Any:
        is_column = isinstance(held, np.ndarray) and held.shape[:1] == (sensors,)
        return np.tile(held, (count, *[1] * (held.ndim - 1))) if is_column else held

    made = copy.copy(stage)
    vars(made).update({name: repeat(held) for name, held in vars(stage).items()})
    made.traits = list(map(repeat, stage.traits))
    return made


@dataclass(frozen=True, eq=False)
class Cases:
    """The terms of a `system`, in `count` cases in each of which the sensors are independent.

    Attributes:
        observed, law: The laws of the observations, and of what arrives.
    """

    system: System
    observed: Law
    law: Law
    count: int = 1

    @classmethod
    def under(cls, system: System, hypothesis: int) -> "Cases":
        """The one case of a hypothesis under which the sensors are independent."""
        return cls(system, system.observation.law(hypothesis), system.laws[hypothesis])

    @classmethod
    def given(cls, system: System, rows: Ints, gains: Floats) -> "Cases":
        """H1, once the row of gains and the common gain are known. Each case has its own."""
        observed, sensors = system.observation.law_given(rows, gains), system.observation.sensors
        encoder = _repeated(system.encoder, sensors, rows.size)
        link = _repeated(system.link, sensors, rows.size)
        return cls(system, observed, link.law(encoder.law(observed)), rows.size)

    @staticmethod
    def at_once(system: System) -> int:
        """How many cases to take in one batch."""
        null = system.laws[0]
        codes = np.where(null.discrete, null.greatest + 1, 1).sum()
        codes = min(codes, _MOST_CODES) if null.smooth else codes
        is_fitted = not (system.discrete or system.rule.threshold_is_local)
        sensors = _SENSORS_AT_ONCE / (_COST_OF_A_FIT if is_fitted else 1)
        return max(int(min(sensors / null.discrete.size, _CODES_AT_ONCE / codes)), 1)

    def of(self, sensors: Ints) -> Ints:
        """[case, sensor]: the numbers that some of the system's sensors have in the laws."""
        return np.arange(self.count)[:, None] * self.system.observation.sensors + sensors

    def as_columns(self, traits: list[Any]) -> list[Any]:
        """From traits of the laws, columns that are equal for sensors alike in every case."""
        if self.count == 1:
            return traits
        table = np.array(traits, np.float64).reshape(-1, self.system.observation.sensors)
        return [numbered(own.tobytes() for own in table.T)]

    @cached_property
    def kinds(self) -> Kinds:
        """The active sensors, sorted into kinds."""
        system = self.system
        if any(self.law is law for law in system.laws):
            return system.kinds
        return system.kinds_given(self.as_columns(self.law.traits))
