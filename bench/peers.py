"""What a careful user would write without fastfuse: the `optimal` rule at one threshold."""

import numba
import numpy as np

import fastfuse as ff
from fastfuse._ext.sampler import alias_table
from fastfuse.laws.compile import compile_system
from fastfuse.simulation.tables import tabled_sums

try:
    import mkl_random
except ImportError:
    mkl_random = None

BATCH_BYTES = 1 << 17  # temporaries that stay in the cache


class Peers:
    """Each method counts false alarms and detections over `trials` trials."""

    def __init__(self, net, quantizer, threshold):
        self.net, self.quantizer, self.threshold = net, quantizer, threshold
        self.weights, self.centers = ff.fusion_weights(net, "optimal", quantizer)
        self.step = 2 * quantizer.half_range / 2**quantizer.bits if quantizer else 0.0
        self.top = 2**quantizer.bits - 1 if isinstance(quantizer, ff.UniformQuantizer) else 0
        self.tables = None
        self.rng = np.random.Generator(np.random.SFC64(1))

    def _count(self, t, rng):
        if self.top:
            t *= 1 / self.step
            np.minimum(np.floor(t, out=t), self.top, out=t)
            t += 0.5
            t *= self.step
        elif self.step:
            t += rng.uniform(-self.step / 2, self.step / 2, t.shape)
        t -= self.centers
        t *= t
        return np.count_nonzero(t @ self.weights > self.threshold)

    def numpy(self, trials, rng=None):
        """Energies drawn as χ². `rng` may be any object with NumPy's method names."""
        net, rng, counts = self.net, rng or self.rng, np.zeros(2, int)
        batch = max(BATCH_BYTES // (8 * net.sensors), 1)
        for start in range(0, trials, batch):
            shape = (min(batch, trials - start), net.sensors)
            null = rng.chisquare(net.samples, shape)
            signal = rng.noncentral_chisquare(net.samples, net.samples * net.snr, shape)
            counts += [self._count(np.multiply(x, net.noise_var, x), rng) for x in (null, signal)]
        return counts

    def numba(self, trials):
        net = self.net
        arrays = net.noise_var, net.samples * net.snr, self.weights, self.centers
        scalars = float(net.samples), self.step, self.top, self.threshold
        return _loop(self.rng, trials, *arrays, *scalars)

    def mkl(self, trials):
        """`numpy`, with Intel's generators."""
        return self.numpy(trials, mkl_random.MKLRandomState(1, "SFMT19937"))

    def numba_tables(self, trials):
        """The method without the kernels: a Numba loop over alias tables of three sensors."""
        if self.tables is None:
            system, self.tables = compile_system(self.net, "optimal", self.quantizer), []
            for hypothesis in (0, 1):
                laws = tabled_sums(system, hypothesis)[0]
                parts = [alias_table(p / p.sum(), outcomes) for p, outcomes in laws]
                self.tables.append((np.cumsum([0, *map(len, parts)]), np.concatenate(parts)))
        return np.array([_table_loop(self.rng, trials, *t, self.threshold) for t in self.tables])

    def waveform(self, trials):
        """Every sample drawn, in float32."""
        net, counts = self.net, np.zeros(2, int)
        batch = max(4 * BATCH_BYTES // (4 * net.sensors * net.samples), 1)
        x = np.empty((batch, net.sensors, net.samples), np.float32)
        signal = np.repeat(np.sqrt(net.snr), net.samples).astype(np.float32).reshape(x.shape[1:])
        for start in range(0, trials, batch):
            part = x[: trials - start]
            for hypothesis in (0, 1):
                self.rng.standard_normal(dtype=np.float32, out=part)
                if hypothesis:
                    part += signal
                t = np.einsum("ijk,ijk->ij", part, part) * net.noise_var
                counts[hypothesis] += self._count(t, self.rng)
        return counts


@numba.njit(fastmath=True)
def _loop(rng, trials, noise_var, noncentrality, weights, centers, dof, step, top, threshold):
    counts = np.zeros(2, np.int64)
    for hypothesis in range(2):
        for _ in range(trials):
            total = 0.0
            for i in range(weights.size):
                if hypothesis:
                    t = noise_var[i] * rng.noncentral_chisquare(dof, noncentrality[i])
                else:
                    t = noise_var[i] * rng.chisquare(dof)
                if top:
                    t = (min(int(t / step), top) + 0.5) * step
                elif step:
                    t += (rng.random() - 0.5) * step
                total += weights[i] * (t - centers[i]) ** 2
            counts[hypothesis] += total > threshold
    return counts


@numba.njit(fastmath=True)
def _table_loop(rng, trials, start, slots, threshold):
    count = 0
    for _ in range(trials):
        total = 0.0
        for table in range(start.size - 1):
            u = rng.random() * (start[table + 1] - start[table])
            slot = np.uintp(start[table] + int(u))
            total += slots[slot, np.uintp(1 + (u - int(u) >= slots[slot, 0]))]
        count += total > threshold
    return count


@numba.njit(fastmath=True)
def loudest(rng, trials, noise_var, noncentrality, dof, threshold):
    """The maximum rule, as a user would write it by hand."""
    counts = np.zeros(2, np.int64)
    for _ in range(trials):
        null = signal = 0.0
        for i in range(noise_var.size):
            null = max(null, noise_var[i] * rng.chisquare(dof))
            signal = max(signal, noise_var[i] * rng.noncentral_chisquare(dof, noncentrality[i]))
        counts[0] += null > threshold
        counts[1] += signal > threshold
    return counts
