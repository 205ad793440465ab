"""The sensors, what they measure and the channels they report over."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.model import checks
from fastfuse.model.checks import Floats, InputError
from fastfuse.model.record import Record
from fastfuse.model.seeds import Rng, generator

MAX_SAMPLES = 10**9
MAX_SNR_DB = 120.0


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Network(Record):
    """M energy-detecting sensors. A per-sensor argument is a scalar or has length M.

    Args:
        noise_var: σ², the noise power of one sample (linear).
        snr: ξ, the per-sample SNR (linear). Only H1 and some rules need it.
        samples: N, the samples in one energy.
        gain: h, the amplitude gain of the reporting channel. Only allocation needs it.
        channel_noise: ζ, the noise variance of that channel.
        complex_samples: Whether a sample is complex, with σ² its total noise power.
        snr_db: ξ in dB, in place of `snr`.
        sensors: M. Needed only where every other argument is a scalar.

    >>> Network(noise_var=[0.1, 0.2], snr_db=-10).snr
    array([0.1, 0.1])
    """

    sensors: int
    noise_var: Floats
    snr: Floats | None
    samples: int
    gain: Floats | None
    channel_noise: Floats | None
    complex_samples: bool

    def __init__(
        self,
        noise_var: ArrayLike,
        snr: ArrayLike | None = None,
        samples: int = 10,
        gain: ArrayLike | None = None,
        channel_noise: ArrayLike | None = None,
        complex_samples: bool = False,
        *,
        snr_db: ArrayLike | None = None,
        sensors: int | None = None,
    ) -> None:
        if snr is not None and snr_db is not None:
            raise InputError("give snr or snr_db, not both")
        if not isinstance(complex_samples, bool | np.bool_):
            raise InputError(
                f"complex_samples must be true or false; got {checks.show(complex_samples)}"
            )
        given = {"noise_var": checks.positive("noise_var", noise_var)}
        if snr is not None:
            given["snr"] = checks.bounded("snr", snr, 0, from_db(MAX_SNR_DB))
        if snr_db is not None:
            given["snr_db"] = checks.bounded("snr_db", snr_db, -np.inf, MAX_SNR_DB)
        if gain is not None:
            given["gain"] = checks.bounded("gain", gain, 0, checks.MAX_SCALE)
        if channel_noise is not None:
            given["channel_noise"] = checks.positive("channel_noise", channel_noise)
        if sensors is None:
            sensors = next((values.size for values in given.values() if values.ndim), 1)
        sensors = checks.whole("sensors", sensors, 1, checks.MAX_SENSORS)
        columns = {name: checks.per_sensor(name, v, sensors) for name, v in given.items()}
        if snr_db is not None:
            columns["snr"] = np.array([from_db(level) for level in columns["snr_db"].tolist()])
        self._set(
            sensors=sensors,
            samples=checks.whole("samples", samples, 1, MAX_SAMPLES),
            complex_samples=complex_samples,
            **{name: columns.get(name) for name in ("noise_var", "snr", "gain", "channel_noise")},
        )

    @classmethod
    def random(
        cls,
        sensors: int,
        snr_db: float = -8.5,
        samples: int = 10,
        rng: Rng = None,
        *,
        complex_samples: bool = False,
    ) -> Self:
        """Draw a network in the paper's set-up: signal amplitude 0.1 and ζ = 0.1.

        The SNRs are log-uniform over 10 dB, scaled so that their linear mean is `snr_db`.
        The gains are Rayleigh with unit mean square.
        """
        sensors = checks.whole("sensors", sensors, 1, checks.MAX_SENSORS)
        mean = from_db(checks.number("snr_db", snr_db, -200, MAX_SNR_DB - 10))
        source = generator(rng)
        spread = np.array([10**u for u in source.random(sensors).tolist()])
        snr = spread * (mean / spread.mean())
        gain = source.rayleigh(np.sqrt(0.5), sensors)
        return cls(0.1**2 / snr, snr, samples, gain, 0.1, complex_samples)

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        arguments = self._items()
        for name in changes:
            checks.choice("Network argument", name, [*arguments, "snr_db"])
        if "snr_db" in changes:
            arguments["snr"] = None
        return type(self)(**(arguments | changes))

    @property
    def snr_db(self) -> Floats | None:
        """ξ in dB."""
        with np.errstate(divide="ignore"):
            return None if self.snr is None else 10 * np.log10(self.snr)

    def __len__(self) -> int:
        return self.sensors


def from_db(level: float) -> float:
    """A power ratio from decibels. Scalar: NumPy's array power rounds differently by CPU."""
    return float(10 ** (level / 10))


def check_network(net: object) -> None:
    """Refuse anything but a `Network`."""
    if not isinstance(net, Network):
        raise InputError(f"net must be a Network; got {checks.show(net)}")


def real_form(net: Network) -> tuple[int, Floats]:
    """The real degrees of freedom of an energy, and the noise variance of each."""
    parts = 2 if net.complex_samples else 1
    return net.samples * parts, net.noise_var / parts


def with_degrees(net: Network, degrees: float) -> Network:
    """White noise whose energies have the same means, and so many real degrees of freedom.

    They need not be whole. Only the exact engine and the rules can take such a network.
    """
    white = net.replace(noise_var=net.noise_var * net.samples / degrees, complex_samples=False)
    white._set(samples=degrees)
    return white


def known_snr(net: Network, purpose: str) -> Floats:
    """The SNRs, or an error that says what needs them."""
    if net.snr is None:
        raise InputError(f"{purpose} needs the sensors' SNR; give the network snr or snr_db")
    return net.snr
