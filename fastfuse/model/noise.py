"""The kinds of noise whose power a sensor does not know exactly."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.model import checks
from fastfuse.model.fading import NEPERS
from fastfuse.model.record import Parameters
from fastfuse.numerics.arrays import Floats, Ints


class Noise(Parameters):
    """What a sensor knows of its noise power."""

    def obstacle(self) -> str:
        """Why no number of samples may be enough, for a message."""
        return "the error of the noise estimate"

    def power(self, hypothesis: int) -> tuple[Any, Any]:
        """The middle of U, its true power over the nominal one, and how far ln U spreads."""
        return 1.0, 0.0

    def further_samples(self) -> int | Ints:
        """The samples of noise alone whose mean power divides the energy, if there are any."""
        return 0


@dataclass(frozen=True, eq=False, repr=False, init=False)
class UncertainNoise(Noise):
    """The true noise power is σ²·U, while the signal's power stays ξσ².

    Args:
        db: U is uniform in dB over ±`db`, for each sensor and trial.
        worst_case: U is instead the top value under H0, and the bottom one under H1.
    """

    db: float | Floats
    worst_case: bool = False

    def __init__(self, db: ArrayLike, worst_case: bool = False) -> None:
        self._set(
            db=checks.bounded("db", db, 0, 30), worst_case=checks.flag("worst_case", worst_case)
        )

    def obstacle(self) -> str:
        reach = 10 ** (float(np.min(self.db)) / 10)
        if reach == 1 or not self.worst_case:
            return "the uncertain noise"
        return f"the SNR wall, at {10 * math.log10(reach - 1 / reach):.3f} dB"

    def power(self, hypothesis: int) -> tuple[Any, Any]:
        reach = NEPERS * self.db
        return (np.exp(-reach if hypothesis else reach), 0.0) if self.worst_case else (1.0, reach)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class EstimatedNoise(Noise):
    """Cell-averaging CFAR: a sensor reports T·σ²/σ̂².

    Args:
        samples: σ̂² is the mean power of so many further samples of noise alone.
    """

    samples: int | Ints

    def __init__(self, samples: ArrayLike) -> None:
        self._set(samples=checks.wholes("samples of the noise estimate", samples, 1, 10**7))

    def further_samples(self) -> int | Ints:
        return self.samples


# By their names in files and flags.
NOISES: dict[str, type[Noise]] = {"uncertain": UncertainNoise, "estimated": EstimatedNoise}
