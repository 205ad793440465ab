"""The units that a heading may name."""

import re

from fastfuse.io.cells import tidy

METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "mi": 1609.344}
PARTS = {"%": 100, "‰": 1000}
RATIOS = ("db", "linear")

# The last two are known only so that they are not taken for plain numbers.
_SPELLINGS = {
    "m": "m|meters?|metres?",
    "km": "km|kilometers?|kilometres?",
    "cm": "cm",
    "mm": "mm",
    "ft": "ft|feet",
    "mi": "mi|miles?",
    "%": "%|percent|pct",
    "‰": "‰",
    "db": "db|decibels?",
    "linear": "lin|linear",
    "dbm": "dbm|dbw|dbfs",
    "degrees": "°|deg|degrees?",
}
_ANY = "|".join(_SPELLINGS.values())
# A unit follows a separator, a change of case as in "gainDb", or an axis as in "xkm".
_LAST = re.compile(
    rf"(?:^|[\W_]+|(?<=[a-z])(?=[A-Z])|(?<=^[xyzXYZ]))(?i:(?:in[ _])?({_ANY}))[)\]\s]*$"
)
_ANYWHERE = re.compile(rf"[(\[] ?(?:in )?({_ANY}) ?[)\]]|(%|‰)|^(db)[ _]", re.IGNORECASE)


def split_unit(heading: str) -> tuple[str, str | None]:
    """A heading without its unit, and the unit's usual spelling.

    >>> split_unit("Packet loss (%)"), split_unit("x_km"), split_unit("roof")
    (('Packet loss', '%'), ('x', 'km'), ('roof', None))
    """
    heading = tidy(heading)
    match = _LAST.search(heading) or _ANYWHERE.search(heading)
    if match is None:
        return heading, None
    spelled = "".join(match.groups("")).lower()
    unit = next(unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, spelled))
    return (heading[: match.start()] + heading[match.end() :]).strip(), unit


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    name, unit = split_unit(cell)
    return unit is not None and not name
