"""Which random bits a trial gets: a function of the seed, the hypothesis and the block alone."""

from collections.abc import Iterator

import numpy as np

from fastfuse._ext.sampler import MAX_BLOCK, MIN_BLOCK, Stream
from fastfuse.kernels.machine import simd_path

# Raise this with any change that gives a seed other trials. Stored counts carry it.
STREAM_VERSION = 1

PADDING = 8  # a cache line between rows, so that a trial's reports fall in different cache sets
_CACHED_DRAWS = 1 << 16  # doubles that fit the second-level cache


def stream(seed: int, law: int) -> Stream:
    """The blocks of a run under H0 or H1. A third law, an assumed H0, shares those of H0."""
    key = np.random.SeedSequence(seed).generate_state(2, np.uint64).tolist()
    return Stream(simd_path(), key, law % 2)


def pilot_stream() -> Stream:
    """Blocks for planning, which no seed changes and no run shares."""
    return Stream(simd_path(), (0, 0), 2)


def cached_block(sensors: int) -> int:
    """Trials in a block of which every sensor's draws are held at once."""
    return int(np.clip(_CACHED_DRAWS >> sensors.bit_length(), MIN_BLOCK, MAX_BLOCK))


def blocks(start: int, end: int, size: int) -> Iterator[tuple[int, slice]]:
    """The blocks that hold the trials from `start` to `end`, and their part of each."""
    for block in range(start // size, -(-end // size)):
        yield block, slice(max(start - block * size, 0), min(end - block * size, size))
