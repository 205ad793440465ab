"""The behaviour shared by networks, quantizers and results."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np


def _frozen(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_frozen(item) for item in value)
    if isinstance(value, np.ndarray | np.generic):
        if value.ndim == 0:
            return value.item()
        value = value.copy()
        value.setflags(write=False)
    return value


def _comparable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return tuple(value.tolist())
    return tuple(map(_comparable, value)) if isinstance(value, tuple) else value


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_text, value))})"
    if isinstance(value, np.ndarray):
        if value.size > 8:
            return f"[{', '.join([*map(_text, value[:3]), '...', *map(_text, value[-2:])])}]"
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, np.generic):
        value = value.item()
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """A dataclass whose arrays are read-only, also after pickling, and compare by value."""

    def __post_init__(self) -> None:
        self._set(**vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, _frozen(value))

    def _items(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _key(self) -> Any:
        return _comparable(tuple(self._items().values()))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and bool(self._key() == other._key())

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        parts = [f"{k}={_text(v)}" for k, v in self._items().items() if v is not None]
        line = ", ".join(parts)
        if len(line) > 80:
            line = "".join(f"\n    {part}," for part in parts) + "\n"
        return f"{type(self).__name__}({line})"
