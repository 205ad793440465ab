"""The kinds of noise whose power a sensor does not know exactly."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from fastfuse.model import checks
from fastfuse.model.checks import Floats, Ints
from fastfuse.model.record import Parameters


class Noise(Parameters):
    """What a sensor knows of its noise power."""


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


@dataclass(frozen=True, eq=False, repr=False, init=False)
class EstimatedNoise(Noise):
    """Cell-averaging CFAR: a sensor reports T·σ²/σ̂².

    Args:
        samples: σ̂² is the mean power of so many further samples of noise alone.
    """

    samples: int | Ints

    def __init__(self, samples: ArrayLike) -> None:
        self._set(samples=checks.wholes("samples of the noise estimate", samples, 1, 10**7))


# By their names in files and flags.
NOISES: dict[str, type[Noise]] = {"uncertain": UncertainNoise, "estimated": EstimatedNoise}
