"""Pickles name a class's module, so a module that has moved still answers to its old name."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

_MOVED = {
    "fastfuse.sweeps": "fastfuse.runs.sweeps",
    "fastfuse.model.statistic": "fastfuse.laws.statistic",
}


def _forward(module: str, name: str) -> Any:
    # Tools that walk `sys.modules` ask for `__file__` and the like, and must import nothing.
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module(module), name)


def keep_old_names() -> None:
    """Register the old names. The new modules are imported only when a pickle asks."""
    for old, new in _MOVED.items():
        stand_in = sys.modules[old] = ModuleType(old)
        vars(stand_in)["__getattr__"] = partial(_forward, new)
