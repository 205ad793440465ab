import itertools

import numpy as np
import pytest
import twin
from scipy import stats

import fastfuse as ff

NET = ff.Network(
    [1, 2, 0.5, 3], [1, 2, 0.4, 1], 6, bit_error=[0, 1e-3, 0.02, 0], loss=[0, 0, 0.1, 0.3]
)


def enumerated(net, k, level, assumed=None):
    """Every pattern of votes, flips and losses."""
    rates, edges = np.zeros(2), level * net.samples * (assumed or net).noise_var
    patterns = np.reshape(
        [*itertools.product((False, True), repeat=3 * len(net))], (-1, 3, len(net))
    )
    voted, flips, lost = patterns.transpose(1, 0, 2)
    fires = ((voted ^ flips) & ~lost).sum(axis=1) >= k
    for h in (0, 1):
        passing = [twin.energy(net, h, i).sf(edge) for i, edge in enumerate(edges)]
        chances = np.array([passing, net.bit_error, net.loss])
        rates[h] = np.where(patterns[fires], chances, 1 - chances).prod(axis=(1, 2)).sum()
    return rates


@pytest.mark.parametrize(
    ("rule", "k"), [("or", 1), (ff.Vote(2), 2), ("majority", 3), ("4-of-m", 4)]
)
def test_votes_against_every_pattern(rule, k):
    result = ff.analyze(NET, rule, pfa=0.05, randomize=True)
    assert (result.pfa, result.tie) == (0.05, 0)
    assert [result.pfa, result.pd] == pytest.approx(enumerated(NET, k, result.threshold), rel=1e-9)


def test_a_sensor_that_lies():
    net = NET.replace(bit_error=[1, 0, 0, 0], noise_var=1.1 * NET.noise_var)
    result = ff.analyze(net, ff.Vote(2), pfa=0.01, assumed=NET)
    assert result.threshold == ff.analyze(NET, ff.Vote(2), pfa=0.01).threshold
    assert [result.pfa, result.pd] == pytest.approx(enumerated(net, 2, result.threshold, NET))


@pytest.mark.parametrize(("sensors", "rule", "k"), [(30, "and", 30), (3001, "majority", 1501)])
def test_equal_sensors_are_binomial(sensors, rule, k):
    result = ff.analyze(ff.Network(2, 0.05, sensors=sensors), rule, pfa=[0.3, 1e-12])
    local = stats.chi2.sf(10 * result.threshold, 10), stats.ncx2.sf(10 * result.threshold, 10, 0.5)
    np.testing.assert_allclose([result.pfa, result.pd], stats.binom.sf(k - 1, sensors, local), 1e-8)


def test_voting_needs_more_signal_than_summing():
    net = ff.Network(1, samples=1, complex_samples=True, sensors=24)
    voting, summing = (
        ff.least_snr(net, rule, pfa=1e-6, pd=0.9) for rule in (ff.Vote(12), "linear")
    )
    assert voting.snr_db - summing.snr_db == pytest.approx(1.080, abs=0.0015)


def test_the_best_k():
    net = ff.Network(1, 1, sensors=45, fading=ff.Fading(stats.bernoulli(0.5)), bit_error=0.01)
    pds = {}
    for k in range(5, 30):
        pds[k] = ff.analyze(net, ff.Vote(k), pfa=1e-3).pd
    assert ff.Vote.best(net, 1e-3) == ff.Vote(max(pds, key=pds.get))


def test_shared_fading_spoils_a_vote():
    net = ff.Network(1, 4, 2, sensors=5, fading=ff.Rayleigh(shared=True))
    result = ff.analyze(net, "majority", pfa=0.01)
    pd = stats.expon.expect(
        lambda g: stats.binom.sf(2, 5, stats.ncx2.sf(2 * result.threshold, 2, 8 * g))
    )
    assert result.pd_interval[0] < pd < result.pd_interval[1] < 1.02 * result.pd_interval[0]
    assert result.pd == pytest.approx(pd, rel=1e-4)


def test_hard_decisions_and_their_rules():
    hard = ff.ThresholdQuantizer.from_pfa(NET, [0.1, 0.2, 0.1, 0.3])
    assert np.ravel(hard.edges) == pytest.approx(
        stats.chi2.isf([0.1, 0.2, 0.1, 0.3], 6) * NET.noise_var
    )
    same = ff.ThresholdQuantizer(1.5 * 6 * NET.noise_var[:, None])
    counted = ff.analyze(NET, "linear-equal", same, threshold=1.5)
    assert counted.pd == pytest.approx(ff.analyze(NET, ff.Vote(2), threshold=1.5).pd)


@pytest.mark.parametrize("bits", [1, 2, 5])
def test_fitted_edges_keep_the_laws_furthest_apart(bits):
    net = ff.Network(2, 1.5, 4)
    edges = ff.ThresholdQuantizer.fitted(net, bits).edges[0]

    def distance(own):
        return -np.log(np.sqrt(np.prod([twin.arriving(net, h, 0, own) for h in (0, 1)], 0)).sum())

    rng = np.random.default_rng(1)
    others = [np.sort(edges * rng.normal(1, 0.1, edges.size)) for _ in range(20)]
    assert distance(edges) > max(map(distance, others)) * (1 - 1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((NET, ff.Vote(5)), "k must be between 1 and the network's 4 sensors; got 5"),
        ((NET, "0-of-m"), "k must be between 1"),
        ((NET, "or", ff.UniformQuantizer(1)), "takes no quantizer"),
        ((NET, "or", None, 0.01), "bit errors alone give a floor of 0.018982"),
        ((NET, "and", None, 0.9), "leave a ceiling of 0.616"),
        ((NET, "linear"), "bit_error needs reports that are codes"),
        ((NET, "linear", ff.ThresholdQuantizer([3])), "needs levels"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ff.InputError, match=message):
        ff.analyze(*arguments)


def test_the_best_vote_is_found_where_the_links_leave_few_that_reach_the_pfa():
    net = ff.Network(1, snr=1, sensors=3000, bit_error=0.497)
    k = np.arange(1, 3001)
    floor, ceiling = (stats.binom.sf(k - 1, 3000, flip) for flip in (0.497, 0.503))
    reaching = k[(floor < 0.01) & (ceiling > 0.01)]
    assert reaching.size < 20
    assert ff.Vote.best(net, 0.01).k in reaching
