"""What a careful user would write for fading, unknown noise, links and votes."""

from dataclasses import dataclass

import numba
import numpy as np
from peers import BATCH_BYTES

import fastfuse as ff
from fastfuse.model.fading import GammaGain


@dataclass
class ModelPeers:
    """Each method counts [hypothesis, threshold] over `trials` trials.

    The rule is `optimal`, or a vote of `k`.
    """

    net: ff.Network
    quantizer: object
    thresholds: np.ndarray
    k: int = 0

    def __post_init__(self):
        net, quantizer, fading, noise = self.net, self.quantizer, self.net.fading, self.net.noise
        self.rng = np.random.Generator(np.random.SFC64(1))
        self.weights, self.centers = ff.fusion_weights(net, "optimal", quantizer)
        self.gaussian, self.shared = net.signal == "gaussian", getattr(fading, "shared", False)
        self.shape = float(fading.parameter(10)) if isinstance(fading, GammaGain) else 0.0
        self.rows = fading.gains if isinstance(fading, ff.Ensemble) else np.empty((0, 0))
        self.reach = getattr(noise, "db", 0) * np.log(10) / 10
        self.further = float(getattr(noise, "samples", 0))
        self.step = quantizer.half_range / 4 if isinstance(quantizer, ff.UniformQuantizer) else 0.0
        self.edges = self.levels = np.empty((0, 0))
        if isinstance(quantizer, ff.ThresholdQuantizer):
            self.edges, self.levels = np.array(quantizer.edges), np.array(quantizer.levels)
        self.flip, self.loss = net.bit_error[0], net.loss[0]

    def _energies(self, hypothesis, size):
        """In units of the nominal noise power."""
        rng, n, snr, power = self.rng, self.net.samples, self.net.snr, 1.0
        if self.reach:
            power = np.exp(rng.uniform(-self.reach, self.reach, size))
        if hypothesis and self.shape:
            draws = (size[0], 1) if self.shared else size
            snr = snr / self.shape * rng.standard_gamma(self.shape, draws)
        if hypothesis and self.rows.size:
            snr = snr * self.rows[rng.integers(len(self.rows), size=size[0])]
        if hypothesis and not self.gaussian:
            t = rng.noncentral_chisquare(n, n * snr / power, size)
        else:
            t, power = rng.chisquare(n, size), power + snr if hypothesis else power
        if np.ndim(power):
            t *= power
        if self.further:
            t *= self.further / rng.chisquare(self.further, size)
        return t

    def _fused(self, t):
        rng = self.rng
        t *= self.net.noise_var
        if self.step:
            t = (np.minimum(np.floor(t / self.step), 7) + 0.5) * self.step
        if self.edges.size:
            codes = np.zeros(t.shape, np.uint8)
            for edge in self.edges.T:
                codes += t > edge
            for bit in range(3):
                codes ^= (rng.random(t.shape, np.float32) < self.flip).view(np.uint8) << bit
            t = self.levels[np.arange(t.shape[1]), codes]
        t -= self.centers
        t *= t
        if self.loss:
            t *= rng.random(t.shape, np.float32) >= self.loss
        return t @ self.weights

    def numpy(self, trials):
        sensors, levels = self.net.sensors, self.thresholds
        batch, counts = BATCH_BYTES // (8 * sensors), np.zeros((2, levels.size + 1), int)
        for start in range(0, trials, batch):
            for hypothesis in (0, 1):
                t = self._energies(hypothesis, (min(batch, trials - start), sensors))
                if self.k and levels.size == 1:
                    bins = np.count_nonzero(t > self.net.samples * levels[0], axis=1) >= self.k
                else:
                    s = np.sort(t)[:, -self.k] / self.net.samples if self.k else self._fused(t)
                    bins = np.searchsorted(levels, s)
                counts[hypothesis] += np.bincount(bins, minlength=levels.size + 1)
        return trials - np.cumsum(counts, axis=1)[:, :-1]

    def numba(self, trials):
        net = self.net
        counts = _loop(
            self.rng,
            trials,
            (net.noise_var, net.snr, float(net.samples), self.gaussian),
            (self.shape, self.shared, self.rows, self.reach, self.further),
            (self.step, self.edges, self.levels, self.flip, self.loss),
            (self.weights, self.centers, self.k, self.thresholds),
        )
        return trials - np.cumsum(counts, axis=1)[:, :-1]


@numba.njit(fastmath=True)
def _loop(rng, trials, signal, channel, reporting, rule):
    noise_var, snr, n, gaussian = signal
    shape, shared, rows, reach, further = channel
    step, edges, levels, flip, loss = reporting
    weights, centers, k, thresholds = rule
    counts, passed = np.zeros((2, thresholds.size + 1), np.int64), np.empty(snr.size)
    for h in range(2):
        for _ in range(trials):
            total, gain = 0.0, rng.standard_gamma(shape) / shape if h and shared else 1.0
            row = int(rng.random() * len(rows)) if h and rows.size else 0
            for i in range(snr.size):
                if h and shape and not shared:
                    gain = rng.standard_gamma(shape) / shape
                elif h and rows.size:
                    gain = rows[row, i]
                power = np.exp(reach * (2 * rng.random() - 1)) if reach else 1.0
                if h and not gaussian:
                    t = power * rng.noncentral_chisquare(n, n * snr[i] * gain / power)
                else:
                    t = (power + h * snr[i] * gain) * rng.chisquare(n)
                if further:
                    t *= further / rng.chisquare(further)
                if k:
                    passed[i] = t / n
                    total += passed[i] > thresholds[0]
                    continue
                t *= noise_var[i]
                if step:
                    t = (min(int(t / step), 7) + 0.5) * step
                elif edges.size:
                    code = 0
                    for j in range(7):
                        code += t > edges[i, j]
                    for bit in range(3):
                        code ^= (rng.random() < flip) << bit
                    t = levels[i, code]
                if not (loss and rng.random() < loss):
                    total += weights[i] * (t - centers[i]) ** 2
            if k and thresholds.size > 1:
                counts[h, np.searchsorted(thresholds, np.partition(passed, -k)[-k])] += 1
            else:
                counts[h, int(total >= k if k else total > thresholds[0])] += 1
    return counts
