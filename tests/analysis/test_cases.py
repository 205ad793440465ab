"""Many rows or gains in one batch, and the lone sensor whose ratio is not monotone."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import fastfuse as ff
from fastfuse.analysis import enumeration
from fastfuse.laws import cases

RNG = np.random.default_rng(3)
GAINS = np.vstack(
    [RNG.exponential(size=(9, 14)), np.zeros(14), np.full(14, 300), np.full(14, 1e-4)]
)
NOISE_VAR = RNG.uniform(0.5, 2, 14)
DETECTORS = {
    "chi squares": (4, "linear", None, {}),
    "squares": (4, "optimal", None, {"loss": 0.1}),
    "own fading": (3, "linear", None, {"fading": ff.Nakagami([1, 2, 3])}),
    "unknown noise": (3, "linear", None, {"noise": ff.EstimatedNoise([9, 20, 20])}),
    "additive": (3, "linear", ff.AdditiveNoise(2, 20), {}),
    "lattice": (5, "linear-equal", ff.UniformQuantizer(3, 20), {"bit_error": 0.01}),
    "halves": (7, "linear", ff.UniformQuantizer(2, 15), {"loss": 0.2}),
    "many atoms": (14, "linear", ff.UniformQuantizer(3, 20), {}),
    "many codes": (3, "linear", ff.UniformQuantizer(12, 40), {}),
    "edges": (3, "linear-equal", ff.ThresholdQuantizer([[9], [], [8, 14, 30]]), {}),
    "vote": (5, "majority", None, {"bit_error": 0.001, "loss": 0.1}),
    "lone": (1, "optimal", None, {}),
}


@pytest.mark.filterwarnings("ignore::fastfuse.FastfuseWarning")
@pytest.mark.parametrize("name", DETECTORS)
def test_each_row_of_a_map_has_the_rates_of_that_row_alone(monkeypatch, name):
    """A row alone is a steady gain, and `assumed` keeps the weights of the whole ensemble."""
    monkeypatch.setattr(cases.Cases, "at_once", lambda system: 5)
    monkeypatch.setattr(enumeration, "_MASSES_AT_ONCE", 100)
    sensors, rule, quantizer, model = DETECTORS[name]
    own = [model["fading"]] if "fading" in model else []

    def network(rows):
        faded = model | {"fading": [*own, ff.Ensemble(rows[:, :sensors])]}
        return ff.Network(NOISE_VAR[:sensors], 0.7, **faded)

    net = network(GAINS)
    table = ff.coverage(net, rule, quantizer, [0.2, 0.01])
    for row, gains in enumerate(GAINS):
        both = slice(2 * row, 2 * row + 2)
        asked = {"threshold": table["threshold"][both], "assumed": net, "rtol": 0.005}
        alone = ff.analyze(network(gains[None]), rule, quantizer, **asked)
        for rate in ("pd", "pmiss"):
            low, high = getattr(alone, f"{rate}_interval")
            assert np.all(
                (table[f"{rate}_low"][both] <= high) & (low <= table[f"{rate}_high"][both])
            )
            np.testing.assert_allclose(table[rate][both], getattr(alone, rate), 0.01, 1e-12)
    mean = ff.analyze(net, rule, quantizer, threshold=table["threshold"][:2]).pd
    np.testing.assert_allclose(mean, table["pd"].reshape(-1, 2).mean(axis=0), 1e-3)


def test_a_map_under_a_common_gain_has_its_closed_form():
    """Equal Gaussian signals add up to a scaled χ², which SciPy averages over the gain."""
    rows = np.geomspace(0.01, 100, 9)[:, None] * np.ones(3)
    fading = ff.Ensemble(rows), ff.Rayleigh(shared=True)
    table = ff.coverage(
        ff.Network(1, 1, 4, signal="gaussian", fading=fading), "linear-equal", pfa=0.01
    )
    level = stats.chi2.isf(0.01, 12)
    for snr, low, high in zip(rows[:, 0], table["pd_low"], table["pd_high"], strict=True):
        pd, _ = integrate.quad(
            lambda g, snr=snr: np.exp(-g) * stats.chi2.sf(level / (1 + snr * g), 12),
            0,
            60,
            points=[0.1, 1],
        )
        assert low <= pd <= high <= 1.02 * low


@pytest.mark.parametrize("pfa", [0.9, 0.3, 0.01, 1e-9])
def test_a_ratio_that_rises_and_falls(pfa):
    """The twin averages SciPy's laws over the noise, and finds where the ratio passes."""
    reach, dof, snr = np.log(10) / 10 * 3, 60, 0.5
    net = ff.Network(1, snr, dof, sensors=1, noise=ff.UncertainNoise(3))
    result = ff.analyze(net, "lrt", pfa=pfa)
    nodes, weights = np.polynomial.legendre.leggauss(100)
    power = np.exp(reach * nodes)[:, None]
    null, signal = stats.chi2(dof, scale=power), stats.ncx2(dof, dof * snr / power, scale=power)

    def excess(x):
        return np.log(weights @ signal.pdf(x) / (weights @ null.pdf(x))) - result.threshold

    x = np.geomspace(3, 600, 400)
    above = excess(x) > 0
    turns = np.flatnonzero(np.diff(above))
    roots = np.array([optimize.brentq(lambda x: excess(x)[0], *x[[i, i + 1]]) for i in turns])
    signs = np.where(above[turns], -1, 1)
    for rate, law in (("pfa", null), ("pd", signal)):
        expected = above[0] + weights / 2 @ law.sf(roots) @ signs
        low, high = getattr(result, f"{rate}_interval")
        assert low <= expected <= high <= low * (1 + 1e-4)
    assert result.pfa == pytest.approx(pfa, rel=1e-7)


def missed_at(gains, snr, dof, threshold):
    """The miss probability of one sensor with a Gaussian signal, at each gain."""
    return stats.chi2.cdf(threshold / (1 + snr * gains), dof)


def test_a_narrow_mode_of_a_shared_gain_is_not_passed_over():
    masses, edges = np.array([0.001, 0, 0.05, 0, 0.949]), np.array([1, 1.01, 300, 303, 1e4, 2e4])
    histogram = stats.rv_histogram((masses, edges / 1e4), density=False)()
    net = ff.Network(
        1, 3, 100, sensors=4, signal="gaussian", fading=ff.Fading(histogram, shared=True)
    )
    result = ff.analyze(net, "linear-equal", pfa=0.01)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    gains = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2) / 1e4
    expected = masses @ missed_at(gains, 3, 400, stats.chi2.isf(0.01, 400)) @ weights / 2
    low, high = result.pmiss_interval
    assert low <= expected <= high <= 1.02 * low


def test_shared_atoms_keep_the_ends_of_a_shared_density():
    """Only the few least products are missed, since the law of S is so narrow."""
    atoms, dof, snr = np.linspace(1, 1.05, 50), 10**8, 1000
    listed = stats.rv_discrete(values=(atoms, np.full(50, 0.02)))()
    fading = [ff.Fading(own, shared=True) for own in (stats.uniform(0.5, 1), listed)]
    net = ff.Network(1, snr, dof // 100, sensors=100, signal="gaussian", fading=fading)
    threshold = dof * (1 + snr * 0.5008)
    result = ff.analyze(net, "linear-equal", threshold=threshold)
    gains = 0.5 + 0.004 * (np.arange(4000) + 0.5) / 4000
    expected = 0.004 * missed_at(np.outer(atoms, gains), snr, dof, threshold).mean()
    low, high = result.pmiss_interval
    assert low <= expected <= high <= 1.02 * low
