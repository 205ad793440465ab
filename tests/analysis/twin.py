"""Small quantized networks, enumerated from SciPy's laws with every pattern of flips and losses."""

import itertools
from functools import reduce

import naive
import numpy as np
from scipy import stats

import fastfuse as ff


def energy(net, hypothesis, sensor, gain=1.0):
    n, unit = naive.real(net)
    snr = hypothesis * net.snr[sensor] * gain
    if net.signal == "gaussian" or snr == 0:
        return stats.chi2(n, scale=unit[sensor] * (1 + snr))
    return stats.ncx2(n, n * snr, scale=unit[sensor])


def arriving(net, hypothesis, sensor, edges, gain=1.0):
    """The probability of each code after its flips."""
    bounds = np.r_[-np.inf, edges, np.inf]
    sent = naive.between(energy(net, hypothesis, sensor, gain), bounds[:-1], bounds[1:])
    error, bits, got = net.bit_error[sensor], len(edges).bit_length(), np.zeros(sent.size)
    for code, pattern in itertools.product(range(sent.size), range(2**bits)):
        flips = pattern.bit_count()
        got[min(code ^ pattern, len(edges))] += (
            sent[code] * error**flips * (1 - error) ** (bits - flips)
        )
    return got


def law(net, rule, edges, levels, assumed=None, gains=None):
    """Every value of S, and its probability under H0 and H1."""
    believed, parts = assumed or net, []
    w, b = (None, None) if rule == "lrt" else naive.weights(believed, rule, 0)
    for i, (own, level) in enumerate(zip(edges, levels, strict=True)):
        if w is None:
            value = np.log(arriving(believed, 1, i, own) / arriving(believed, 0, i, own))
        else:
            value = w[i] * (level if b is None else (level - b[i]) ** 2)
        gain = 1.0 if gains is None else gains[i]
        masses = [arriving(net, h, i, own, gain) * (1 - net.loss[i]) for h in (0, 1)]
        part = np.array([np.r_[value, 0], *(np.r_[mass, net.loss[i]] for mass in masses)])
        parts.append(part[:, : value.size + (net.loss[i] > 0)])
    rows = np.add, np.multiply, np.multiply
    return [reduce(op.outer, [part[k] for part in parts]).ravel() for k, op in enumerate(rows)]


def rates(values, null, signal, result):
    """The pfa, pd and pmiss of the tests in a result."""
    found, size = [], np.abs(values).max()
    for threshold, tie in np.broadcast(result.threshold, result.tie):
        above = values > threshold + 2e-13 * abs(threshold)
        under = values[~above].max(initial=-np.inf)
        fires = above + tie * (~above & (values >= under - 1e-13 * size))
        found.append([null @ fires, signal @ fires, signal @ (1 - fires)])
    return np.transpose(found)


def random_case(seed):
    """A network, a rule, edges and levels: plain, identical, nearly so, or with one dominant."""
    rng = np.random.default_rng(seed)
    sensors, samples = int(rng.integers(2, 8)), int(rng.choice([1, 2, 10, 200]))
    spread = [1, 0, 1e-7, 1][seed % 4]
    noise, snr = 10 ** (spread * rng.uniform(-0.7, 0.7, (2, sensors)))
    snr *= 2 / np.sqrt(samples)
    snr[0] *= 1 if seed % 4 < 3 else 8
    net = ff.Network(
        noise,
        snr,
        samples,
        complex_samples=bool(rng.integers(2)),
        signal=str(rng.choice(["fixed", "gaussian"])),
        bit_error=rng.choice([0, 0, 1e-4, 0.2]),
        loss=rng.choice([0, 0, 0.3]),
    )
    rarest, count = rng.choice([0.1, 1e-3, 1e-9]), int(rng.choice([1, 2, 4, 5]))
    chances = np.geomspace(rarest, 0.6, count)[::-1]
    edges = [energy(net, 0, i).isf(chances) for i in range(sensors)]
    levels = [np.r_[own[0] / 2, 1.1 * own] for own in edges]
    return net, str(rng.choice(ff.RULES)), edges, levels
