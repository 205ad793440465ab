"""Makes the quantizer that a [quantizer] table, or a command's flags, describe."""

import inspect
from typing import Any

from fastfuse.laws.threshold_quantizer import ThresholdQuantizer
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.description import call_with
from fastfuse.model.network import Network
from fastfuse.model.quantization import AdditiveNoise, Quantizer, UniformQuantizer
from fastfuse.model.spelling import Table

# Quantizers whose edges are worked out for a network.
DERIVED: dict[str, Any] = {"fitted": ThresholdQuantizer.fitted, "hard": ThresholdQuantizer.from_pfa}
# By their names in files and flags.
QUANTIZER_MODELS: dict[str, Any] = {
    **{kind.model: kind for kind in (UniformQuantizer, AdditiveNoise, ThresholdQuantizer)},
    **DERIVED,
    "none": lambda: None,
}


def model_of(settings: Table, otherwise: str = "uniform") -> str:
    """The model that a [quantizer] table names, or that its keys imply."""
    implied = "threshold" if "edges" in settings else "hard" if "local_pfa" in settings else None
    model = settings.get("model", implied or otherwise)
    return checks.choice("quantizer model", model, QUANTIZER_MODELS)


def keys_of(model: str) -> list[str]:
    """The keys that a quantizer model takes."""
    return [key for key in inspect.signature(QUANTIZER_MODELS[model]).parameters if key != "net"]


def make_quantizer(settings: Table, net: Network | None = None) -> Quantizer:
    """The quantizer of a [quantizer] table. `net` is what "fitted" and "hard" edges are for."""
    model = model_of(settings)
    arguments = {key: value for key, value in settings.items() if key != "model"}
    if model == "none" and arguments:
        checks.warn(f"{next(iter(arguments))} is ignored, since the quantizer is none")
    if not settings or model == "none":
        return None
    if "bits" not in arguments and "bits" in keys_of(model):
        raise InputError("a quantizer needs bits")
    quantizer: Quantizer = call_with(
        QUANTIZER_MODELS[model], model, arguments | {"net": net} if model in DERIVED else arguments
    )
    return quantizer
