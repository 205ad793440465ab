"""Stage 3, the link: from what a sensor sends to what arrives at the fusion centre."""

from typing import Any

import numpy as np

from fastfuse.laws.law import Law
from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import Bools, Floats, Ints


class Link:
    """Maps the law of what is sent to that of what arrives. A kind supplies `law`.

    Attributes:
        audible: The sensors from which anything can arrive.
        keeps_order: Whether a likelihood ratio that rises with what is sent also rises with what
            arrives.
        traits: Columns that are equal for sensors with equal links.
    """

    keeps_order = False

    def __init__(self, sensors: int) -> None:
        self.audible: Bools = np.ones(sensors, bool)
        self.traits: list[Any] = []

    def law(self, sent: Law) -> Law:
        """The law of what arrives."""
        raise NotImplementedError

    def native(self) -> dict[str, Any] | None:
        """How the native sampler passes its draws on: values for the fields of `ff_sensor`."""
        return None

    def vote_chances(self, sensor: Ints, log_chances: Floats) -> Floats:
        """`law` for votes, at many thresholds at once.

        From [threshold, sensor, (ln P(no vote is sent), ln P(one is))], it gives the probabilities
        that none arrives and that one does.
        """
        raise InputError("votes are counted over a digital link; use a rule that adds the reports")

    def for_all_thresholds(self, waveform: bool) -> "Link | None":
        """A link for observations, whose draws are those of this one's votes at every threshold.

        An observation that it passes on as ∞ is a vote that arrives, and one that it passes on as
        0 is not. With `waveform` it must not stand in for any draw. None if there is no such link.
        """
        return None
