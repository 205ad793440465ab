"""The behaviour shared by networks, quantizers and results."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from fastfuse.model.checks import InputError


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
        return tuple(value.tolist()) if value.ndim == 1 else (value.shape, (value + 0.0).tobytes())
    return tuple(map(_comparable, value)) if isinstance(value, tuple) else value


def _text(value: Any) -> str:
    if isinstance(value, tuple) and len(value) <= 8:
        return f"({', '.join(map(_text, value))})"
    if isinstance(value, np.ndarray | tuple):
        if len(value) > 8:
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

    def _given(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        defaults = {field.name: field.default for field in fields(self)}

        def usual(value: Any, default: Any) -> bool:
            simple = isinstance(default, str | float | bool)
            return value is None or (simple and bool(np.all(value == default)))

        return {k: v for k, v in self._items().items() if not usual(v, defaults[k])}

    def __repr__(self) -> str:
        parts = [f"{k}={_text(v)}" for k, v in self._given().items()]
        line = ", ".join(parts)
        if len(line) > 80:
            line = "".join(f"\n    {part}," for part in parts) + "\n"
        return f"{type(self).__name__}({line})"


class Parameters(Record):
    """A record whose constructor takes its fields, of which some may be per sensor."""

    # The axis that runs over the sensors, by field. By default it is the first of every array.
    _sensor_axes: ClassVar[dict[str, int]] = {}

    def _per_sensor(self) -> dict[str, tuple[Any, int]]:
        items = self._items()
        axes = self._sensor_axes or dict.fromkeys(items, 0)
        return {k: (items[k], a) for k, a in axes.items() if isinstance(items[k], np.ndarray)}

    def sensor_counts(self) -> dict[str, int]:
        """For each field that is per sensor, how many sensors it has."""
        return {name: value.shape[axis] for name, (value, axis) in self._per_sensor().items()}

    def check_sensors(self, sensors: int) -> None:
        """Refuse fields that are for another number of sensors."""
        for name, count in self.sensor_counts().items():
            if count != sensors:
                raise InputError(
                    f"{name} of {type(self).__name__} must be for each of the {sensors} sensors; "
                    f"got {count}, in shape {np.shape(getattr(self, name))}"
                )

    def _replaced(self, **changes: Any) -> Self:
        return type(self)(**(self._items() | changes))

    def _resized(self, sensors: int) -> Self:
        """For the first so many sensors. Past the last, they start again from the first."""
        index = np.arange(sensors)
        return self._replaced(
            **{k: v.take(index, axis, mode="wrap") for k, (v, axis) in self._per_sensor().items()}
        )
