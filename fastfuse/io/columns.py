"""The columns that a sensor table may have, and the headings that people give them."""

from collections.abc import Collection
from dataclasses import dataclass

from fastfuse.io.cells import squeezed
from fastfuse.io.units import METRES, PARTS, RATIOS, split_unit
from fastfuse.model.description import PARAMETERS


@dataclass(frozen=True)
class Column:
    """A column gives the key of its own name, in one table of the scenario.

    Those of the table "model" complete a fading or a noise, and are read only where one lacks them.

    Attributes:
        aliases: Other headings, in any case, spacing and punctuation.
        units: Those that the heading may name.
        decibels: How many dB a factor of ten is: 10 for a power, and 20 for an amplitude.
        shared: All sensors must have one value, and the key gets that scalar.
        switch: The values are true or false.
        chance: The values are probabilities. A column of other numbers only shares the heading.
        guarded: A heading that nearly matches, or the key in the scenario too, is an error. Any
            other column only warns of those, since tables were free to use its heading.
    """

    table: str = "network"
    aliases: tuple[str, ...] = ()
    units: Collection[str] = ()
    decibels: int = 10
    shared: bool = False
    switch: bool = False
    chance: bool = False
    guarded: bool = False


_SHORT = {
    "nakagami_m": ("m",),
    "rice_k": ("k", "k factor"),
    "shadowing_sigma_db": ("sigma_db", "shadowing db"),
    "swerling_case": ("case", "swerling"),
    "path_loss_exponent": ("exponent",),
    "uncertain_db": ("noise uncertainty db",),
    "estimated_samples": ("noise samples",),
}
_UNITS: dict[str, Collection[str]] = {"rice_k": RATIOS, "path_loss_reference": METRES}
_AXES = {
    axis: (f"{axis} position", f"position {axis}", f"{axis} pos", f"pos {axis}", *others)
    for axis, others in {"x": ["easting"], "y": ["northing"], "z": []}.items()
}
COLUMNS = {
    "noise_var": Column(aliases=("noise variance",), units=RATIOS, guarded=True),
    "snr": Column(aliases=("snr linear",), units=RATIOS, guarded=True),
    "snr_db": Column(aliases=("snr in db",), guarded=True),
    "gain": Column(units=RATIOS, decibels=20, guarded=True),
    "channel_noise": Column(units=RATIOS, guarded=True),
    "samples": Column(
        aliases=("n", "n samples", "samples n", "num samples", "number of samples", "sample count"),
        shared=True,
        guarded=True,
    ),
    "complex_samples": Column(
        aliases=("complex", "is complex"), shared=True, switch=True, guarded=True
    ),
    "bit_error": Column(aliases=("ber", "bit error rate", "bit errors"), units=PARTS, chance=True),
    "loss": Column(
        aliases=("loss rate", "packet loss", "loss probability"), units=PARTS, chance=True
    ),
    "bits": Column("quantizer", ("n bits", "num bits", "number of bits", "quantizer bits")),
    "half_range": Column("quantizer"),
    "low": Column("quantizer"),
    "local_pfa": Column("quantizer", units=PARTS),
    **{axis: Column("model", aliases, METRES) for axis, aliases in _AXES.items()},
    **{name: Column("model", _SHORT.get(name, ()), _UNITS.get(name, ())) for name in PARAMETERS},
}

# Headings of the sensors' names, the most telling first.
NAMES = ["name", "sensorname", "label", "sensorlabel", "sensor", "sensorid", "id", "node", "nodeid"]

_KEYS = {squeezed(name): key for key, column in COLUMNS.items() for name in (key, *column.aliases)}
_GUARDED = {squeezed(key) for key, column in COLUMNS.items() if column.guarded}


def key_of(heading: str) -> str | None:
    """The known column that a heading names."""
    name, unit = split_unit(heading)
    # The unit may be a part of the name, as in snr_db. Squeezing would drop a percent sign.
    if unit not in PARTS and squeezed(heading) in _KEYS:
        return _KEYS[squeezed(heading)]
    key = _KEYS.get(squeezed(name))
    return key if key and unit in COLUMNS[key].units else None


def is_guarded(heading: str) -> bool:
    """Whether a heading is the very name of a guarded column."""
    return squeezed(heading) in _GUARDED and key_of(heading) is not None
