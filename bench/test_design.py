"""`design` and its bound. Times are for all cores."""

from functools import partial

import numpy as np
import pytest
from measure import peak_megabytes, timed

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


def test_design_with_default_arguments(record):
    runs = [timed(partial(ff.design, ff.Network.random(20, rng=seed))) for seed in range(10)]
    seconds, closed = [run[1] for run in runs], sum(run[0].status == "optimal" for run in runs)
    figure = f"{np.median(seconds):.1f} s (worst {max(seconds):.1f}), {closed} of 10 optimal"
    record(max(seconds), figure, "5 s", max(seconds) <= 5)


def weak(seed):
    return ff.Network.random(20, rng=seed), 5 + 15 * seed / 9, 0.1


def strong(seed):
    """Every size, SNR and Pfa of the range, each in another order."""
    sensors, snr_db = 3 + seed * 7 // 9, -5 + (seed * 3 % 10) * 7 / 9
    return ff.Network.random(sensors, snr_db, rng=seed), sensors, 10 ** (-3 + (seed * 7 % 10) / 4.5)


def many(seed):
    return ff.Network.random(200, -14, rng=seed), 100, 0.01


@pytest.mark.parametrize(
    ("case", "gap", "share", "limit"),
    [(weak, 0.01, 0, 5), (strong, 0.02, 0.25, 10), (many, 0.01, 0, 60)],
    ids=["20 sensors", "3 to 10 sensors", "200 sensors"],
)
def test_proved_gap(record, case, gap, share, limit):
    """The gap to `budget_bound`. It may be a `share` of that to `pd_bound`, if that is more."""
    design = partial(ff.design, cells="free", gap=gap, time_limit=limit)
    designs, seconds = zip(
        *(timed(partial(design, *case(seed))) for seed in range(10)), strict=True
    )
    pd = np.array([each.performance.pd for each in designs])
    proved, ideal = (
        [getattr(d, key) for d in designs] - pd for key in ("budget_bound", "pd_bound")
    )
    met = (proved <= np.maximum(gap, share * ideal)).all() and max(seconds) <= limit
    record(
        proved.max(),
        f"gap {proved.max():.4f} at worst, {np.median(seconds):.1f} s (worst {max(seconds):.1f})",
        f"{gap:g}, {limit} s",
        met,
        f"mean gap {proved.mean():.4f}, and {ideal.mean():.3f} to pd_bound",
    )


def test_memory_of_the_bound(record):
    """With a gap that the first, coarse grids do not close."""
    net = "ff.Network.random(200, -14, rng=1)"
    megabytes = peak_megabytes(f"ff.design({net}, 100, 0.01, gap=0.002, time_limit=20)")
    record(megabytes, f"{megabytes:.0f} MB", "1 GB", megabytes < 1000)
