"""The sensors, what they measure and the channels they report over."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.fading import Gain, RowGain, check_rows
from fastfuse.model.noise import Noise
from fastfuse.model.record import Record
from fastfuse.model.seeds import Rng, generator
from fastfuse.numerics.arrays import Floats

MAX_SAMPLES = 10**9
MAX_SNR_DB = 120.0
SIGNALS = ["fixed", "gaussian"]
SIZES = ("sensors", "samples", "complex_samples")  # which an assumed network shares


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
        signal: "fixed" for an unknown waveform of that power, or "gaussian" for a random one.
        fading: What multiplies ξ in a trial, such as `Rayleigh()`; or several, which multiply.
        noise: `UncertainNoise` or `EstimatedNoise`, where σ² is not known exactly.
        bit_error: The probability that a bit of a code or a vote flips on its way.
        loss: The probability that a report is lost.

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
    signal: str = "fixed"
    fading: Gain | tuple[Gain, ...] | None = None
    noise: Noise | None = None
    bit_error: Floats = 0.0  # type: ignore[assignment]
    loss: Floats = 0.0  # type: ignore[assignment]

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
        signal: str = "fixed",
        fading: Gain | Sequence[Gain] | None = None,
        noise: Noise | None = None,
        bit_error: ArrayLike = 0.0,
        loss: ArrayLike = 0.0,
    ) -> None:
        if snr is not None and snr_db is not None:
            raise InputError("give snr or snr_db, not both")
        factors = _checked_factors(fading)
        if noise is not None and not isinstance(noise, Noise):
            raise InputError(
                f"noise must be an UncertainNoise or an EstimatedNoise; got {checks.show(noise)}. "
                "The noise power is noise_var"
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
        given["bit_error"] = checks.bounded("bit_error", bit_error, 0, 1)
        given["loss"] = checks.bounded("loss", loss, 0, 1)
        parts = [*factors, *filter(None, [noise])]
        if sensors is None:
            counts = [values.size for values in given.values() if values.ndim]
            sensors = [*counts, *(n for part in parts for n in part.sensor_counts().values()), 1][0]
        sensors = checks.whole("sensors", sensors, 1, checks.MAX_SENSORS)
        for part in parts:
            part.check_sensors(sensors)
        if len(listed := [f for f in factors if isinstance(f, RowGain)]) > 1:
            check_rows("fading", math.prod(len(f.rows()) for f in listed), sensors)
        columns = {name: checks.per_sensor(name, v, sensors) for name, v in given.items()}
        if snr_db is not None:
            columns["snr"] = np.array([from_db(level) for level in columns["snr_db"].tolist()])
        self._set(
            sensors=sensors,
            samples=checks.whole("samples", samples, 1, MAX_SAMPLES),
            complex_samples=checks.flag("complex_samples", complex_samples),
            **{name: columns.get(name) for name in ("noise_var", "snr", "gain", "channel_noise")},
            signal=checks.choice("signal", signal, SIGNALS),
            fading=factors if len(factors) > 1 else next(iter(factors), None),
            noise=noise,
            bit_error=columns["bit_error"],
            loss=columns["loss"],
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        clean = np.zeros(state["sensors"])  # for a pickle from before there were links
        self._set(**{"bit_error": clean, "loss": clean} | state)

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
        for name in ("bit_error", "loss"):  # one that all share also suits other sensors
            if not np.ptp(arguments[name]):
                arguments[name] = arguments[name][0]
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


def _checked_factors(fading: object) -> tuple[Gain, ...]:
    factors = () if fading is None else fading if isinstance(fading, list | tuple) else (fading,)
    for factor in factors:
        if not isinstance(factor, Gain):
            raise InputError(
                "fading must be a value such as Rayleigh() or Fading(distribution), or a tuple of "
                f"them; got {checks.show(factor)}"
            )
    return tuple(factors)


def factors_of(net: Network) -> tuple[Gain, ...]:
    """The factors of the network's fading."""
    return _checked_factors(net.fading)


def all_alike(net: Network) -> bool:
    """Whether nothing that bears on detection tells one sensor from another."""
    parts = [*factors_of(net), *filter(None, [net.noise])]
    columns = [net.noise_var, net.bit_error, net.loss, *([] if net.snr is None else [net.snr])]
    return len(net) == 1 or not (
        any(part.sensor_counts() for part in parts) or np.ptp(columns, axis=1).any()
    )


def beyond_the_paper(net: Network) -> list[str]:
    """The network's arguments that the paper's model has no place for."""
    return [k for k in ("signal", "fading", "noise", "bit_error", "loss") if k in net._given()]


def gain_rows(net: Network) -> Floats:
    """[row, sensor]: every combination of the rows of its `RowGain`s, or one row of ones."""
    rows = np.ones((1, net.sensors))
    for factor in factors_of(net):
        if isinstance(factor, RowGain):
            rows = (rows[:, None] * factor.rows()).reshape(-1, net.sensors)
    return rows


def mean_snr(net: Network) -> Floats | None:
    """ξ·E[G], which the paper's rules and formulas take for the SNR."""
    if net.snr is None:
        return None
    return np.asarray(net.snr * math.prod(factor.mean() for factor in factors_of(net)))


def warn_of_the_papers_model(net: Network, purpose: str) -> None:
    """Warn of the network's arguments that the paper's model has no place for."""
    if names := beyond_the_paper(net):
        checks.warn(
            f"{purpose} is the paper's model: it takes the mean SNR, and ignores the network's "
            f"{', '.join(names)}. The exact method, simulate and design allow for them"
        )


def check_assumed(net: Network, assumed: Network | None) -> Network:
    """The network that the designer believes in, which must be of the size of the true one."""
    check_network(net)
    if assumed is None:
        return net
    if not isinstance(assumed, Network):
        raise InputError(f"assumed must be a Network; got {checks.show(assumed)}")
    for name in SIZES:
        if getattr(assumed, name) != getattr(net, name):
            raise InputError(
                f"assumed must have the network's {name}, {getattr(net, name)}; "
                f"got {getattr(assumed, name)}"
            )
    return assumed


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


def noise_alone(net: Network) -> Network:
    """The same sensors and links, with no signal."""
    return net.replace(snr=0, fading=None)


def with_degrees(net: Network, degrees: float | Floats) -> Network:
    """White noise whose energies have the same means, and so many real degrees of freedom.

    They need not be whole, nor equal. Only the exact engine and the rules can take such a network.
    """
    white = net.replace(noise_var=net.noise_var * net.samples / degrees, complex_samples=False)
    white._set(samples=degrees)
    return white


def known_snr(net: Network, purpose: str) -> Floats:
    """The SNRs, or an error that says what needs them."""
    if net.snr is None:
        raise InputError(f"{purpose} needs the sensors' SNR; give the network snr or snr_db")
    return net.snr
