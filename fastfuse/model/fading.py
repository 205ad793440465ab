"""The kinds of fading: what multiplies a sensor's SNR in a trial.

A kind is a `RandomGain`, which has a distribution, or a `RowGain`, which lists equally likely rows.
"""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.record import Parameters
from fastfuse.numerics.arrays import Floats

MAX_ROWS, MAX_GAINS = 100_000, 10_000_000  # of an ensemble: its rows, and all its entries
MAX_GAIN = 1e12
MAX_SHAPE = 1e6

NEPERS = math.log(10) / 10  # in a decibel of power


class Gain(Parameters):
    """One factor of the power gain G."""

    def mean(self) -> float | Floats:
        """E[G], for all sensors or for each."""
        return 1.0


class RandomGain(Gain):
    """A gain with a distribution. If `shared`, one draw serves all sensors in a trial."""

    shared: bool

    def _keep(self, shared: bool, **parameters: Any) -> None:
        self._set(**parameters, shared=checks.flag("shared", shared))
        for name, value in parameters.items():
            if shared and np.ndim(value):
                raise InputError(
                    f"{name} must be one number with shared=True, since one draw serves all sensors"
                )

    def parameter(self, dof: Any) -> Any:
        """The number that picks a sensor's distribution, where energies have `dof` degrees."""
        return 0.0

    def varies(self, parameter: float) -> bool:
        """Whether G is random. Otherwise it is always 1."""
        return True

    def law(self, parameter: float) -> Any:
        """The frozen SciPy distribution of G, or None where it never `varies`."""
        raise NotImplementedError

    def generator(self) -> str:
        """How a simulation draws G: from the "quantiles" of `law`, which suits any kind.

        The faster "gamma", "rice" and "log-normal" take `parameter` as their kinds below do.
        They also name the closed forms of its density.
        """
        return "quantiles"


class GammaGain(RandomGain):
    """A gamma variable of mean 1. Its `parameter` is its shape, and infinite for no fading."""

    def varies(self, parameter: float) -> bool:
        return parameter < math.inf

    def law(self, parameter: float) -> Any:
        from scipy import stats  # slow to import

        return stats.gamma(parameter, scale=1 / parameter) if self.varies(parameter) else None

    def generator(self) -> str:
        return "gamma"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Rayleigh(GammaGain):
    """Rayleigh fading: an exponential power gain of mean 1.

    >>> Rayleigh(shared=True)
    Rayleigh(shared=True)
    """

    shared: bool = False

    def __init__(self, *, shared: bool = False) -> None:
        self._keep(shared)

    def parameter(self, dof: Any) -> Any:
        return 1.0


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Nakagami(GammaGain):
    """Nakagami fading: a gamma power gain of mean 1 and shape `m`, from 1/2."""

    m: float | Floats
    shared: bool = False

    def __init__(self, m: ArrayLike, *, shared: bool = False) -> None:
        self._keep(shared, m=checks.bounded("m", m, 0.5, MAX_SHAPE))

    def parameter(self, dof: Any) -> Any:
        return self.m


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Swerling(GammaGain):
    """A radar target of Swerling's `case` 0 (steady) to 4, with one pulse to a complex sample."""

    case: int | Floats
    shared: bool = False

    def __init__(self, case: ArrayLike, *, shared: bool = False) -> None:
        self._keep(shared, case=checks.wholes("case", case, 0, 4))

    def parameter(self, dof: Any) -> Any:
        return np.choose(np.asarray(self.case), np.broadcast_arrays(math.inf, 1, dof / 2, 2, dof))


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Rice(RandomGain):
    """Rician fading of mean 1. `k` is the steady path's power over the scattered power (linear)."""

    k: float | Floats
    shared: bool = False

    def __init__(self, k: ArrayLike, *, shared: bool = False) -> None:
        self._keep(shared, k=checks.bounded("k", k, 0, MAX_SHAPE))

    def parameter(self, dof: Any) -> Any:
        return self.k

    def law(self, parameter: float) -> Any:
        from scipy import stats

        scale = 1 / (2 * parameter + 2)
        return stats.ncx2(2, 2 * parameter, scale=scale) if parameter else stats.expon()

    def generator(self) -> str:
        return "rice"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Shadowing(RandomGain):
    """Log-normal shadowing: a gain that is normal in dB, of mean 0 and deviation `sigma_db`."""

    sigma_db: float | Floats
    shared: bool = False

    def __init__(self, sigma_db: ArrayLike, *, shared: bool = False) -> None:
        self._keep(shared, sigma_db=checks.bounded("sigma_db", sigma_db, 0, 20))

    def mean(self) -> float | Floats:
        return np.exp((NEPERS * self.sigma_db) ** 2 / 2)

    def parameter(self, dof: Any) -> Any:
        return NEPERS * self.sigma_db

    def varies(self, parameter: float) -> bool:
        return parameter > 1e-9

    def law(self, parameter: float) -> Any:
        from scipy import stats

        return stats.lognorm(parameter) if self.varies(parameter) else None

    def generator(self) -> str:
        return "log-normal"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Fading(RandomGain):
    """A power gain with any frozen SciPy `distribution` on [0, ∞) that has a mean.

    >>> from scipy import stats
    >>> Fading(stats.weibull_min(1.5))
    Fading(weibull_min(1.5))
    """

    distribution: Any
    shared: bool = False

    def __init__(self, distribution: Any, *, shared: bool = False) -> None:
        if not hasattr(getattr(distribution, "dist", None), "ppf"):
            raise InputError(
                "distribution must be a frozen SciPy distribution, such as "
                f"scipy.stats.weibull_min(1.5); got {checks.show(distribution)}"
            )
        self._keep(shared, distribution=distribution)
        least, mean = distribution.support()[0], distribution.mean()
        if np.ndim(mean) or np.isnan(least):
            raise InputError(f"distribution must have valid, scalar parameters; got {self.name}")
        if least < 0:
            raise InputError(
                f"distribution must never be negative, since it is of a power gain; {self.name} "
                f"starts at {least:g}"
            )
        if not 0 < mean <= MAX_GAIN:
            raise InputError(
                f"distribution must have a mean above 0 and up to {MAX_GAIN:g}; {self.name} has "
                f"{mean:g}"
            )

    @property
    def name(self) -> str:
        """The distribution as it is written in Python."""
        frozen = self.distribution
        arguments = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
        return f"{frozen.dist.name}({', '.join(arguments)})"

    def _percentiles_and_mean(self) -> Floats:
        return np.append(self.distribution.ppf(np.linspace(0.01, 0.99, 99)), self.mean())

    def digest(self) -> str:
        """Tells apart distributions of one name, such as two histograms, in a stored file."""
        return hashlib.sha256(self._percentiles_and_mean().astype("<f4").tobytes()).hexdigest()[:16]

    def mean(self) -> float | Floats:
        return float(self.distribution.mean())

    def law(self, parameter: float) -> Any:
        return self.distribution

    def _key(self) -> Any:
        """Laws are cached by it, so it keeps every digit: a rare deep fade moves only the last."""
        if "_fingerprint" not in vars(self):
            figures = np.append(self._percentiles_and_mean(), self.distribution.support())
            self._set(_fingerprint=(self.name, figures.tobytes(), self.shared))
        return vars(self)["_fingerprint"]

    def __getstate__(self) -> dict[str, Any]:
        """The fields alone, since another CPU would give the fingerprint other last digits."""
        return self._items()

    def __repr__(self) -> str:
        return f"Fading({self.name}{', shared=True' * self.shared})"


class RowGain(Gain):
    """Equally likely rows of gains, one for each sensor. A trial takes one row."""

    def rows(self) -> Floats:
        """[row, sensor]."""
        raise NotImplementedError

    def points(self) -> dict[str, Any]:
        """Columns that tell the rows apart, for a table."""
        return {"row": np.arange(len(self.rows()))}

    def mean(self) -> float | Floats:
        return np.asarray(self.rows().mean(axis=0))


def check_rows(name: str, rows: int, sensors: int) -> None:
    """Refuse more rows of gains than the limits allow."""
    if rows > MAX_ROWS or rows * sensors > MAX_GAINS:
        raise InputError(
            f"{name} may give at most {MAX_ROWS:,} rows of gains, and {MAX_GAINS:,} gains in all; "
            f"got {rows:,} rows of {sensors:,}"
        )


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Ensemble(RowGain):
    """Measured or ray-traced channels: `gains` has K equally likely rows of M power gains."""

    gains: Floats
    _sensor_axes: ClassVar[dict[str, int]] = {"gains": 1}

    def __init__(self, gains: ArrayLike) -> None:
        if len(shape := checks.shape_of(gains)) == 2:
            check_rows("gains", *shape)
        table = checks.table("gains", gains, "(rows, sensors)", 0, MAX_GAIN, MAX_GAINS)
        check_rows("gains", *table.shape)
        self._set(gains=table)

    def rows(self) -> Floats:
        return self.gains


def checked_positions(positions: ArrayLike) -> Floats:
    """The sensors' places, in the plane or in space."""
    shapes = "(sensors, 2) or (sensors, 3)"
    reach = -checks.MAX_SCALE, checks.MAX_SCALE
    places = checks.table("positions", positions, shapes, *reach, 3 * checks.MAX_SENSORS)
    if places.shape[1] not in (2, 3):
        raise InputError(f"positions must have shape {shapes}; got {places.shape}")
    return places


@dataclass(frozen=True, eq=False, repr=False, init=False)
class PathLoss(RowGain):
    """The gain (max(d, reference)/reference)^−exponent at a distance d from the source.

    Args:
        positions: The sensors, (M, 2) or (M, 3).
        source: One point, or K equally likely ones.
        exponent: 2 in free space.
        reference: The distance at which the network's SNR holds.

    >>> PathLoss([[0, 0], [4, 0]], source=[2, 0]).rows()
    array([[0.25, 0.25]])
    """

    positions: Floats
    source: Floats
    exponent: float | Floats
    reference: float | Floats
    _sensor_axes: ClassVar[dict[str, int]] = {"positions": 0, "exponent": 0, "reference": 0}

    def __init__(
        self,
        positions: ArrayLike,
        source: ArrayLike,
        exponent: ArrayLike = 2,
        reference: ArrayLike = 1,
    ) -> None:
        places, reach = checked_positions(positions), (-checks.MAX_SCALE, checks.MAX_SCALE)
        shapes = f"({places.shape[1]},) or (points, {places.shape[1]})"
        sources = checks.table("source", source, shapes, *reach, 3 * MAX_ROWS, flat=True)
        if sources.shape[-1] != places.shape[1]:
            raise InputError(f"source must have shape {shapes}; got {sources.shape}")
        check_rows("source", len(np.atleast_2d(sources)), len(places))
        self._set(
            positions=places,
            source=sources,
            exponent=checks.bounded("exponent", exponent, 0, 20),
            reference=checks.positive("reference", reference),
        )
        self.check_sensors(len(places))

    def rows(self) -> Floats:
        offsets = np.atleast_2d(self.source)[:, None] - self.positions
        distance = np.sqrt(np.einsum("kmd,kmd->km", offsets, offsets))
        return np.asarray(np.maximum(distance / self.reference, 1) ** -self.exponent)

    def points(self) -> dict[str, Any]:
        return dict(zip("xyz", np.atleast_2d(self.source).T, strict=False))


# By their names in files and flags.
FADINGS: dict[str, type[Gain]] = {
    "rayleigh": Rayleigh,
    "nakagami": Nakagami,
    "rice": Rice,
    "shadowing": Shadowing,
    "swerling": Swerling,
    "scipy": Fading,
    "ensemble": Ensemble,
    "path-loss": PathLoss,
}
