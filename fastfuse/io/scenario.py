"""Scenario files: a network, a quantizer and settings for the commands, in TOML."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from fastfuse.io.columns import COLUMNS
from fastfuse.io.sensors import SensorTable, read_sensors
from fastfuse.io.text import read_text
from fastfuse.model import checks
from fastfuse.model.checks import EntryError, InputError
from fastfuse.model.description import VERSION, make_quantizer
from fastfuse.model.network import Network
from fastfuse.model.quantizers import Quantizer, Reporting

_BACKSLASHES = "Between double quotes, a backslash starts an escape; write a Windows path with /"
_TABLES = {
    "network": [*(k for k, c in COLUMNS.items() if c.table == "network"), "sensors", "names"],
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


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = f". {_BACKSLASHES}" if re.search(r'=\s*"[^"\n]*\\', text) else ""
        raise InputError(f"not valid TOML: {error}{hint}") from None


def _beside(scenario: Path, name: str) -> Path:
    """The file that a scenario names."""
    path = scenario.parent / name.replace("\\", "/")
    if not os.path.exists(path) and not name.isprintable():
        raise InputError(f"{scenario}: there is no file {name!r}. {_BACKSLASHES}")
    if not os.path.exists(path) and PureWindowsPath(name).drive:
        raise InputError(
            f"{scenario}: {name} is a Windows path. Copy the file beside the scenario, and write "
            f'"{PureWindowsPath(name).name}"'
        )
    return path


def _add_table(document: dict[str, Any], path: Path) -> SensorTable:
    """Read the sensor table, and put its columns among the scenario's keys."""
    quantizer = document.get("quantizer", {})
    given = {key for key, column in COLUMNS.items() if key in document.get(column.table, {})}
    given |= {"none": {"bits", "half_range", "low"}, "additive": {"low"}}.get(
        str(quantizer.get("model")), set()
    )
    table = read_sensors(_beside(path, document["network"]["sensors"]), given)
    if "bits" not in {*quantizer, *table.columns} and (unused := table.keys_of("quantizer")):
        checks.warn(f"{table.path}: {', '.join(unused)} is ignored, since nothing gives bits")
        for key in unused:
            del table.columns[key]
    for name in {COLUMNS[key].table for key in table.columns}:
        document.setdefault(name, {}).update(table.keys_of(name))
    document["network"]["sensors"] = len(table.rows)
    return table


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, and the sensor table that it names."""
    path = Path(path)
    text = read_text(path)
    with _located(str(path)):
        document = _parse(text)
        _check_keys(document)
    document.pop("version", None)

    source = document["network"].get("sensors")
    table = _add_table(document, path) if isinstance(source, str) else None
    arguments = document.pop("network")
    names = arguments.pop("names", table.names if table else None)
    with _located(f"{path}, [network]", table):
        if "noise_var" not in arguments:
            raise InputError("noise_var is missing" + (f", here and in {source}" if table else ""))
        network = Network(**arguments)
        if names is not None and not (isinstance(names, list) and len(names) == network.sensors):
            raise InputError(f"names must list {network.sensors} names; got {checks.show(names)}")
    with _located(f"{path}, [quantizer]", table):
        quantizer = make_quantizer(document.pop("quantizer", {}))
        Reporting.of(quantizer, network.sensors)
    sources = (path, table.path) if table else (path,)
    return Scenario(network, quantizer, document, names and list(map(str, names)), sources)
