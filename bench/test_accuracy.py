"""Long runs against the exact engine, into the tail. `make accuracy` runs them alone."""

from functools import partial

import numpy as np
import pytest
from measure import timed
from scipy import stats

import fastfuse as ff

NET = ff.Network.random(20, rng=1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("quantizer", "trials"),
    [(ff.UniformQuantizer(3, 1.5), 10**11), (None, 10**10)],
    ids=["quantized", "unquantized"],
)
def test_long_run(record, quantizer, trials):
    pfa = np.r_[0.5, 10.0 ** -np.arange(1, np.log10(trials))]
    # One at a time, and tightly, since the body of the law is measured to a few parts in a million.
    exact = [ff.analyze(NET, "optimal", quantizer, each, rtol=0.005) for each in pfa]
    threshold = [each.threshold for each in exact]
    run = partial(ff.simulate, NET, "optimal", quantizer, threshold=threshold, trials=trials, rng=1)
    seen, seconds = timed(run)
    expected = np.array([[each.pfa, each.pd] for each in exact]).T
    counts = np.round(np.array([seen.pfa, seen.pd]) * trials)
    tails = stats.binom.cdf(counts, trials, expected), stats.binom.sf(counts - 1, trials, expected)
    deviations = np.maximum(stats.norm.isf(np.minimum(*tails)), 0)
    print(*zip(pfa, *counts, *(expected * trials), *deviations.round(2), strict=True), sep="\n")
    worst = deviations.max()
    figure = f"{worst:.1f} standard errors at worst, of {deviations.size} rates"
    record(worst, figure, "4", worst < 4, f"down to Pfa {pfa[-1]:g}, {seconds:.0f} s")
    assert worst < 4


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the quantizer saturates")
@pytest.mark.parametrize(
    "quantizer", [ff.UniformQuantizer(3, 5), None], ids=["quantized", "unquantized"]
)
def test_thousand_sensors(record, quantizer):
    detector = ff.Network.random(1000, snr_db=-15, rng=1), "optimal", quantizer
    exact = ff.analyze(*detector, 1e-3)
    seen = ff.simulate(*detector, threshold=exact.threshold, trials=1e8, rng=1)
    pairs = (exact.pfa, *seen.pfa_interval), (exact.pd, *seen.pd_interval)
    inside = sum(low <= rate <= high for rate, low, high in pairs)
    detail = "; ".join("{:.6g} in {:.6g} to {:.6g}".format(*pair) for pair in pairs)
    record(
        inside, f"{inside} of 2 rates inside the intervals of 1e8 trials", "2", inside == 2, detail
    )
