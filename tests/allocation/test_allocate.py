import itertools
import math
import pickle
import sys
import threading
import time

import naive
import numpy as np
import pytest
from naive import NETWORKS, REFERENCE, WEIGHTED_RULES
from scipy import optimize, stats

import fastfuse as ff
from fastfuse.allocation import problem

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")

PFAS = [1e-6, 1e-3, 0.1, 0.5, 0.9]
BOTH = pytest.mark.parametrize("bits", ["continuous", "integer"])


def small_case(seed, most):
    """A network, often with twins in it, and the other arguments of `allocate`."""
    rng = np.random.default_rng(seed)
    sensors = rng.integers(1, most + 1)
    kind = rng.integers(0, sensors if seed % 3 else 2, sensors)
    gain = 10 ** rng.uniform(-1, 0.5, sensors + 2)
    net = ff.Network(
        (10 ** rng.uniform(-2.5, 0, sensors + 2))[kind],
        (10 ** rng.uniform(-2, 0.7, sensors + 2))[kind],
        rng.choice([1, 4, 10, 100]),
        gain[kind] if seed % 2 else gain[:sensors],
        0.1,
        bool(rng.integers(2)),
    )
    least = 0.3 / net.gain.max() ** 2
    return net, {
        "budget": least * 10 ** rng.uniform(0.01, 2.5),
        "pfa": PFAS[seed % 5],
        "half_range": 10 ** rng.uniform(-1, 0.7),
        "rule": WEIGHTED_RULES[seed % 7],
    }


def continuous_beta(net, power, pfa=0.1, half_range=0.5, rule="optimal", budget=None):
    q = half_range**2 / (3 * (1 + power * net.gain**2 / net.channel_noise))
    return naive.beta(net, rule, q, pfa)


def integer_beta(net, bits, pfa=0.1, half_range=0.5, rule="optimal", budget=None):
    return naive.beta(net, rule, half_range**2 / (3 * 4.0**bits), pfa, bits > 0)


def check(result, net, budget):
    assert result.status == "optimal"
    assert 0 <= result.beta - result.beta_bound <= 1e-6
    assert max(result.power.sum(), math.fsum(result.power), sum(result.power)) <= budget
    assert result.power.min() >= 0
    assert np.all(result.bits <= 0.5 * np.log2(1 + result.power * net.gain**2 / net.channel_noise))
    np.testing.assert_array_equal(result.quantizer.bits, np.minimum(np.floor(result.bits), 24))
    np.testing.assert_array_equal(result.censored, result.bits < 1)
    assert result.model_pd == pytest.approx(stats.norm.sf(result.beta))


@pytest.mark.parametrize("case", REFERENCE["allocation"], ids=lambda c: c["network"] + c["bits"])
def test_reference_optima(case):
    net = NETWORKS[case["network"]]
    result = ff.allocate(net, *(case[k] for k in ("budget", "pfa", "half_range", "rule", "bits")))
    check(result, net, case["budget"])
    assert result.beta == pytest.approx(case["beta"], abs=1.5e-6)
    assert pickle.loads(pickle.dumps(result)) == result


def test_whole_bits_equal_exhaustive_search():
    signs = set()
    for seed in range(700):
        net, options = small_case(seed, 5)
        every = np.array(list(itertools.product(range(5), repeat=len(net))))[1:]
        every = every[(4.0**every - 1) @ (0.1 / net.gain**2) <= options["budget"]]
        best = integer_beta(net, every, **options).min()
        result = ff.allocate(net, **options, bits="integer", max_bits=4, gap=1e-9)
        check(result, net, options["budget"])
        assert result.beta_bound <= best, seed
        assert integer_beta(net, result.bits, **options) == pytest.approx(best, abs=1e-9), seed
        assert result.beta == pytest.approx(best, abs=1e-9), seed
        signs.add(best > 0)
    assert signs == {False, True}


def test_no_grid_point_beats_the_continuous_answer():
    shares = np.r_[0, np.geomspace(1e-5, 0.02, 14), np.linspace(0.04, 1, 25)]
    several_minima = 0
    for seed in range(210):
        net, options = small_case(seed, 3)
        grid = np.stack(np.meshgrid(*[shares] * len(net), indexing="ij"), axis=-1)
        grid /= np.maximum(grid.sum(axis=-1, keepdims=True), 1)
        sampled = continuous_beta(net, grid * options["budget"], **options)
        result = ff.allocate(net, **options)
        check(result, net, options["budget"])
        assert result.beta_bound <= sampled.min(), seed
        assert result.beta == pytest.approx(continuous_beta(net, result.power, **options)), seed
        if len(net) == 2:
            line = np.linspace([0, 1], [1, 0], 400) * options["budget"]
            beta = np.r_[np.inf, continuous_beta(net, line, **options), np.inf]
            several_minima += np.sum((beta[1:-1] < beta[:-2]) & (beta[1:-1] < beta[2:])) > 1
    assert several_minima >= 5


def test_no_local_search_beats_the_continuous_answer():
    misled = 0
    for seed in range(1000, 1028):
        net, options = small_case(seed, 8)
        result, rng, found = ff.allocate(net, **options), np.random.default_rng(seed), []
        check(result, net, options["budget"])

        def beta(share, net=net, options=options):
            share = np.abs(share) / max(np.abs(share).sum(), 1)
            return continuous_beta(net, share * options["budget"], **options)

        for start in rng.dirichlet(np.full(len(net), 0.3), 4):
            limit = optimize.LinearConstraint(np.ones(len(net)), ub=1)
            bounds = [(0, 1)] * len(net)
            local = optimize.minimize(beta, start, method="SLSQP", bounds=bounds, constraints=limit)
            found.append(local.fun)
        assert result.beta_bound <= min(found), seed
        misled += max(found) > result.beta + 1e-3
    assert misled >= 3


@BOTH
@pytest.mark.parametrize("rule", ["optimal", "weighted", "linear"])
def test_identical_sensors_stay_easy(rule, bits):
    net = ff.Network(0.01, 0.1, gain=1, channel_noise=0.1, sensors=200)
    result = ff.allocate(net, 77, rule=rule, bits=bits)
    check(result, net, 77)
    assert result.nodes < 2000
    for count in range(1, 201):  # an even share among the first few
        power = np.where(np.arange(200) < count, 77 / count, 0)
        if bits == "continuous":
            assert result.beta_bound <= continuous_beta(net, power, rule=rule)
        else:
            whole = np.floor(0.5 * np.log2(1 + 10 * power))
            assert result.beta_bound <= integer_beta(net, whole, rule=rule)


@BOTH
@pytest.mark.parametrize("rule", WEIGHTED_RULES)
def test_useless_sensors_and_wide_gains(rule, bits):
    net = ff.Network.random(12, rng=2)
    gain, snr = np.geomspace(30, 0.03, 12) * (np.arange(12) != 3), net.snr * (np.arange(12) != 1)
    net = net.replace(gain=gain, snr=snr)
    for budget in (0.01, 12, 1e12, 1e300):
        result = ff.allocate(net, budget, rule=rule, bits=bits)
        check(result, net, budget)
        assert result.power[3] == 0


@BOTH
def test_units_do_not_matter(bits):
    net = NETWORKS["a"]
    watts = net.replace(noise_var=net.noise_var * 1e-13, gain=net.gain * 1e-5, channel_noise=1e-13)
    expected = ff.allocate(net, 10, bits=bits)
    result = ff.allocate(watts, 0.1, half_range=0.5e-13, bits=bits)
    assert result.beta == pytest.approx(expected.beta, abs=1e-6)
    np.testing.assert_allclose(result.bits, expected.bits, atol=0.02)


@BOTH
@pytest.mark.parametrize("rule", ["optimal", "equal", "linear-weighted"])
def test_a_range_that_drowns_the_energies_still_ends(rule, bits):
    net = NETWORKS["a"].replace(noise_var=1e-13)
    result = ff.allocate(net, 10, rule=rule, bits=bits)
    check(result, net, 10)
    assert result.model_pd == pytest.approx(0.1)


def test_a_range_that_misses_the_energies_is_warned_of():
    net = ff.Network(1, 0.14, 20, 1, 0.1, sensors=20)
    for budget in (20, 0.1):  # with whole bits, and with none
        with pytest.warns(ff.FastfuseWarning, match="saturates"):
            ff.allocate(net, budget)


def test_fading_counts_by_its_mean_and_is_warned_of():
    net = NETWORKS["a"].replace(fading=ff.Shadowing(6), loss=0.1)
    with pytest.warns(ff.FastfuseWarning, match="ignores the network's fading, loss"):
        faded = ff.allocate(net)
    steady = ff.allocate(
        NETWORKS["a"].replace(snr=net.snr * math.exp((0.6 * math.log(10)) ** 2 / 2))
    )
    assert faded.beta == pytest.approx(steady.beta, abs=1e-6)


def test_no_power_and_no_signal():
    net = NETWORKS["c"]
    result = ff.allocate(net, 0)
    check(result, net, 0)
    assert result.beta == pytest.approx(continuous_beta(net, 0))
    for rule, bits in itertools.product(["optimal", "weighted"], ["continuous", "integer"]):
        silent = ff.allocate(net.replace(snr=0), rule=rule, bits=bits)
        check(silent, net, 20)
        assert silent.model_pd == pytest.approx(0.1)


def test_a_budget_that_fits_exactly_is_used():
    net = ff.Network(0.1, 0.2, gain=1, channel_noise=1, sensors=4)
    result = ff.allocate(net, 12, half_range=0.1, bits="integer")
    assert result.bits.tolist() == [1, 1, 1, 1]
    assert ff.allocate(net, np.nextafter(12, 0), half_range=0.1, bits="integer").bits.sum() == 3
    for tenths in range(4, 120):  # sums of costs that pass the budget by rounding alone
        tight = net.replace(channel_noise=0.1, sensors=30, noise_var=0.1, snr=0.2, gain=1)
        check(ff.allocate(tight, tenths / 10, bits="integer"), tight, tenths / 10)


def hard_network(sensors):
    """Nearly equal sensors, which neither symmetry nor their bounds can tell apart."""
    jitter = 1 + 1e-5 * np.random.default_rng(0).random((3, sensors))
    return ff.Network(0.01 * jitter[0], 0.1 * jitter[1], 10, jitter[2], 0.1)


@BOTH
@pytest.mark.parametrize("limit", [0, 0.05])
def test_a_time_limit_leaves_a_valid_bound(bits, limit):
    net = ff.Network.random(20_000, rng=1)
    result = ff.allocate(net, 20_000, bits=bits, time_limit=limit)
    assert result.status == "time_limit"
    assert result.power.sum() <= 20_000
    even = np.floor(0.5 * np.log2(1 + 10 * net.gain**2))
    assert -np.inf < result.beta_bound <= min(integer_beta(net, even), result.beta)


def test_the_memory_limit_ends_the_search(monkeypatch):
    monkeypatch.setattr(problem, "MEMORY_LIMIT", 2**20)
    with pytest.warns(ff.FastfuseWarning, match="ask for that gap"):
        result = ff.allocate(hard_network(200), 77, bits="integer", gap=1e-9)
    assert result.status == "memory_limit"
    exact = ff.allocate(ff.Network(0.01, 0.1, 10, 1, 0.1, sensors=200), 77, bits="integer")
    assert result.beta_bound < exact.beta - 1e-4 < result.beta


@BOTH
def test_a_gap_of_zero_is_not_called_optimal(bits):
    result = ff.allocate(NETWORKS["a"], 10, bits=bits, gap=0)
    assert result.status == "precision_limit"
    assert 0 < result.beta - result.beta_bound < 1e-10


def test_the_search_releases_the_gil(in_background, monkeypatch):
    """With no switch by the clock, this thread runs meanwhile only if the search lets it."""
    searching, seen, native = [], threading.Event(), problem.search

    def search(*arguments):
        searching.append(True)
        for _ in range(500):
            found = native(*arguments)
            if seen.is_set():
                break
        searching.clear()
        return found

    monkeypatch.setattr(problem, "search", search)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e3)
    done = in_background(ff.allocate, hard_network(200), 77, bits="integer", gap=0, time_limit=0.05)
    while not (searching or done.done()):
        time.sleep(0.001)
    sys.setswitchinterval(interval)
    assert searching
    seen.set()
    assert done.result().status == "time_limit"


def test_ctrl_c_stops_it_promptly(interrupt):
    interrupt("ff.allocate(ff.Network.random(50_000, rng=1), 50_000, gap=0)")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"gain": None}, {}, "give the network gain"),
        ({"snr": None}, {"rule": "equal"}, "needs the sensors' SNR"),
        ({}, {"budget": -1}, "budget must be between 0 .* got -1"),
        ({}, {"budget": float("nan")}, "budget must .* got nan"),
        ({}, {"pfa": 1}, "pfa must be strictly between"),
        ({}, {"rule": "lrt"}, "no Gaussian analysis"),
        ({}, {"bits": "int"}, "did you mean 'integer'"),
        ({}, {"max_bits": 25}, "max_bits must be between 1 and 24"),
        ({}, {"half_range": [1, 2]}, "half_range must .* each of the 10 sensors"),
        ({"gain": 0}, {"bits": "integer"}, "gain is 0 at every sensor"),
        ({"gain": 1}, {"bits": "integer", "budget": 0.2}, "the least that does is 0.300001"),
    ],
)
def test_errors_name_the_cause(change, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.allocate(NETWORKS["a"].replace(**change), **options)
