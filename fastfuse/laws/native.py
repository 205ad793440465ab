"""How a stage maps draws to draws: as a step of the native sampler, in ext/sampling/block.h.

A stage that the sampler does not know offers none. Its system is then drawn from tables of its law.
"""

from dataclasses import dataclass, field
from typing import Any

from fastfuse.laws.sharing import Gains
from fastfuse.numerics.arrays import Floats


@dataclass(frozen=True)
class NativeEnergies:
    """The observation's step.

    Attributes:
        signal, dof: The sampler's name for the kind of signal, and the real samples in an energy.
        fields: Values for the struct `ff_sensor`, by the names of its fields.
        gains: The fading to draw, if there is any.
    """

    signal: str
    dof: int
    fields: dict[str, Any]
    gains: Gains | None = None


@dataclass(frozen=True)
class NativeEncoder:
    """The encoder's step.

    Attributes:
        kind: The sampler's name for it.
        fields: As for `NativeEnergies`.
        edges: Each sensor's, for cells that are not evenly spaced.
    """

    kind: str
    fields: dict[str, Any] = field(default_factory=dict)
    edges: tuple[Floats, ...] = ()
