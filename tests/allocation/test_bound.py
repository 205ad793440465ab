"""The bound on the true Pd, against designs whose Pd is enumerated from SciPy's laws."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize, stats

import fastfuse as ff
from fastfuse._ext.bound import EDGES, MANY, Lattice, Programme, ascend
from fastfuse.allocation import branching, profiles
from fastfuse.allocation.relaxation import Relaxation
from fastfuse.allocation.sensors import Sensors
from fastfuse.laws.energy import Energies

CELLS = 600  # of energy, which the designs here share out among their codes


def cell_masses(net, sensor):
    """[hypothesis, cell], in rising order of likelihood ratio."""
    n, snr = net.samples, net.snr[sensor]
    reach = math.log(10) / 10 * getattr(net.noise, "db", 0)
    nodes, weights = np.polynomial.legendre.leggauss(24 if reach else 1)
    power = np.exp(reach * nodes)[:, None]
    ends = stats.chi2.isf(stats.norm.sf(np.linspace(-3.5, 6, CELLS - 1)), n)
    ends = ends * np.exp(reach * np.linspace(-1, 1.5, CELLS - 1))
    if net.signal == "gaussian" or not snr:
        signal = stats.chi2.sf(ends / (power + snr), n)
    else:
        signal = stats.ncx2.sf(ends / power, n, n * snr / power)
    tails = weights / 2 @ np.array([stats.chi2.sf(ends / power, n), signal])
    mass = np.maximum(-np.diff(tails, prepend=1, append=0), 1e-300)
    return mass[:, np.argsort(mass[1] / mass[0], kind="stable")]


def arriving(net, sensor, passed, edges, labels=slice(None)):
    """[design, hypothesis, code], for edges [design, edge] that count cells. The last is a loss."""
    below = np.stack([np.interp(edges, np.arange(CELLS + 1), row) for row in passed], axis=1)
    sent = np.diff(below, prepend=0, append=1)[..., labels]
    bits, flip, loss = edges.shape[1].bit_length(), net.bit_error[sensor], net.loss[sensor]
    wrong = np.array([[(a ^ b).bit_count() for a in range(2**bits)] for b in range(2**bits)])
    heard = (1 - loss) * sent @ (flip**wrong * (1 - flip) ** (bits - wrong))
    return np.pad(heard, [(0, 0), (0, 0), (0, int(loss > 0))], constant_values=loss)


def randomised_pd(codes, pfa):
    """Of Neyman and Pearson's test, for each design."""
    joint = np.ones((len(codes[0]), 2, 1))
    for own in codes:
        joint = (joint[..., None] * own[:, :, None]).reshape(len(own), 2, -1)
    joint = np.maximum(joint, 1e-300)
    order = np.argsort(joint[:, 0] / joint[:, 1])
    null, signal = (np.take_along_axis(joint[:, h], order, 1) for h in (0, 1))
    share = np.clip(pfa - (np.cumsum(null, axis=1) - null), 0, null) / null
    return (share * signal).sum(axis=1)


def costs_of(net, bits):
    return (4.0 ** np.asarray(bits) - 1) * net.channel_noise / net.gain**2


def best_with(net, bits, pfa, passed):
    """Over a grid of edges, or random ones where those are too many, and then by local search."""
    heard, rng = np.flatnonzero(bits), np.random.default_rng(1)
    counts = [2 ** bits[sensor] - 1 for sensor in heard]
    if (size := sum(counts)) <= 4:
        axis = np.linspace(0, CELLS, int(20_000 ** (1 / size)))
        starts = np.array(list(itertools.product(axis, repeat=size)))
    else:
        starts = rng.uniform(0, CELLS, (2000, size))
    best = 0
    # Up to symmetry, there are three ways to give two bits to four cells.
    for labels in [[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 3, 1]][: 3 if net.bit_error.any() else 1]:

        def pd(points, labels=labels):
            parts = np.split(np.atleast_2d(points), np.cumsum(counts)[:-1], axis=1)
            return randomised_pd(
                [
                    arriving(
                        net, i, passed[i], np.sort(own), labels if bits[i] == 2 else slice(None)
                    )
                    for i, own in zip(heard, parts, strict=True)
                ],
                pfa,
            )

        start = starts[np.argmax(pd(starts))]
        found = optimize.minimize(
            lambda x, pd=pd: -pd(x)[0], start, method="Nelder-Mead", options={"maxfev": 300}
        )
        best = max(best, -found.fun)
    return best


def best_design(net, budget, pfa):
    """The highest Pd found, over every choice of bits that leaves none to buy."""
    passed = [np.cumsum(np.pad(cell_masses(net, i), [(0, 0), (1, 0)]), 1) for i in range(len(net))]
    found = [0]
    for bits in itertools.product(range(4), repeat=len(net)):
        cost, more = costs_of(net, bits), costs_of(net, np.add(bits, 1))
        if any(bits) and cost.sum() <= budget < cost.sum() + (more - cost).min():
            found.append(best_with(net, bits, pfa, passed))
    return max(found)


def network(snr, gain=1.0, **more):
    return ff.Network(1, snr, gain=gain, channel_noise=1, **more)


# A bit costs 3 and two cost 15, at a gain of 1. Last is how near the bound must come: it
# takes errors in several bits for erasures, which is loose.
SMALL = {
    "two": (network([1.0, 0.7]), 6.5, 1e-3, 0.004),
    "identical": (network([0.6] * 3), 9.5, 0.05, 0.004),
    "no signal": (network([0.8, 0, 0.4]), 18.5, 0.1, 0.004),
    "one bit": (network([0.5, 0.9, 1.5], [1, 1, 0.5]), 3.001, 0.02, 0.004),
    "choice of bits": (network([1.2, 0.5, 0.6], [1.2, 1, 0.9]), 15, 0.01, 0.004),
    "high pfa": (network([0.3, 0.4], samples=2, signal="gaussian"), 19, 0.7, 0.004),
    "bit errors": (network([1.0, 0.8, 0.6], bit_error=[0.02, 0.1, 0.95]), 9.5, 0.02, 0.004),
    "errors in two bits": (network([1.0, 0.5], bit_error=0.03), 18.5, 0.1, 0.08),
    "losses": (network([1.0, 0.8], loss=[0.3, 0.1]), 18.5, 0.03, 0.004),
    "ratio that turns": (
        network([0.4, 0.3], samples=200, noise=ff.UncertainNoise(3)),
        7,
        0.3,
        0.004,
    ),
}


@pytest.mark.parametrize(("net", "budget", "pfa", "near"), SMALL.values(), ids=SMALL)
def test_no_design_beats_the_bound_and_one_comes_near(net, budget, pfa, near):
    design = ff.design(net, budget, pfa, cells="free", gap=0.002, time_limit=None, threads=1)
    best = best_design(net, budget, pfa)
    assert best <= design.budget_bound <= best + near
    assert design.performance.pd <= design.budget_bound <= design.pd_bound
    assert (design.status == "optimal") == (design.budget_bound - design.performance.pd <= 0.002)
    if net.noise is None and not net.bit_error.any():  # else a code need not rise with the energy
        assert design.performance.pd > best - 1e-3


def relaxation_of(net, budget, pfa, gap=0.01):
    sensors = Sensors.of(net, tuple(map(Energies(net).law, (0, 1))), pfa, MANY, gap)
    return Relaxation(sensors, budget, np.ones(len(net), bool), gap)


def root_of(relaxation, bins=None):
    root = relaxation.everything()
    return relaxation.bounded((root.ranges, root.boxes), root, lambda: False, bins)


def leaves_bound(relaxation, node, floor):
    """Split until nothing can be, but where a bound is under `floor`."""
    if node.bound < floor or (parts := relaxation.parts(node)) is None:
        return node.bound
    children = [relaxation.bounded(part, node, lambda: False) for part in parts]
    return max((leaves_bound(relaxation, child, floor) for child in children), default=0)


@pytest.mark.parametrize("name", ["two", "one bit"])
def test_the_leaves_cover_designs_between_the_places_of_edges(name):
    net, budget, pfa, _ = SMALL[name]
    relaxation, best = relaxation_of(net, budget, pfa, gap=1), best_design(net, budget, pfa)
    assert best <= leaves_bound(relaxation, root_of(relaxation), best) < best + 0.01


def test_splitting_cells_towards_their_mean_would_be_caught(monkeypatch):
    def merged(mass, low, high):
        return mass / 2, mass / 2

    net, budget, pfa, _ = SMALL["one bit"]
    monkeypatch.setattr(profiles, "_split", merged)
    assert root_of(relaxation_of(net, budget, pfa, gap=1)).bound < best_design(net, budget, pfa)


@pytest.mark.parametrize("seed", range(6))
def test_no_improved_design_of_a_larger_network_beats_the_bound(seed):
    rng = np.random.default_rng(seed)
    net = ff.Network.random(5, rng.uniform(-6, 1), rng=seed)
    net = net.replace(bit_error=rng.choice([0, 0.02]), loss=rng.choice([0, 0.2]))
    budget, pfa = rng.uniform(2, 6), 10 ** rng.uniform(-3, -0.5)
    design = ff.design(net, budget, pfa, cells="free", time_limit=0.3)
    passed = [np.cumsum(np.pad(cell_masses(net, i), [(0, 0), (1, 0)]), 1) for i in range(5)]
    assert best_with(net, design.bits.tolist(), pfa, passed) <= design.budget_bound
    assert design.performance.pd <= design.budget_bound


def test_coarser_budgets_only_raise_the_bound():
    relaxation = relaxation_of(ff.Network.random(6, -4, rng=2), 4, 0.05)
    exact, *coarse = (root_of(relaxation, bins).bound for bins in (2**14, 1, 2, 3, 5, 8, 21))
    assert exact <= min(coarse) < max(coarse) <= relaxation.unquantized()


def test_a_budget_that_fits_exactly_is_covered():
    net = network([0.6] * 3, gain=0.7)
    budget = float(ff.design(net, 19, time_limit=0).power.sum())
    tight, loose = (root_of(relaxation_of(net, b, 0.1)).bound for b in (budget, 1.01 * budget))
    assert tight == loose


def test_every_instruction_set_gives_the_same_bits(simd, monkeypatch):
    net = ff.Network.random(4, -3, rng=1).replace(bit_error=[0, 0, 0.1, 0.01], loss=0.1)
    found = root_of(relaxation_of(net, 10, 0.01)).bound
    monkeypatch.setenv("FASTFUSE_SIMD", "portable")
    assert found == root_of(relaxation_of(net, 10, 0.01)).bound


def finite_bound(atoms, pfa, lattice):
    """For sensors that send their atoms unquantized."""
    count, zero = len(atoms), np.zeros(len(atoms))
    programme = Programme(lattice, atoms, atoms, np.zeros((count, MANY + 1)), zero, zero, pfa, "")
    bits, boxes = np.full((count, 2), MANY, np.int32), np.zeros((count, EDGES, 2), np.int32)
    return programme.relax(0, 1, np.arange(count, dtype=np.int32), bits, boxes, lambda: False)[0]


@pytest.mark.parametrize("seed", range(20))
def test_any_lattice_errs_upwards(seed):
    """Also one so short that most ratios fall off its ends."""
    rng = np.random.default_rng(seed)
    atoms = rng.dirichlet(np.full(4, 0.6), (3, 2))
    pfa, reach = rng.uniform(0.01, 0.6), 10 ** rng.uniform(-1, 1, 2)
    truth = randomised_pd(list(atoms[:, None]), pfa)[0]
    atoms = atoms.transpose(0, 2, 1)
    assert truth <= finite_bound(atoms, pfa, Lattice(-reach[0], reach[1], 32))
    assert truth <= finite_bound(atoms, pfa, Lattice(-25, 25, 4096)) < truth + 2e-3


def test_rounding_errs_upwards():
    """Where nothing is lost to the lattice, only the margin keeps the bound above the truth."""
    rng = np.random.default_rng(1)
    for pfa in rng.uniform(0.01, 0.9, 50):
        masses = rng.multinomial(2**52, np.full(7, 1 / 7), 30) / 2**52  # they sum to 1 exactly
        bound = finite_bound(np.stack([masses] * 2, axis=-1), pfa, Lattice(-1, 1, 32))
        assert 0 <= Fraction(bound) - Fraction(pfa) < 1e-9


def test_upgraded_sensors_have_the_higher_roc():
    net = SMALL["ratio that turns"][0]
    fine = Sensors.of(net, tuple(map(Energies(net).law, (0, 1))), 0.1, 1, 0.01).profiles
    assert (np.diff(fine.log_ratio) < -1e-3).any()
    for sensor, atoms in enumerate(fine.upgraded(8)):
        np.testing.assert_allclose(atoms.sum(axis=0), 1, rtol=1e-6)
        real = np.cumsum(cell_masses(net, sensor)[:, ::-1], axis=1)
        above = np.interp(real[0], *np.cumsum(atoms[::-1], axis=0).T) - real[1]
        assert -1e-6 < above.min() < above.max() < 0.01


def test_a_search_that_is_stopped_leaves_a_valid_bound(monkeypatch):
    net, budget, pfa, _ = SMALL["choice of bits"]
    best, bounds = best_design(net, budget, pfa), []
    for ticks in (0, 1, 3, 10, 30):
        clock = itertools.count()
        monkeypatch.setattr(branching.Search, "_expired", lambda _, c=clock, t=ticks: next(c) >= t)
        design = ff.design(net, budget, pfa, gap=0.002, time_limit=None, threads=1)
        assert design.power.sum() <= budget
        bounds.append((design.budget_bound, design.status))
    assert bounds[0] == (design.pd_bound, "time_limit")
    assert bounds == sorted(bounds, reverse=True)
    assert best <= bounds[-1][0] < bounds[1][0]


def test_the_memory_limit_ends_the_bounds_search(monkeypatch):
    monkeypatch.setattr(branching, "MEMORY_LIMIT", 1)
    net, budget, pfa, _ = SMALL["two"]
    assert ff.design(net, budget, pfa, gap=1e-3, time_limit=None).status == "memory_limit"


def test_no_design_reaches_a_pd_under_the_least_power_bound():
    net, _, pfa, _ = SMALL["choice of bits"]
    design = ff.design(net, pd=0.52, pfa=pfa, cells="free", time_limit=None, threads=1)
    assert design.performance.pd >= 0.52
    assert 0.85 * design.power.sum() < design.least_power_bound <= design.power.sum()
    assert best_design(net, design.least_power_bound * (1 - 1e-9), pfa) < 0.52


def test_native_code_sees_no_bad_shape():
    relaxation = relaxation_of(network([1.0, 0.7]), 6.5, 0.1)
    root, order = relaxation.everything(), np.arange(2, dtype=np.int32)
    for bad in [
        (order * 0, root.ranges, root.boxes),
        (order, root.ranges + 9, root.boxes),
        (order, root.ranges, root.boxes + 999),
        (order, root.ranges[:1], root.boxes),
    ]:
        with pytest.raises(ValueError, match="do not fit"):
            relaxation.programme.relax(6.5, 8, *bad, lambda: False)
    with pytest.raises(ValueError, match="edges for each sensor"):
        ascend(
            Lattice(-1, 1, 32), np.ones((1, 4)), np.ones((1, 2, 4)), [0], [0], [2], [1], 0.1, 0, 1
        )
