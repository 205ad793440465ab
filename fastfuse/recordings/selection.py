"""Which channels of the recordings are the sensors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.recordings.recording import Recording


class Pick(NamedTuple):
    """A channel: its `number` over all recordings, its recording's place, and its `row` there."""

    number: int
    source: int
    row: int


def pick_channels(recordings: Sequence[Recording], channels: ArrayLike | None) -> list[Pick]:
    """The `channels` in the order given, or else all."""
    every: list[Pick] = []
    for source, recording in enumerate(recordings):
        first = len(every)
        every += [Pick(first + row, source, row) for row in range(recording.about.channels)]
    if channels is None:
        return every
    numbers = np.atleast_1d(checks.wholes("channels", channels, 0, len(every) - 1)).tolist()
    if len(set(numbers)) < len(numbers):
        raise InputError(f"channels must name each channel once; got {checks.show(numbers)}")
    return [every[number] for number in numbers]
