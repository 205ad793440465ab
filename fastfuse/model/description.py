"""Networks and quantizers as the plain tables that files hold."""

import math
from typing import Any

import numpy as np
import tomli_w

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network
from fastfuse.model.quantizers import AdditiveNoise, Quantizer, UniformQuantizer

VERSION = 1  # of scenario files

_MODELS: dict[str, Any] = {"uniform": UniformQuantizer, "additive": AdditiveNoise, "none": None}


def plain(value: Any) -> Any:
    """Lists for arrays, and None for the numbers that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def make_quantizer(settings: dict[str, Any]) -> Quantizer:
    """The quantizer of a [quantizer] table."""
    arguments = dict(settings)
    model = checks.choice("quantizer model", arguments.pop("model", "uniform"), _MODELS)
    if not settings or model == "none":
        return None
    if "bits" not in arguments:
        raise InputError("a quantizer needs bits")
    if model == "additive" and "low" in arguments:
        raise InputError("low has no meaning for the additive model; remove it")
    quantizer: Quantizer = _MODELS[model](**arguments)
    return quantizer


def quantizer_table(quantizer: Quantizer) -> dict[str, Any]:
    """The inverse of `make_quantizer`."""
    if quantizer is None:
        return {}
    model = next(name for name, kind in _MODELS.items() if kind is type(quantizer))
    return {"model": model, **vars(quantizer)}


def describe(network: Network, quantizer: Quantizer) -> dict[str, dict[str, Any]]:
    """The tables of a scenario file that stands alone."""
    tables = {
        "network": {key: value for key, value in vars(network).items() if value is not None},
        "quantizer": quantizer_table(quantizer),
    }
    return {name: table for name, table in tables.items() if table}


def to_toml(tables: dict[str, dict[str, Any]]) -> str:
    """The text of a scenario file."""
    return tomli_w.dumps({"version": VERSION, **plain(tables)})
