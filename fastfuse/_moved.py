"""Pickles name a class's module, so a module that has moved still answers to its old name."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_FROM_DETECTION = "api", "bursts", "calibration", "detector", "noise", "overview", "result"
_FROM_IO = "recording", "sigmf"

# By the old name of a module, those in which its classes are looked for.
_MOVED = {
    "sweeps": ["runs.sweeps"],
    "model.statistic": ["_moved"],
    "model.quantizers": ["model.quantization", "laws.threshold_quantizer"],
    "model.votes": ["analysis.vote"],
    "detection": [],
    **{f"detection.{name}": [f"recordings.{name}"] for name in _FROM_DETECTION},
    **{f"io.{name}": [f"recordings.{name}"] for name in _FROM_IO},
}


class Statistic:
    """Takes what the first release pickled beside a `Detector`'s fields. The fields suffice."""


def _forward(modules: list[str], name: str) -> Any:
    # Tools that walk `sys.modules` ask for `__file__` and the like, and must import nothing.
    if not name.startswith("__"):
        for module in modules:
            if hasattr(home := import_module(f"fastfuse.{module}"), name):
                return getattr(home, name)
    raise AttributeError(name)


def keep_old_names() -> None:
    """Register the old names. The new modules are imported only when a pickle asks."""
    for old, new in _MOVED.items():
        stand_in = sys.modules[f"fastfuse.{old}"] = ModuleType(f"fastfuse.{old}")
        vars(stand_in).update(__getattr__=partial(_forward, new), __path__=[])
