"""`design` and its bound. Times are for all cores."""

from functools import partial

import numpy as np
import pytest
from measure import timed

import fastfuse as ff

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")


@pytest.mark.parametrize(
    ("budget", "pfa", "mean", "least"), [(20, 0.1, 0.08, 0), (20, 1e-4, 0, 0), (5, 0.1, 0, -1)]
)
def test_design_gain(record, budget, pfa, mean, least):
    """True Pd, over that of the paper's allocation of a budget of 20, rounded down."""
    ours, papers = [], []
    for net in (ff.Network.random(20, rng=seed) for seed in range(10)):
        ours.append(ff.design(net, budget, pfa).performance.pd)
        papers.append(ff.analyze(net, "optimal", ff.allocate(net, 20, pfa).quantizer, pfa).pd)
    gain = np.subtract(ours, papers)
    record(
        gain.mean(),
        f"Pd {gain.mean():+.4f} (worst {gain.min():+.4f})",
        f"{mean:+g}",
        gain.mean() >= mean and gain.min() >= least,
        f"{np.mean(ours):.4f} against {np.mean(papers):.4f}",
    )


def test_design_two_hundred_sensors(record):
    seconds = timed(partial(ff.design, ff.Network.random(200, rng=1), 200))[1]
    record(seconds, f"{seconds:.1f} s", "30 s", seconds < 30)
