"""Ten networks for each job, with a budget of M. A row has the median and the worst."""

from functools import partial

import numpy as np
import pytest
from allocation_peers import GAP, scip, slsqp
from measure import peak_megabytes, timed

import fastfuse as ff

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")

BOTH = pytest.mark.parametrize("bits", ["continuous", "integer"])
SCIP_SECONDS = 15  # a run that is cut off counts as this long, which understates the ratio


def networks(sensors):
    return [ff.Network.random(sensors, rng=seed) for seed in range(10)]


def proved(net, bits):
    result, seconds = timed(partial(ff.allocate, net, len(net), bits=bits), repeats=3)
    assert result.status == "optimal"
    return result, seconds


def against(record, peer, pairs, target, note=""):
    ours, theirs = np.transpose(pairs)
    ratios = theirs / ours
    record(
        np.median(ratios),
        f"{np.median(ratios):,.0f}x {peer} (worst {ratios.min():,.0f}x)",
        f"{target:,}x",
        np.median(ratios) >= target,
        f"ms: fastfuse {1e3 * np.median(ours):.3g}, {peer} {1e3 * np.median(theirs):,.0f}{note}",
    )


@BOTH
def test_allocate_ten_sensors(record, bits):
    pairs, unfinished = [], 0
    for net in networks(10):
        result, ours = proved(net, bits)
        (beta, closed), theirs = timed(partial(scip, net, 10, bits, SCIP_SECONDS))
        assert not closed or beta == pytest.approx(result.beta, abs=1e-4)
        pairs.append((ours, theirs))
        unfinished += not closed
    against(record, "SCIP", pairs, 1000, f", cut off {unfinished} times")


def test_allocate_fifty_sensors(record):
    pairs = []
    for net in networks(50):
        result, ours = proved(net, "continuous")
        beta, theirs = timed(partial(slsqp, net, 50), repeats=3)
        assert beta >= result.beta_bound - GAP
        pairs.append((ours, theirs))
    against(record, "SLSQP", pairs, 1)


@BOTH
def test_allocate_thousand_sensors(record, bits):
    seconds = [proved(net, bits)[1] for net in networks(1000)]
    megabytes = peak_megabytes(
        f"for i in range(10): ff.allocate(ff.Network.random(1000, rng=i), 1000, bits={bits!r})"
    )
    figure = f"{np.median(seconds):.2f} s (worst {max(seconds):.2f}), {megabytes:.0f} MB"
    record(np.median(seconds), figure, "2 s, 500 MB", np.median(seconds) < 2 and megabytes < 500)
