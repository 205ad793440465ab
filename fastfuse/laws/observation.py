"""Stage 1, the observation: what each sensor measures."""

import numpy as np

from fastfuse.laws.gains import GainLaw
from fastfuse.laws.law import Law
from fastfuse.laws.native import NativeEnergies
from fastfuse.numerics.arrays import Bools, Floats, Ints


class Observation:
    """The laws of the sensors' observations under H0 and H1.

    A kind supplies `law`. The other defaults suit sensors that are independent of each other.
    Under H0 they always are. Under H1 they may share one of several equally likely `rows` of
    gains, and a `common_gain`, and are independent once those are known.

    Attributes:
        scale: A sensor votes when its observation exceeds the vote's threshold times this.
        independent: Whether the sensors share nothing that is random.
        ratio_rises: Whether the likelihood ratio is known to rise with the observation.
    """

    rows = 1
    independent = True
    ratio_rises = False

    def __init__(self, sensors: int) -> None:
        self.sensors = sensors
        self.scale: Floats = np.ones(sensors)

    def law(self, hypothesis: int) -> Law:
        """Each sensor's own law, over all that is random."""
        raise NotImplementedError

    def informative(self) -> Bools:
        """The sensors whose two laws may differ."""
        return np.ones(self.sensors, bool)

    def nominal(self) -> "Observation":
        """The observation whose laws a likelihood ratio takes."""
        return self

    def least_log_ratio(self) -> Floats | None:
        """The limit of ln(f₁/f₀) at the least observation, if there is one."""
        return None

    def common_gain(self) -> GainLaw | None:
        """The law of the gain that all sensors share, if there is one."""
        return None

    def law_given(self, rows: Ints, gains: Floats) -> Law:
        """The law under H1 in some cases, in each of which a row and the common gain are known.

        It has all the sensors of the first case, then all of the second, and so on.
        """
        raise NotImplementedError

    def native(self, hypothesis: int, waveform: bool) -> NativeEnergies | None:
        """How the native sampler draws it, sample by sample if `waveform`."""
        return None
