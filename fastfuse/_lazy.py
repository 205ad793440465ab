"""Puts imports off until they are needed, since NumPy and SciPy take most of a second."""

import ast
from collections.abc import Callable
from importlib import import_module
from typing import Any


def syntax_of(spec: Any) -> ast.Module:
    """The source of the module that a `ModuleSpec` finds, without running it."""
    source: str = spec.loader.get_source(spec.name)
    return ast.parse(source)


def imports_for_type_checkers(spec: Any) -> dict[str, str]:
    """The module of each name that is imported under `if TYPE_CHECKING`."""
    blocks = [node for node in syntax_of(spec).body if isinstance(node, ast.If)]
    lines = [line for block in blocks for line in block.body if isinstance(line, ast.ImportFrom)]
    return {alias.name: str(line.module) for line in lines for alias in line.names}


def on_first_use(
    namespace: dict[str, Any], homes: dict[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's `__getattr__` and `__dir__`."""

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        namespace[name] = getattr(import_module(homes[name]), name)
        return namespace[name]

    return load, lambda: sorted({*namespace, *homes})
