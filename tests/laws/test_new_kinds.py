"""The observation, encoder and link of docs/code.md work on every engine, against closed forms."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

import fastfuse as ff
from fastfuse._ext.sampler import Stop
from fastfuse.analysis.exact import ExactRoc
from fastfuse.laws.compile import compile_system, encoder_of
from fastfuse.laws.digital import DigitalLink
from fastfuse.laws.encoder import Unquantized
from fastfuse.laws.rules import KOutOfMVote, LikelihoodRatio, WeightedSum
from fastfuse.laws.system import Stages, System
from fastfuse.model.criteria import criterion_of
from fastfuse.simulation.grid import Tally
from fastfuse.simulation.planning import plan_for
from fastfuse.simulation.rates import roc_of

_names = {}
_page = (Path(__file__).parents[2] / "docs" / "code.md").read_text()
exec("\n".join(re.findall(r"^```python\n(.*?)^```", _page, re.MULTILINE | re.DOTALL)), _names)
docs = SimpleNamespace(**_names)

TRIALS = 100_000
SHIFT = np.array([0.5, 1.0, 1.5])
every_engine = pytest.mark.parametrize("method", ["exact", "auto", "importance"])


def system_of(shift, encoder=None, link=None, weights=None):
    observation, nothing = docs.MeanShift(shift), np.zeros(shift.size)
    link = link or DigitalLink(nothing, nothing)
    rule = LikelihoodRatio(observation, link) if weights is None else WeightedSum("sum", weights)
    return System.of(Stages(observation, encoder or Unquantized(None, shift.size), link), rule)


def assert_rates(system, method, threshold, pfa, pd):
    criterion, rates = criterion_of(None, threshold), np.array([pfa, pd])
    if method == "exact":
        found, allowed = criterion.answer(ExactRoc(system)), 1e-3 * rates
    else:
        plan = plan_for(system, criterion, method)
        tally = Tally(plan.grid, plan.count(1, 0, TRIALS, Stop()), 0, TRIALS)
        found = criterion.answer(roc_of(tally, method, 1))
        allowed = 5 * np.sqrt(rates * (1 - rates) / TRIALS)
    assert np.all(np.abs([found.pfa, found.pd] - rates) <= allowed), (found, rates)


@every_engine
def test_the_ratio_of_a_mean_shift_is_normal(method):
    distance = np.linalg.norm(SHIFT)
    pfa, pd = stats.norm.sf(0.7, [-(distance**2) / 2, distance**2 / 2], distance)
    assert_rates(system_of(SHIFT), method, 0.7, pfa, pd)


@every_engine
@pytest.mark.parametrize("threshold", [-2.0, 1.0])
def test_weights_of_both_signs_on_the_whole_line(method, threshold):
    weights = np.array([1.0, -2.0, 0.5])
    pfa, pd = stats.norm.sf(threshold, [0, weights @ SHIFT], np.linalg.norm(weights))
    assert_rates(system_of(SHIFT, weights=weights), method, threshold, pfa, pd)


@every_engine
def test_cells_on_the_whole_line(method):
    encoder = encoder_of(ff.ThresholdQuantizer([-0.3]), 4)
    system = system_of(np.ones(4), encoder, weights=np.ones(4))
    assert_rates(system, method, 2.5, *stats.binom.sf(2, 4, stats.norm.sf(-0.3, [0, 1])))


def test_a_vote_on_the_whole_line():
    rule = KOutOfMVote("or", 1, np.ones(3))
    stages = system_of(SHIFT).stages._replace(encoder=rule.encoder_at(0.0))
    found = criterion_of(0.95).answer(ExactRoc(System.of(stages, rule)))
    assert found.threshold == pytest.approx(stats.norm.ppf(0.05 ** (1 / 3)))
    assert found.pd == pytest.approx(1 - stats.norm.cdf(found.threshold, SHIFT).prod())


@every_engine
def test_silence_counts_in_the_likelihood_ratio(method):
    level, threshold = 0.5, 0.4
    if_silent = stats.norm.logcdf(level, 1) - stats.norm.logcdf(level)

    def rate(mean):
        """Two sensors with the shift 1. One that sends x adds x − ½."""

        def one_passes(rest):
            return stats.norm.sf(max(level, threshold - rest + 0.5), mean)

        def both_send(x):
            return stats.norm.pdf(x, mean) * one_passes(x - 0.5)

        one_sends = 2 * stats.norm.cdf(level, mean) * one_passes(if_silent)
        return one_sends + integrate.quad(both_send, level, 12, points=[0.9])[0]

    system = system_of(np.ones(2), docs.Censor(np.full(2, level)))
    assert_rates(system, method, threshold, rate(0), rate(1))


@every_engine
def test_codes_over_a_noisy_link(method):
    encoder = encoder_of(ff.ThresholdQuantizer([0.5], [-1, 1]), 3)
    system = system_of(np.ones(3), encoder, docs.NoisyLink(np.full(3, 0.6)), np.ones(3))
    ones = np.arange(4)
    passes = stats.norm.sf(0.8, 2 * ones - 3, 0.6 * np.sqrt(3))
    pfa, pd = (stats.binom.pmf(ones, 3, stats.norm.sf(0.5, mean)) @ passes for mean in (0, 1))
    assert_rates(system, method, 0.8, pfa, pd)


@pytest.mark.parametrize("quantizer", [None, ff.UniformQuantizer(10, 20)])
def test_the_inverse_of_a_law_stands_in_for_the_samplers_own_steps(simd, monkeypatch, quantizer):
    net = ff.Network([1, 2], [0.5, 1], 4, loss=0.2)
    exact = ff.analyze(net, "optimal", quantizer, 0.05)
    monkeypatch.setattr(DigitalLink, "native", lambda self: None)
    system = compile_system(net, "optimal", quantizer)
    assert plan_for(system, criterion_of(0.05), "auto").specs[1].signal == "score"
    assert_rates(system, "auto", exact.threshold, exact.pfa, exact.pd)
    with pytest.raises(ff.InputError, match="drawn from its law"):
        ff.simulate(net, "optimal", quantizer, method="waveform")
