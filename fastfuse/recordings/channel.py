"""What one channel's raw numbers mean: their scale, their DC offset, and which are dropouts."""

import numpy as np

from fastfuse._ext import passes
from fastfuse.kernels.tiles import Array
from fastfuse.numerics.arrays import Floats, Ints

SHORTEST_DROPOUT = 32  # samples

_CLUSTER = 0.2  # the least share of the quieter blocks that a DC offset must hold
_ONLY_CLUSTER = 0.9
_CANDIDATES = 32
_LEAST_STUCK = 8  # samples in a window, for their being equal to show a stuck converter
_LARGEST_COUNT = 2.0**40
_LARGEST_FLOAT = 1e100  # whose square does not overflow


def _varying(blocks: Floats) -> Floats:
    """Of blocks[block, component, sample], those that are finite, and that vary if any do."""
    blocks = blocks[(np.abs(blocks) < _LARGEST_FLOAT).all(axis=(1, 2))]
    varying = (blocks != blocks[..., :1]).any(axis=(1, 2))
    return np.asarray(blocks[varying]) if varying.any() else blocks


def _quieter(blocks: Floats) -> Floats:
    if not len(blocks):
        return blocks
    spreads = blocks.var(axis=2).sum(axis=1)
    return np.asarray(blocks[spreads <= 2 * np.quantile(spreads, 0.15)])


def _cluster(means: Floats, nominal: float) -> tuple[Floats, float]:
    """The middle and the share of the cluster of means[block, component] nearest to `nominal`.

    A carrier at the centre frequency varies no more than noise, and makes a second cluster.
    """
    candidates = means[:: -(-len(means) // _CANDIDATES)]
    distances = np.sort(np.linalg.norm(means - candidates[:, None], axis=2), axis=1)
    radii = distances[:, min(max(int(_CLUSTER * len(means)), 4), len(means) - 1)]
    dense = candidates[radii <= 3 * radii.min()]
    middle: Floats = dense[np.argmin(np.linalg.norm(dense - nominal, axis=1))]
    # A fifth of a normal cluster lies within 0.25 deviations on a line, and 0.67 in a plane.
    reach = radii.min() * (16 if means.shape[1] == 1 else 7)
    for _ in range(3):
        distance = np.linalg.norm(means - middle, axis=1)
        middle = means[inside := distance <= max(reach, distance.min())].mean(axis=0)
    return middle, float(inside.mean())


def _offset(blocks: Floats, quiet: Floats, nominal: float) -> Floats:
    """The DC offset, from all blocks and from the quieter ones."""
    middle, share = _cluster(quiet.mean(axis=2), nominal)
    if share > _ONLY_CLUSTER or quiet.shape[2] < 2:
        return middle
    # A cluster as sharp as white noise allows is a level that the samples rest at.
    white = np.diff(quiet).var(axis=2).sum(axis=1).mean() / 2
    distances = np.linalg.norm(quiet.mean(axis=2) - middle, axis=1)
    bends = quiet.var(axis=2).sum(axis=1).mean() > 2 * white
    if not bends and np.mean(distances <= 3 * np.sqrt(white / quiet.shape[2])) > _CLUSTER:
        return middle
    # Hum makes clusters too, at its crests. But it swings evenly, and either bends within
    # a block or passes slowly through the middle, where keying jumps.
    means = blocks.mean(axis=2)
    centre: Floats = means.mean(axis=0)
    lopsided = np.linalg.norm(np.median(means, axis=0) - centre)
    swing = np.linalg.norm(means.std(axis=0))
    central = np.linalg.norm(means - centre, axis=1) < swing / 2
    glides = np.mean(central & (blocks.var(axis=2).sum(axis=1) < swing**2 / 2)) > 0.1
    return centre if (bends or glides) and lopsided < swing / 3 else middle


def _impossible_run(share: float) -> int:
    """The length at which a run of samples that are so common has the chance e⁻²⁵."""
    return int(-25 / np.log(share)) if 0 < share < 1 else 0


class Channel:
    """Learns them from `blocks[block, sample, component]`, taken all over the recording.

    Attributes:
        scale: What raw values are divided by: half an integer type's range, or 1.
        zero: What is first subtracted from each component.
        grain: The energy of half a count, below which whole numbers tell nothing.
    """

    def __init__(self, blocks: Array, keep_dc: bool) -> None:
        dtype, components = blocks.dtype, blocks.shape[2]
        with np.errstate(all="ignore"):
            values = _varying(np.ascontiguousarray(blocks.swapaxes(1, 2), float))
            quiet = _quieter(values)
        # No converter has 64 bits, so such numbers are counts unless they fill the range.
        counts = dtype.itemsize == 8 and np.abs(quiet).max(initial=0) < _LARGEST_COUNT
        self.scale = 1.0 if dtype.kind == "f" or counts else 2.0 ** (8 * dtype.itemsize - 1)
        self.grain = 0.0 if dtype.kind == "f" else components / (2 * self.scale) ** 2
        offset_binary = dtype.kind == "u" and not counts
        nominal = self.scale - 0.5 if offset_binary else 0.0
        self.zero = np.full(components, nominal)
        if len(quiet) and not keep_dc:
            with np.errstate(over="ignore"):
                self.zero = _offset(values, quiet, nominal)

        fills = [0, int(self.scale) - 1, int(self.scale)] if offset_binary else [0]
        self._fills = np.array([[fill] * components for fill in fills], dtype).view(np.uint8)
        self._mask = ~np.full(components, -0.0).astype(dtype).view(np.uint8)
        # Noise of under one count has runs of zeros of its own, and a dropout must outlast them.
        shares = [(quiet == fill).all(axis=1).mean(axis=1) for fill in fills]
        share = max(float(np.median(each)) for each in shares) if len(quiet) else 0.0
        self._run = max(_impossible_run(share), SHORTEST_DROPOUT)
        repeats = (quiet[..., 1:] == quiet[..., :1]).all(axis=1)
        self._stuck_run = max(_impossible_run(repeats.mean() if repeats.size else 0), _LEAST_STUCK)
        self._fill_powers = (((np.array(fills)[:, None] - self.zero) / self.scale) ** 2).sum(axis=1)

    def blank(
        self, raw: Array, energies: Floats, usual: tuple[float, float] | None
    ) -> tuple[int, int]:
        """Make NaN the energies that are infinite or of dropouts, and count each kind.

        To save time, windows with an energy in the `usual` range of noise are passed over.
        """
        low, high = usual or (np.inf, -np.inf)
        filled = self._fill_powers * (len(raw) // energies.size)
        if np.any((low < filled) & (filled < high)):
            low, high = np.inf, -np.inf
        return passes.blank_dropouts(
            raw.view(np.uint8), self._mask, self._fills, self._run, low, high, not usual, energies
        )

    def stuck(self, raw: Array, energies: Floats) -> Ints:
        """The windows whose samples are all the same. A lone one among others may be missed."""
        # Such windows have equal energies, so few others need to be read.
        same = energies[1:] == energies[:-1]
        if len(raw) < self._stuck_run * energies.size or (same.size and not same.any()):
            return np.empty(0, int)
        windows = raw.reshape(energies.size, -1, raw.shape[1])
        suspects = np.flatnonzero(np.append(True, same) | np.append(same, True))
        suspects = suspects[(windows[suspects, 0] == windows[suspects, -1]).all(axis=1)]
        constant = (windows[suspects] == windows[suspects, :1]).all(axis=(1, 2))
        return np.asarray(suspects[constant & ~np.isnan(energies[suspects])])
