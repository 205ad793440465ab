"""The axes of a sweep, and the scenario at each of its points."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastfuse.io.quantizers import make_quantizer
from fastfuse.io.results import Row
from fastfuse.laws.threshold_quantizer import ThresholdQuantizer
from fastfuse.model import checks
from fastfuse.model.changes import following, recipe_for, with_mean_snr, with_sensors
from fastfuse.model.channel import Channels
from fastfuse.model.checks import InputError
from fastfuse.model.description import (
    make_fading,
    make_noise,
    quantizer_table,
    spelling_of,
    tables_of,
)
from fastfuse.model.network import SIGNALS, Network, factors_of
from fastfuse.model.quantization import MAX_BITS, MAX_FITTED_BITS, AdditiveNoise, Quantizer
from fastfuse.model.record import Parameters

# In the order of the table's columns.
AXES = [
    *["samples", "sensors", "snr_db", "signal", "fading", "noise", "bit_error", "loss"],
    *["bits", "power", "half_range", "k"],
]
MODELS = {"fading": make_fading, "noise": make_noise}  # axes whose points are spellings

MAX_POINTS = 100_000  # of a sweep


def numbers_of(name: str, given: Any) -> list[float]:
    """The values of an axis. Whole ones are ints, so that 3 and 3.0 name the same point."""
    values = checks.vector(name, given).ravel()
    checks.require(name, values, np.isfinite(values), "finite", "entry")
    whole = [int(v) if v.is_integer() and abs(v) < 2**53 else v for v in values.tolist()]
    return list(dict.fromkeys(whole))


@dataclass
class Points:
    """What a sweep starts from.

    Attributes:
        recipe: The table of a quantizer whose edges are worked out anew at each point.
        digests: The long lists in the words of a stored sweep, by their digests.
        swept: The factors on the axes of fading and noise, once `values` has read those.
    """

    net: Network
    quantizer: Quantizer = None
    assumed: Network | None = None
    recipe: Row | None = None
    follow_range: bool = False
    digests: Row = field(default_factory=dict)
    swept: list[Parameters] = field(default_factory=list)
    _models: dict[tuple[str, str], Any] = field(default_factory=dict)
    _last: tuple[Row | None, Quantizer] = (None, None)

    def values(self, axis: str, given: Any) -> list[Any]:
        """An axis, as the entries of its column."""
        if axis != "signal" and axis not in MODELS:
            return numbers_of(axis, given)
        if isinstance(given, np.ndarray):
            checks.check_size(axis, given.shape, MAX_POINTS)
        if not (listed := list(given) if isinstance(given, list | np.ndarray) else [given]):
            raise InputError(f"{axis} must be one value or a non-empty list; got []")
        if isinstance(given, tuple):
            if axis == "fading":
                raise InputError(
                    "fading must be a list of the values to compare, in which a tuple is a product"
                )
            listed = list(given)
        if axis == "signal":
            return list(dict.fromkeys(str(checks.choice(axis, v, SIGNALS)) for v in listed))
        return list(dict.fromkeys(self._spelled(axis, value) for value in listed))

    def _spelled(self, axis: str, value: Any) -> str:
        change: Row = {axis: MODELS[axis](value) if isinstance(value, str) else value}
        bare = Network(1, **change)
        factors = [*factors_of(bare), *filter(None, [bare.noise])]
        word = spelling_of(axis, factors)
        self.swept += factors
        self._models[axis, word] = getattr(bare, axis)
        return word

    def _model(self, axis: str, word: str) -> Any:
        if (axis, word) in self._models:
            return self._models[axis, word]
        tables = tables_of(axis, word)
        for table in tables:
            for key, value in table.items():
                if isinstance(value, str) and value in self.digests:
                    table[key] = self.digests[value]
        return MODELS[axis](tables)

    def networks(self, point: Row) -> tuple[Network, Network | None]:
        """The true network and the assumed one, which only follows the size."""
        net, assumed = self.net, self.assumed
        if models := {axis: self._model(axis, point[axis]) for axis in MODELS if axis in point}:
            net = net.replace(**models)
        if "sensors" in point:
            net = with_sensors(net, None, point["sensors"])[0]
            assumed = assumed and with_sensors(assumed, None, net.sensors)[0]
        if "snr_db" in point:
            net = with_mean_snr(net, point["snr_db"])
        if changes := {
            k: point[k] for k in ("samples", "signal", "bit_error", "loss") if k in point
        }:
            net = net.replace(**changes)
        return net, assumed and assumed.replace(samples=net.samples)

    def quantizer_at(self, point: Row, believed: Network) -> Quantizer:
        """The quantizer, for the network that the designer believes to be there."""
        place = {axis: point[axis] for axis in AXES if axis in point}
        if place != self._last[0]:  # the rules and rates of one place come in a row
            self._last = place, self._quantizer(place, believed)
        return self._last[1]

    def _quantizer(self, point: Row, believed: Network) -> Quantizer:
        quantizer, recipe = self.quantizer, self.recipe
        if isinstance(quantizer, ThresholdQuantizer) and {"bits", "power"} & set(point):
            recipe = {"model": "fitted"}
        changes = {key: point[key] for key in ("bits", "half_range") if key in point}
        if "power" in point:
            power = checks.number("power", point["power"], 0, checks.MAX_SCALE)
            channels, most = Channels(believed), MAX_FITTED_BITS if recipe else MAX_BITS
            changes["bits"] = (
                channels.capacity(np.array(power))
                if isinstance(quantizer, AdditiveNoise)
                else (channels.costs(most)[:, 1:] <= power).sum(axis=1)
            )
        if recipe:
            return make_quantizer(recipe_for(recipe, believed.sensors) | changes, believed)
        if "sensors" in point:
            quantizer = quantizer and quantizer._resized(believed.sensors)
        if changes:
            quantizer = make_quantizer(quantizer_table(quantizer) | changes)
        if self.follow_range:
            start = believed.replace(samples=self.net.samples)
            return following(quantizer, start, believed.samples)
        return quantizer
