"""Pickles name a class's module, so a class that has moved is still found in its old one."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# For each module that is gone, the classes that released pickles name in it, and their modules now.
_MOVED = {
    "detection": {},  # Python imports a module's package before the module
    "detection.bursts": {"Bursts": "recordings.bursts", "Store": "recordings.bursts"},
    "detection.detector": {"Detector": "recordings.detector"},
    "detection.result": {"Detection": "recordings.result"},
    "io.recording": {"Description": "recordings.recording"},
    "model.quantizers": {
        "AdditiveNoise": "model.quantization",
        "Reporting": "_moved",
        "ThresholdQuantizer": "laws.threshold_quantizer",
        "UniformQuantizer": "model.quantization",
    },
    "model.statistic": {"Statistic": "_moved"},
    "model.votes": {"Vote": "analysis.vote"},
    "sweeps": {"Sweep": "runs.sweeps"},
}


class Statistic:
    """Takes what the first release pickled beside a `Detector`'s fields. The fields suffice."""


class Reporting:
    """Takes a part of that `Statistic`."""


def _forward(homes: dict[str, str], name: str) -> Any:
    if name not in homes:
        raise AttributeError(name)
    return getattr(import_module(f"fastfuse.{homes[name]}"), name)


def keep_old_names() -> None:
    """Register the old names. The new modules are imported only when a pickle asks."""
    for old, homes in _MOVED.items():
        stand_in = sys.modules[f"fastfuse.{old}"] = ModuleType(f"fastfuse.{old}")
        vars(stand_in).update(__getattr__=partial(_forward, homes), __path__=[])
