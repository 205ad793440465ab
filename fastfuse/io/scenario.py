"""Scenario files: a network, a quantizer and settings for the commands, in TOML."""

import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastfuse.io.sensors import COLUMNS, SensorTable, read_sensors
from fastfuse.io.text import read_text
from fastfuse.model import checks
from fastfuse.model.checks import EntryError, InputError
from fastfuse.model.description import VERSION, make_quantizer
from fastfuse.model.network import Network
from fastfuse.model.quantizers import Quantizer, Reporting

_TABLES = {
    "network": [*COLUMNS, "sensors", "names"],
    "quantizer": ["model", "bits", "half_range", "low"],
    "detector": ["rule", "pfa", "threshold"],
    "simulate": ["trials", "seed", "threads", "method", "rtol"],
    "design": ["budget", "pd", "max_bits", "threads"],
    "sweep": [
        *["samples", "sensors", "snr_db", "bits", "power", "half_range", "rule", "pfa"],
        *["follow_range", "method", "trials", "seed", "threads", "rtol"],
    ],
    "analyze": ["method", "rtol", "threads"],
    "allocate": ["budget", "half_range", "bits", "max_bits", "gap", "time_limit"],
}


@dataclass(frozen=True)
class Scenario:
    """What a scenario file holds.

    Attributes:
        settings: The file's other tables, such as `settings["detector"]["pfa"]`.
        names: The sensors' names, if the file gives them.
        sources: The files that were read.
    """

    network: Network
    quantizer: Quantizer = None
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    names: list[str] | None = None
    sources: tuple[Path, ...] = ()


@contextmanager
def _located(place: str, table: SensorTable | None = None) -> Iterator[None]:
    """Prefix an error with the place in a file that caused it."""
    try:
        yield
    except InputError as error:
        if table and isinstance(error, EntryError) and error.argument in table.columns:
            place = table.place(error.index, error.argument)
        raise InputError(f"{place}: {error}") from None


def _check_keys(document: dict[str, Any]) -> None:
    for name, table in document.items():
        if name == "version":
            if table != VERSION:
                raise InputError(f"this release reads version {VERSION}; got {checks.show(table)}")
            continue
        homes = [home for home, keys in _TABLES.items() if name in keys]
        if homes:
            raise InputError(f"{name} belongs under [{homes[0]}]")
        checks.choice("table", name, _TABLES)
        if not isinstance(table, dict):
            raise InputError(f"{name} must be a table, written [{name}]; got {checks.show(table)}")
        for key in table:
            homes = [home for home, keys in _TABLES.items() if key in keys]
            if homes and name not in homes:
                raise InputError(f"{key} belongs under [{homes[0]}], not [{name}]")
            checks.choice(f"[{name}] key", key, _TABLES[name])
    if "network" not in document:
        raise InputError("the [network] table is missing")


def _merge_table(arguments: dict[str, Any], table: SensorTable) -> None:
    arguments |= table.columns | {"sensors": len(table.rows)}
    for key in {"samples", "complex_samples"} & set(table.columns):
        first, *others = table.columns[key]
        for sensor, value in enumerate(others, 1):
            if value != first:
                raise InputError(
                    f"{table.place(sensor, key)}: all sensors must share one value; "
                    f"got {value:g} after {first:g}"
                )
        arguments[key] = {0.0: False, 1.0: True}.get(first) if key == "complex_samples" else first


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, and the sensor table that it names."""
    path = Path(path)
    text = read_text(path)
    with _located(str(path)):
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
        _check_keys(document)
    document.pop("version", None)

    arguments, table = document.pop("network"), None
    if isinstance(source := arguments.get("sensors"), str):
        table = read_sensors(path.parent / source.replace("\\", "/"), set(arguments))
        _merge_table(arguments, table)
    names = arguments.pop("names", table.names if table else None)
    with _located(f"{path}, [network]", table):
        if "noise_var" not in arguments:
            raise InputError("noise_var is missing" + (f", here and in {source}" if table else ""))
        network = Network(**arguments)
        if names is not None and not (isinstance(names, list) and len(names) == network.sensors):
            raise InputError(f"names must list {network.sensors} names; got {checks.show(names)}")
    with _located(f"{path}, [quantizer]"):
        quantizer = make_quantizer(document.pop("quantizer", {}))
        Reporting.of(quantizer, network.sensors)
    sources = (path, table.path) if table else (path,)
    return Scenario(network, quantizer, document, names and list(map(str, names)), sources)
