"""Networks and quantizers as the plain tables that files hold."""

import inspect
import math
from typing import Any

import numpy as np
import tomli_w

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.fading import FADINGS, Fading
from fastfuse.model.network import Network, factors_of
from fastfuse.model.noise import NOISES
from fastfuse.model.quantizers import QUANTIZERS, Quantizer, ThresholdQuantizer
from fastfuse.model.record import Parameters

VERSION = 1  # of scenario files


def plain(value: Any) -> Any:
    """Lists for arrays, and None for the numbers that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _call(function: Any, name: str, arguments: dict[str, Any]) -> Any:
    """A constructor, on the keys of a table."""
    known = inspect.signature(function).parameters
    if stray := [key for key in arguments if key not in known]:
        takes = ", ".join(key for key in known if key != "net")
        raise InputError(
            f"{stray[0]} has no meaning for the {name} model; remove it. That takes: {takes}"
        )
    for key, parameter in known.items():
        if parameter.default is parameter.empty and key not in arguments:
            raise InputError(f"the {name} model needs {key}")
    return function(**arguments)


def _scipy_fading(
    name: str, args: Any = (), kwds: Any = None, digest: str | None = None, shared: bool = False
) -> Fading:
    from scipy import stats

    try:
        family = getattr(stats, name, None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise TypeError("scipy.stats has no such distribution")
        frozen = family(*args, **(kwds or {}))
    except TypeError as error:
        raise InputError(f"the distribution {name!r} cannot be read from a file: {error}") from None
    return Fading(frozen, shared=shared)


def _make(what: str, kinds: dict[str, Any], table: Any) -> Any:
    """A kind of fading or noise, from its name or from a table with `model` and its arguments."""
    arguments = dict(table) if isinstance(table, dict) else {"model": table}
    model = checks.choice(f"{what} model", arguments.pop("model", None), kinds)
    return _call(_scipy_fading if kinds[model] is Fading else kinds[model], model, arguments)


def _table(kinds: dict[str, Any], value: Parameters) -> dict[str, Any]:
    model = next(name for name, kind in kinds.items() if kind is type(value))
    table = {"model": model, **value._given()}
    if isinstance(value, Fading):
        frozen = table.pop("distribution")
        table |= {"name": frozen.dist.name, "args": frozen.args, "kwds": frozen.kwds}
        table["digest"] = value.digest()
    return table


def make_network(settings: dict[str, Any]) -> Network:
    """The network of a [network] table."""
    arguments = dict(settings)
    if (fading := arguments.get("fading")) is not None:
        tables = fading if isinstance(fading, list | tuple) else [fading]
        arguments["fading"] = [_make("fading", FADINGS, table) for table in tables]
    if (noise := arguments.get("noise")) is not None:
        arguments["noise"] = _make("noise", NOISES, noise)
    return Network(**arguments)


def network_table(network: Network) -> dict[str, Any]:
    """The inverse of `make_network`. It leaves out what is at its default."""
    table = network._given()
    if network.fading is not None:
        table["fading"] = [_table(FADINGS, factor) for factor in factors_of(network)]
    if network.noise is not None:
        table["noise"] = _table(NOISES, network.noise)
    return table


def make_quantizer(settings: dict[str, Any], net: Network | None = None) -> Quantizer:
    """The quantizer of a [quantizer] table. `net` is what "fitted" and "hard" edges are for."""
    derived: dict[str, Any] = {
        "fitted": ThresholdQuantizer.fitted,
        "hard": ThresholdQuantizer.from_pfa,
    }
    kinds, arguments = QUANTIZERS | derived | {"none": None}, dict(settings)
    usual = "threshold" if "edges" in settings else "hard" if "local_pfa" in settings else "uniform"
    model = checks.choice("quantizer model", arguments.pop("model", usual), kinds)
    if not settings or model == "none":
        return None
    if "bits" not in arguments and "bits" in inspect.signature(kinds[model]).parameters:
        raise InputError("a quantizer needs bits")
    quantizer: Quantizer = _call(
        kinds[model], model, arguments | {"net": net} if model in derived else arguments
    )
    return quantizer


def quantizer_table(quantizer: Quantizer) -> dict[str, Any]:
    """The inverse of `make_quantizer`."""
    return {} if quantizer is None else _table(QUANTIZERS, quantizer)


def describe(network: Network, quantizer: Quantizer) -> dict[str, dict[str, Any]]:
    """The tables of a scenario file that stands alone."""
    tables = {"network": network_table(network), "quantizer": quantizer_table(quantizer)}
    return {name: table for name, table in tables.items() if table}


def to_toml(tables: dict[str, dict[str, Any]]) -> str:
    """The text of a scenario file."""
    return tomli_w.dumps({"version": VERSION, **plain(tables)})
