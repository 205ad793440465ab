"""A network's fading, sorted by which sensors share each draw."""

from dataclasses import dataclass

import numpy as np

from fastfuse.model.fading import RandomGain
from fastfuse.model.network import Network, factors_of, gain_rows, real_form
from fastfuse.numerics.arrays import Floats


def _varies(factor: RandomGain, dof: int) -> bool:
    """Whether a factor is random at any sensor. It is at the least or the greatest parameter."""
    parameter = np.asarray(factor.parameter(dof))
    return factor.varies(parameter.min()) or factor.varies(parameter.max())


@dataclass(frozen=True)
class Gains:
    """Sensor i's gain in a trial is a random row's entry i, times all the factors.

    Attributes:
        rows: [row, sensor]: equally likely gains. A lone row is a steady gain.
        common: The factors of which a trial has one draw for all sensors.
        own: Those of which each sensor has a draw of its own.
    """

    rows: Floats
    common: tuple[RandomGain, ...]
    own: tuple[RandomGain, ...]

    @classmethod
    def of(cls, net: Network) -> "Gains":
        """A lone sensor shares a draw with nobody, so all its factors are its own."""
        dof = real_form(net)[0]
        random = [f for f in factors_of(net) if isinstance(f, RandomGain) and _varies(f, dof)]
        common = tuple(factor for factor in random if factor.shared and net.sensors > 1)
        own = tuple(factor for factor in random if not (factor.shared and net.sensors > 1))
        return cls(gain_rows(net), common, own)

    @property
    def independent(self) -> bool:
        """Whether the sensors share nothing that is random."""
        rows, sensors = self.rows.shape
        return not self.common and (rows == 1 or sensors == 1)

    @property
    def steady(self) -> Floats | float:
        """What multiplies the SNR in every trial: a lone row, or else 1."""
        return self.rows[0] if len(self.rows) == 1 else 1.0
