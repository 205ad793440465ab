"""The kernels inside your own Numba code."""

import numba
import numpy as np

import fastfuse as ff


@numba.njit
def first_alarm(x: np.ndarray, weights: np.ndarray, centers: np.ndarray, threshold: float) -> int:
    """The first trial of x[trial, sensor, sample] whose 3-bit reports pass the threshold, or −1."""
    for trial in range(x.shape[0]):
        reports = ff.quantize(ff.energy(x[trial]), 3, 1.5)
        if ff.fuse(reports, weights, centers) > threshold:
            return trial
    return -1


if __name__ == "__main__":
    net, quantizer = ff.Network(noise_var=0.1, snr=1, sensors=8), ff.UniformQuantizer(3, 1.5)
    samples = np.random.default_rng(1).normal(0, 0.1**0.5, (1000, 8, 10))
    samples[700:] += 1
    threshold = ff.analyze(net, "optimal", quantizer, pfa=1e-6).threshold
    print(first_alarm(samples, *ff.fusion_weights(net, "optimal", quantizer), threshold))
