"""A coverage map, from the network to the last point."""

import numpy as np
from measure import timed

import fastfuse as ff


def test_coverage_map(record):
    side = np.linspace(0, 100, 50)
    sources = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    field = ff.PathLoss(np.random.default_rng(1).uniform(0, 100, (20, 2)), sources, reference=4)
    net = ff.Network(1, snr_db=12, fading=field)

    def draw():
        return ff.coverage(net, "lrt", ff.ThresholdQuantizer.fitted(net, 3), 1e-3, threads=2)

    table, seconds = timed(draw)
    detail = f"50 by 50 points, 20 sensors of 3 fitted bits; mean Pd {table['pd'].mean():.4f}"
    record(seconds, f"{seconds:.2f} s", "10 s", seconds <= 10, detail)
