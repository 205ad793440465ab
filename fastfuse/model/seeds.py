"""The `rng` argument, after Scientific Python's SPEC 7."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from fastfuse.model.checks import InputError, show

Rng = (
    int
    | Sequence[int]
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | None
)


def generator(rng: Rng) -> np.random.Generator:
    """Whatever `numpy.random.default_rng` makes of `rng`."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be None, a non-negative whole seed or a NumPy Generator; got {show(rng)}"
        ) from None


def seed_of(rng: Rng) -> int:
    """One integer that stands for `rng` from here on. A Generator is advanced."""

    def draw(source: np.random.Generator) -> int:
        return int(source.integers(2**53))  # survives a JSON reader that has only doubles

    source = generator(rng)
    drawn = draw(source)
    # `7` and an unused `default_rng(7)` must mean the same, and both record the seed 7.
    entropy = getattr(source.bit_generator.seed_seq, "entropy", None)
    if rng is not None and isinstance(entropy, Integral) and draw(generator(int(entropy))) == drawn:
        return int(entropy)
    return drawn
