"""The columns that a sensor table may have, and the headings that people give them."""

import re
import unicodedata
from dataclasses import dataclass

from fastfuse.model.description import PARAMETERS


@dataclass(frozen=True)
class Column:
    """A column gives the key of its own name, in one table of the scenario.

    Those of the table "model" complete a fading or a noise, and are read only where one lacks them.

    Attributes:
        aliases: Other headings, in any case, spacing and punctuation.
        shared: All sensors must have one value, and the key gets that scalar.
        switch: The values are true or false.
        chance: The values are probabilities. A column of other numbers only shares the heading.
        guarded: A heading that nearly matches, or the key in the scenario too, is an error. Any
            other column only warns of those, since tables were free to use its heading.
    """

    table: str = "network"
    aliases: tuple[str, ...] = ()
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
COLUMNS = {
    "noise_var": Column(aliases=("noise variance",), guarded=True),
    "snr": Column(aliases=("snr linear",), guarded=True),
    "snr_db": Column(aliases=("snr in db",), guarded=True),
    "gain": Column(guarded=True),
    "channel_noise": Column(guarded=True),
    "samples": Column(
        aliases=("n", "n samples", "samples n", "num samples", "number of samples", "sample count"),
        shared=True,
        guarded=True,
    ),
    "complex_samples": Column(
        aliases=("complex", "is complex"), shared=True, switch=True, guarded=True
    ),
    "bit_error": Column(aliases=("ber", "bit error rate", "bit errors"), chance=True),
    "loss": Column(aliases=("loss rate", "packet loss", "loss probability"), chance=True),
    "bits": Column("quantizer", ("n bits", "num bits", "number of bits", "quantizer bits")),
    "half_range": Column("quantizer"),
    "low": Column("quantizer"),
    "local_pfa": Column("quantizer"),
    **{axis: Column("model", (f"{axis} m", f"{axis} km", f"{axis} position")) for axis in "xyz"},
    **{name: Column("model", _SHORT.get(name, ())) for name in PARAMETERS},
}

# Headings of the sensors' names, the most telling first.
NAMES = ["name", "sensorname", "label", "sensorlabel", "sensor", "sensorid", "id", "node", "nodeid"]


def tidy(cell: str) -> str:
    """A cell without the spaces and the typographic signs of a word processor."""
    cell = unicodedata.normalize("NFKC", cell)
    return re.sub("[\u200b\ufeff]", "", re.sub("[\u2212\u2013]", "-", cell)).strip()


def words(cell: str) -> list[str]:
    """The words and numbers of a cell, in lower case."""
    return re.findall(r"[^\W_]+", tidy(cell).casefold())


def squeezed(cell: str) -> str:
    """'SNR (dB)', 'snr_db' and 'snrDB' are one heading."""
    return "".join(words(cell))


_KEYS = {squeezed(name): key for key, column in COLUMNS.items() for name in (key, *column.aliases)}


def key_of(heading: str) -> str | None:
    """The known column that a heading names."""
    return _KEYS.get(squeezed(heading))


def is_guarded(heading: str) -> bool:
    """Whether a heading is the very name of a guarded column."""
    key = key_of(heading)
    return key is not None and COLUMNS[key].guarded and squeezed(heading) == squeezed(key)
