"""What a reporting channel carries, and what bits cost on it."""

import numpy as np

from fastfuse.model.checks import InputError
from fastfuse.model.network import Network
from fastfuse.numerics.arrays import Floats


class Channels:
    """The channels of a network. Powers and bits have the sensors on their last axis."""

    def __init__(self, net: Network) -> None:
        if net.gain is None or net.channel_noise is None:
            missing = [name for name in ("gain", "channel_noise") if getattr(net, name) is None]
            raise InputError(f"power needs the channels; give the network {' and '.join(missing)}")
        self._square, self._noise = net.gain * net.gain, net.channel_noise
        # The power that gives a channel an SNR of 1. It is infinite without gain.
        self.price = self._power(np.ones(1))

    def _power(self, snr: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return snr * self._noise / self._square

    def capacity(self, power: Floats) -> Floats:
        """L = ½·log₂(1 + p·h²/ζ)."""
        return 0.5 * np.log2(1 + power * self._square / self._noise)

    def costs(self, max_bits: int) -> Floats:
        """The power that 0 to `max_bits` bits need, a row for each sensor."""
        bits = np.arange(1.0, max_bits + 1)[:, None]
        power = self._power(4**bits - 1)
        with np.errstate(invalid="ignore"):
            while (short := self.capacity(power) < bits).any():  # by rounding
                power[short] = np.nextafter(power[short], np.inf)
        table = np.zeros((self.price.size, max_bits + 1))
        table[:, 1:] = power.T
        return table
