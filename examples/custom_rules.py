"""Two fusion rules of your own, simulated at native speed."""

from collections.abc import Callable

import numpy as np

import fastfuse as ff


def maximum(reports: np.ndarray) -> float:
    """The loudest sensor decides."""
    return reports.max()


def votes(levels: np.ndarray) -> Callable[[np.ndarray], int]:
    """Count the sensors above their own level. A threshold of k − 0.5 is k-out-of-M voting."""

    def count(reports: np.ndarray) -> int:
        total = 0
        for sensor in range(reports.size):
            total += reports[sensor] > levels[sensor]
        return total

    return count


if __name__ == "__main__":
    net = ff.Network(noise_var=0.1, snr_db=-3, sensors=20)
    print("maximum:", ff.simulate(net, maximum, pfa=0.01, rng=1).pd)
    levels = 1.3 * net.samples * net.noise_var
    print("10 of 20:", ff.simulate(net, votes(levels), threshold=9.5, rng=1).pd)
