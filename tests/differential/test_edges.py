"""Scenarios at the edges whose right answer has a closed form."""

import naive
import numpy as np
import pytest
from scipy import stats

import fastfuse as ff

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")
METHODS = ["exact", "auto", "waveform", "importance"]
TRIALS = 100_000
FEW_TRIALS = 3000  # for waveforms of more than `LONG` samples a trial
LONG = 100
FOUR_DIGITS = 5e-5


def assert_rates(method, net, rule, quantizer, request, pfa, pd, **options):
    """Within six deviations of a count, and half as much again for a tie that is measured."""
    if method == "exact":
        found = ff.analyze(net, rule, quantizer, request, **options)
        assert (found.pfa, found.pd) == pytest.approx((pfa, pd), abs=FOUR_DIGITS)
        return
    trials = FEW_TRIALS if method == "waveform" and len(net) * net.samples > LONG else TRIALS
    found = ff.simulate(net, rule, quantizer, request, trials, 1, method=method, **options)
    rates = np.array([pfa, pd])
    allowed = 9 * np.sqrt(rates * (1 - rates) / trials) + 9 / trials
    assert np.all(np.abs([found.pfa, found.pd] - rates) <= allowed), (found, rates)


def any_of(net, edge):
    """The pfa and pd of a test that fires when any energy passes an edge."""
    return [stats.binom.sf(0, len(net), naive.law(net, h, 0).sf(edge)) for h in (0, 1)]


@pytest.mark.parametrize("method", METHODS)
def test_one_bit_that_noise_almost_never_sets(method):
    net = ff.Network(1, snr_db=6, samples=10, sensors=3)
    pfa, pd = any_of(net, 50)
    assert pd == pytest.approx(0.8474, abs=FOUR_DIGITS)
    assert_rates(method, net, "linear-equal", ff.UniformQuantizer(1, 50), 0.1, pfa, pd)


@pytest.mark.parametrize("method", METHODS)
def test_a_strong_signal_far_above_the_cell_that_holds_the_noise(method):
    net = ff.Network(1, snr_db=10, samples=100, sensors=5)
    pfa, pd = any_of(net, 2 * 1100 / 8)
    assert pd == pytest.approx(1, abs=FOUR_DIGITS)
    assert_rates(method, net, "linear", ff.UniformQuantizer(3, 1100), 0.1, pfa, pd)


@pytest.mark.parametrize("method", METHODS)
def test_a_tie_on_the_lowest_value_makes_up_the_pfa(method):
    net = ff.Network(1, snr_db=6, samples=10, sensors=1)
    alarm, detection = any_of(net, stats.chi2.isf(1e-6, 10))
    pd = detection + (0.1 - alarm) / (1 - alarm) * (1 - detection)
    assert pd == pytest.approx(0.6038, abs=FOUR_DIGITS)
    quantizer = ff.ThresholdQuantizer.from_pfa(net, 1e-6)
    assert_rates(method, net, "linear-equal", quantizer, 0.1, 0.1, pd, randomize=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", ["linear", "optimal"])
def test_a_code_whose_probability_under_noise_underflows(rule, method):
    net = ff.Network(1, snr_db=8, samples=1000, sensors=5)
    pfa, pd = any_of(net, 7300)
    assert (pfa, pd) == (0, pytest.approx(0.9747, abs=FOUR_DIGITS))
    assert_rates(method, net, rule, ff.UniformQuantizer(1, 7300), 0.1, pfa, pd)


@pytest.mark.parametrize("method", METHODS)
def test_a_discrete_gain_that_is_shifted_off_the_whole_numbers(method):
    net = ff.Network(1, 1, 10, fading=ff.Fading(stats.binom(5, 0.4, loc=0.3)))
    k, threshold = np.arange(6), stats.chi2.isf(0.01, 10)
    pd = stats.binom.pmf(k, 5, 0.4) @ stats.ncx2.sf(threshold, 10, 10 * (k + 0.3))
    assert pd == pytest.approx(0.7124, abs=FOUR_DIGITS)
    # A threshold that is placed by trials would add its own scatter to the pd.
    pfa, options = (0.01, {}) if method == "exact" else (None, {"threshold": threshold})
    assert_rates(method, net, "linear-equal", None, pfa, 0.01, pd, **options)
