"""Twins of the product, written straight from the formulas with NumPy and SciPy."""

import json
from functools import reduce
from pathlib import Path

import numpy as np
from scipy import special, stats

import fastfuse as ff

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())
NETWORKS = {name: ff.Network(**values) for name, values in REFERENCE["networks"].items()}
WEIGHTED_RULES = [rule for rule in ff.RULES if rule != "lrt"]


def real(net):
    return (
        (2 * net.samples, net.noise_var / 2)
        if net.complex_samples
        else (net.samples, net.noise_var)
    )


def step(net, quantizer):
    return np.zeros(len(net)) + (2 * quantizer.half_range / 2.0**quantizer.bits if quantizer else 0)


def weights(net, rule, q):
    (n, s), xi = real(net), net.snr
    r = q / (2 * n * s**2)
    w = {
        "optimal": xi / (n * s**2 * (1 + 2 * xi + r) * (1 + r)),
        "weighted": 1 / (2 * n * s**2 * (1 + r) ** 2),
        "equal": np.ones_like(r),
        "linear": xi / (n * s * (1 + 2 * xi + r)),
        "linear-weighted": 1 / (2 * n * s * (1 + r)),
        "linear-equal": np.ones_like(r),
        "linear-printed": xi / (2 * s * (1 + 2 * xi + q / (n * s))),
    }[rule]
    return w, None if rule.startswith("linear") else n * s / 2 - q / (4 * s)


def beta(net, rule, q, pfa, heard=True):
    """The paper's β, for noise variances `q` whose last axis runs over the sensors."""
    (n, s), (w, b) = real(net), weights(net, rule, q)
    means, variances = [], []
    for xi in (0, net.snr):
        m, v = n * s * (1 + xi), 2 * n * s**2 * (1 + 2 * xi) + q
        d = None if b is None else m - b
        means.append(w * m if b is None else w * (d**2 + v))
        variances.append(w**2 * v if b is None else w**2 * v * (4 * d**2 + 2 * v))
    shift, v0, v1 = (np.sum(x * heard, axis=-1) for x in (means[1] - means[0], *variances))
    return (stats.norm.isf(pfa) * np.sqrt(v0) - shift) / np.sqrt(v1)


def law(net, hypothesis, sensor=slice(None)):
    n, s = real(net)
    return (
        stats.ncx2(n, n * net.snr[sensor], scale=s[sensor])
        if hypothesis
        else stats.chi2(n, scale=s[sensor])
    )


def between(distribution, low, high):
    upper = low > distribution.mean()
    return np.where(
        upper,
        distribution.sf(low) - distribution.sf(high),
        distribution.cdf(high) - distribution.cdf(low),
    )


def digitize(t, bits, half_range, low=0.0):
    with np.errstate(over="ignore"):
        position = (np.asarray(t, float) - low) / (2 * half_range / 2.0**bits)
    return np.clip(np.floor(position), 0, 2.0**bits - 1)


def quantize(t, bits, half_range, low=0.0):
    return low + (digitize(t, bits, half_range, low) + 0.5) * (2 * half_range / 2.0**bits)


def statistic(net, rule, quantizer, energies, rng=None):
    """S for each row of energies."""
    delta, heard = step(net, quantizer), True
    report = energies
    if isinstance(quantizer, ff.AdditiveNoise):
        report = energies + delta * rng.uniform(-0.5, 0.5, energies.shape)
    low, high = report - delta / 2, report + delta / 2
    if isinstance(quantizer, ff.UniformQuantizer):
        code, report = digitize(energies, **vars(quantizer)), quantize(energies, **vars(quantizer))
        low = np.where(code == 0, -np.inf, report - delta / 2)
        high = np.where(code == 2**quantizer.bits - 1, np.inf, report + delta / 2)
        heard = quantizer.bits > 0
    if rule != "lrt":
        w, b = weights(net, rule, delta**2 / 12)
        terms = w * report if b is None else w * (report - b) ** 2
    elif quantizer is None:
        terms = law(net, 1).logpdf(report) - law(net, 0).logpdf(report)
    else:
        terms = np.log(between(law(net, 1), low, high) / between(law(net, 0), low, high))
    return np.sum(terms * heard, axis=-1)


def draw(net, rule, quantizer, hypothesis, trials, rng):
    energies = law(net, hypothesis).rvs((trials, len(net)), random_state=rng)
    return statistic(net, rule, quantizer, energies, rng)


def enumerate_codes(net, rule, quantizer):
    """Every value of S with a real quantizer, and its probability under H0 and H1."""
    bits, low, delta = np.broadcast_arrays(quantizer.bits, quantizer.low, step(net, quantizer))
    w, b = (None, None) if rule == "lrt" else weights(net, rule, delta**2 / 12)
    parts = []
    for i in np.flatnonzero(bits):
        edges = low[i] + delta[i] * np.arange(2 ** bits[i] + 1.0)
        level = edges[:-1] + delta[i] / 2
        edges[[0, -1]] = -np.inf, np.inf
        p0, p1 = (between(law(net, h, i), edges[:-1], edges[1:]) for h in (0, 1))
        value = (
            np.log(p1 / p0) if w is None else w[i] * (level if b is None else (level - b[i]) ** 2)
        )
        parts.append((value, p0, p1))
    values, p0, p1 = zip(*parts, strict=True)
    return [
        reduce(op.outer, x).ravel()
        for op, x in ((np.add, values), (np.multiply, p0), (np.multiply, p1))
    ]


def log_tails(dof, noncentrality, x):
    """ln P(X ≤ x) and ln P(X > x) of a noncentral χ², also where SciPy's underflow.

    X is a Poisson mixture of gamma laws. With t(b) = (x/2)^b·exp(−x/2)/Γ(b + 1), the lower tail of
    shape a is t(a) + t(a + 1) + ..., and the upper one is t(a − 1) + t(a − 2) + ..., which for an
    odd `dof` ends in the two tails of a normal.
    """
    if not 0 < x < np.inf:
        return (-np.inf, 0.0) if x <= 0 else (0.0, -np.inf)
    peak = max(x, dof + noncentrality) / 2
    shapes = dof % 2 / 2 + np.arange(int(peak + 12 * np.sqrt(peak) + 40))  # the rest is under 1e-30
    terms = shapes * np.log(x / 2) - x / 2 - special.gammaln(shapes + 1)
    normal = np.log(2) + special.log_ndtr(-np.sqrt(x)) if dof % 2 else -np.inf
    lower = np.logaddexp.accumulate(terms[::-1])[::-1][dof // 2 :]
    upper = np.logaddexp.accumulate(np.r_[normal, terms[:-1]])[dof // 2 :]
    j, mean = np.arange(lower.size), noncentrality / 2
    poisson = special.xlogy(j, mean) - mean - special.gammaln(j + 1)
    lower, upper = (np.logaddexp.reduce(poisson + tail) for tail in (lower, upper))
    rest = np.log1p(-np.exp(min(lower, upper)))
    return (lower, rest) if lower < upper else (rest, upper)


def log_cells(dof, noncentrality, edges):
    """The logarithm of the probability of each cell of a noncentral χ²."""
    lower, upper = np.transpose([log_tails(dof, noncentrality, x) for x in edges]).reshape(2, -1)
    lower, upper = np.r_[-np.inf, lower, 0], np.r_[0, upper, -np.inf]
    whole, part = np.where(upper[:-1] < lower[1:], [upper[:-1], upper[1:]], [lower[1:], lower[:-1]])
    with np.errstate(invalid="ignore"):
        return np.where(part < whole, whole + np.log1p(-np.exp(part - whole)), -np.inf)


def assert_binomial(rate, expected, trials, sigmas=4.5):
    """The measured rates could come from the expected ones; exact, so it holds in the tails."""
    count = np.round(np.asarray(rate) * trials)
    expected = np.clip(expected, 0, 1)
    tail = np.minimum(
        stats.binom.cdf(count, trials, expected), stats.binom.sf(count - 1, trials, expected)
    )
    assert np.all(tail > stats.norm.sf(sigmas)), (rate, expected)
