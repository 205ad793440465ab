"""Scenario files: a network, a quantizer and settings for the commands, in TOML."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from fastfuse.io.arrays import load_gains, load_points
from fastfuse.io.columns import COLUMNS
from fastfuse.io.files import same_file
from fastfuse.io.matlab import split_variable
from fastfuse.io.points import ratio
from fastfuse.io.quantizers import DERIVED, QUANTIZER_MODELS, keys_of, make_quantizer, model_of
from fastfuse.io.sensors import SensorTable, read_sensors
from fastfuse.io.text import read_text
from fastfuse.model import area, checks
from fastfuse.model.checks import EntryError, InputError
from fastfuse.model.description import PARAMETERS, VERSION, make_network, tables_of
from fastfuse.model.network import SIZES, Network, check_assumed
from fastfuse.model.quantization import Quantizer, Reporting
from fastfuse.model.spelling import Table

_BACKSLASHES = "Between double quotes, a backslash starts an escape; write a Windows path with /"
_NETWORK = [
    *(key for key, column in COLUMNS.items() if column.table == "network"),
    *["sensors", "names", "signal", "fading", "noise"],
]
_TABLES = {
    "network": _NETWORK,
    "quantizer": ["model", *dict.fromkeys(k for model in QUANTIZER_MODELS for k in keys_of(model))],
    "detector": ["rule", "pfa", "threshold", "randomize"],
    "simulate": ["trials", "seed", "threads", "method", "rtol"],
    "design": ["budget", "pd", "max_bits", "threads", "cells", "gap", "time_limit"],
    "sweep": [
        *["samples", "sensors", "snr_db", "bits", "power", "half_range", "rule", "pfa"],
        *["signal", "fading", "noise", "bit_error", "loss", "k"],
        *["follow_range", "method", "trials", "seed", "threads", "rtol"],
    ],
    "analyze": ["method", "rtol", "threads"],
    "allocate": ["budget", "half_range", "bits", "max_bits", "gap", "time_limit"],
    "coverage": [*area.KEYS, "threads"],
    "assumed": _NETWORK,
}
ARRAYS = ("gains", "positions", "source")  # of a fading, which may each name a file


@dataclass(frozen=True)
class Scenario:
    """What a scenario file holds.

    Attributes:
        settings: The file's other tables, such as `settings["detector"]["pfa"]`. The
            [quantizer] table is among them if its edges depend on the network.
        names: The sensors' names, if the file gives them.
        sources: The files that were read.
        assumed: The network as its designer believes it to be, if that is another.
    """

    network: Network
    quantizer: Quantizer = None
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    names: list[str] | None = None
    sources: tuple[Path, ...] = ()
    assumed: Network | None = None


@contextmanager
def _located(place: str, table: SensorTable | None = None) -> Iterator[None]:
    """Prefix an error with the place in a file that caused it."""
    try:
        yield
    except InputError as error:
        if table and isinstance(error, EntryError):
            for column in table.columns:
                if PARAMETERS.get(column, ("", column))[1] == error.argument.split()[0]:
                    place = table.place(error.index, column)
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


def _lacking(models: list[Table]) -> dict[str, Table]:
    """For each column that could complete a fading or a noise, the first that it would."""
    lacking: dict[str, Table] = {}
    for model in reversed(models):
        for column, (name, key) in PARAMETERS.items():
            if model["model"] == name and key not in model and not model.get("shared"):
                lacking[column] = model
        if model["model"] == "path-loss" and "positions" not in model:
            lacking |= dict.fromkeys("xyz", model)
    return lacking


def _add_table(keys: Table, quantizer: Table, path: Path) -> SensorTable:
    """Read the sensor table, and put its columns among the network's and the quantizer's keys."""
    homes = {"network": keys, "quantizer": quantizer}
    given = {key for key, column in COLUMNS.items() if key in homes.get(column.table, {})}
    with _located(f"{path}, [quantizer]"):
        model = model_of(quantizer)
    if model != "uniform" or "model" in quantizer:
        given |= set(_TABLES["quantizer"]) - set(keys_of(model))
    elif quantizer:
        given.add("local_pfa")
    file = _beside(path, keys["sensors"])
    for factor in keys["fading"]:
        places = factor.get("positions")
        if isinstance(places, str) and same_file(_beside(path, places), file):
            del factor["positions"]  # they are the table's by default
    lacking = _lacking([*keys["fading"], *keys["noise"]])
    table = read_sensors(file, given, lacking)
    columns = table.keys_of("quantizer")
    if "bits" in columns and "local_pfa" in columns:
        checks.warn(f"{table.path}: local_pfa is ignored, since the table gives bits")
        del columns["local_pfa"]
    if columns and not {"bits", "local_pfa"} & {*quantizer, *columns}:
        checks.warn(f"{table.path}: {', '.join(columns)} is ignored, since nothing gives bits")
        columns = {}
    quantizer |= columns
    keys |= table.keys_of("network") | {"sensors": len(table.rows)}
    for column in PARAMETERS.keys() & table.columns:
        lacking[column][PARAMETERS[column][1]] = table.columns[column]
    if "x" in table.columns and "y" in table.columns:
        axes = [table.columns[axis] for axis in "xyz" if axis in table.columns]
        lacking["x"]["positions"] = np.transpose(axes)
    return table


def _read_arrays(fading: list[Table], beside: Path, names: Any, unit: str | None) -> list[Path]:
    """Replace the names of files, among the arguments of `fading`, by their arrays.

    Lengths are put in the first unit that is named: the sensor table's `unit`, or the positions'.
    """
    names = list(map(str, names)) if isinstance(names, list) else []
    paths = []
    for model in fading:
        for key in ARRAYS:
            if not isinstance(model.get(key), str):
                continue
            path = _beside(beside, model[key])
            paths.append(split_variable(path)[0])
            if key == "gains":
                model[key] = load_gains(path, names)
            else:
                places, own = load_points(path, names if key == "positions" else [])
                unit = unit or own
                model[key] = places * ratio(own, unit) if own else places
    return paths


def _network(
    path: Path, place: str, keys: Table, quantizer: Table, anywhere: Table | None, defaults: Table
) -> tuple[Network, list[str] | None, SensorTable | None, list[Path]]:
    """A [network] table's network, its sensors' names, their table, and the files read."""
    source = keys.get("sensors")
    with _located(place):
        keys = keys | {what: tables_of(what, keys.get(what, [])) for what in ("fading", "noise")}
    if anywhere is not None and not {"path-loss", "ensemble"} & {
        model["model"] for model in keys["fading"]
    }:
        keys["fading"].append({"model": "path-loss"})
    table = _add_table(keys, quantizer, path) if isinstance(source, str) else None
    names = keys.pop("names", table.names if table else None)
    paths = _read_arrays(keys["fading"], path, names, table.unit if table else None)
    with _located(place, table):
        if "noise_var" not in keys:
            raise InputError("noise_var is missing" + (f", here and in {source}" if table else ""))
        for model in (model for model in keys["fading"] if model["model"] == "path-loss"):
            if "positions" not in model:
                raise InputError(
                    "path loss needs the sensors' places: the columns x and y of a sensor table, "
                    "or its own positions"
                )
            if anywhere is not None:
                model.setdefault("source", anywhere)
        network = make_network(defaults | keys)
        if names is not None and not (isinstance(names, list) and len(names) == network.sensors):
            raise InputError(f"names must list {network.sensors} names; got {checks.show(names)}")
    return network, names and list(map(str, names)), table, paths


def _overriding(own: list[Table], others: list[Table]) -> list[Table]:
    """The `others`, which keep the numbers of the same model that they leave out."""
    kept = {t["model"]: {k: v for k, v in t.items() if not isinstance(v, bool)} for t in own}
    kept.pop("scipy", None)  # whose numbers belong to one distribution
    return [kept.get(table["model"], {}) | table for table in others]


def alone(models: Table, keys: Table) -> Scenario:
    """The scenario that no file describes: sensors in unit noise, with these [network] keys."""
    paths = _read_arrays(models.get("fading", []), Path(), None, None)
    return Scenario(make_network({"noise_var": 1} | models | keys), sources=tuple(paths))


def read_scenario(
    path: Path, models: Table, *, derive: bool = False, rectangle: Table | None = None
) -> Scenario:
    """A scenario for a command, whose flags may yet change it.

    Args:
        models: The tables of a `fading` or a `noise`, in place of the file's.
        derive: Work out edges that depend on the network. Otherwise only their table is kept.
        rectangle: Changes to [coverage], for a map. A source that has no place is anywhere on it.
    """
    text = read_text(path)
    with _located(str(path)):
        document = _parse(text)
        _check_keys(document)
    document.pop("version", None)
    anywhere = None
    if rectangle is not None:
        anywhere = {k: v for k, v in document.get("coverage", {}).items() if k in area.KEYS}
        anywhere |= rectangle

    keys, recipe = document.pop("network"), document.pop("quantizer", {})
    for what, tables in models.items():
        with _located(f"{path}, [network]"):
            keys[what] = _overriding(tables_of(what, keys.get(what, [])), tables)
    place = " with --".join([f"{path}, [network]", *models])
    network, names, table, paths = _network(path, place, keys, recipe, anywhere, {})
    read, assumed, quantizer = [table], None, None
    if "assumed" in document:
        sizes = {key: getattr(network, key) for key in SIZES}
        assumed, _, own, more = _network(
            path, f"{path}, [assumed]", document.pop("assumed"), {"model": "none"}, anywhere, sizes
        )
        read, paths = [table, own], paths + more
        with _located(str(path)):
            check_assumed(network, assumed)
    with _located(f"{path}, [quantizer]", table):
        if model_of(recipe) in DERIVED:
            document["quantizer"] = recipe
        if derive or "quantizer" not in document:
            quantizer = make_quantizer(recipe, assumed or network)
            Reporting.of(quantizer, network.sensors)
    sources = dict.fromkeys([path, *(table.path for table in read if table), *paths])
    return Scenario(network, quantizer, document, names, tuple(sources), assumed)


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, and the tables and arrays that it names."""
    return read_scenario(Path(path), {}, derive=True)
