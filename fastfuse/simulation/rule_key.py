"""Tells users' rules apart by their code, and by all that it reads or calls.

Two rules may agree on every trial of a pilot and differ on the rare ones that a long run is for.
Names of functions, comments, docstrings and places in a file do not count. Importing this module
imports Numba.
"""

import bisect
import dis
import enum
import hashlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import ir
from numba.core.typing.templates import builtin_registry

# Their functions are known by name, and are taken to mean the same in every version.
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "llvmlite", "fastfuse"}
_PLAIN = type(None), type(...), bool, int, float, complex, str, bytes, range, slice
# Where Numba's decorators keep the function that they were given.
_SOURCES = "py_func", "_dispatcher", "_pyfunc", "_defn"
_MAX_OUTLINED = 100_000  # entries of an array, enough for a weight for each sensor


@dataclass(frozen=True)
class RuleKey:
    """Equal keys that are `whole` mean the same rule.

    Attributes:
        python: Bytecode changes with the interpreter, so digests compare only where this is equal.
        whole: Whether everything could be read, which native code cannot.
    """

    python: str
    digest: str
    whole: bool


def _in_library(module: object) -> bool:
    name = str(module).partition(".")[0]
    file = getattr(sys.modules.get(name), "__file__", None)
    # A user's own `code.py` or `signal.py` may hide the standard module of that name.
    hidden = name in sys.stdlib_module_names and file and not file.startswith(sys.base_prefix)
    return name in _LIBRARIES and not hidden


def _nested(code: CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        yield instruction
        if isinstance(instruction.argval, CodeType):
            yield from _nested(instruction.argval)


def _steps(code: CodeType) -> list[tuple[object, ...]]:
    """The bytecode, without what depends on line breaks or on how a module was imported."""
    bytecode: Any = dis.Bytecode(code)
    kept = [i for i in bytecode if i.opname not in ("NOP", "PUSH_NULL", "EXTENDED_ARG")]
    place = partial(bisect.bisect_left, [i.offset for i in kept])
    steps: list[tuple[object, ...]] = []
    for i in kept:
        argument = code.co_consts[i.arg] if i.opcode in dis.hasconst else i.argval
        name = i.opname.replace("LOAD_METHOD", "LOAD_ATTR")
        steps.append((name, place(argument) if i.opcode in dis.hasjrel else argument))
    return steps + [tuple(map(place, handler[:3])) for handler in bytecode.exception_entries]


def _frozen(dispatcher: Any) -> dict[str, Any]:
    """The outer names' values when an @njit function was compiled, which are those it uses."""
    return {
        line.value.name: line.value.value
        for compiled in dispatcher.overloads.values()
        for block in getattr(compiled.type_annotation, "blocks", {}).values()
        for line in block.find_insts(ir.Assign)
        if isinstance(line.value, ir.Global | ir.FreeVar)
        and isinstance(line.value.value, (*_PLAIN, tuple, np.ndarray, np.generic))
    }


def _overloads(function: object) -> list[Any]:
    """What `numba.extending.overload` has put in a function's place."""
    kinds = [kind for value, kind in builtin_registry.globals if value is function]
    templates = [template for kind in kinds for template in getattr(kind, "templates", ())]
    return [getattr(template, "_overload_func", object()) for template in templates]


class _Reader:
    """Turns a value into nested lists of text."""

    def __init__(self) -> None:
        self.whole = True
        self._open: list[object] = []  # the functions and modules being read, against cycles

    def read(self, value: Any, attributes: frozenset[str] = frozenset()) -> object:
        """`attributes` are the names that the code at hand may take from a module."""
        if isinstance(value, enum.Enum):
            return ["member", value.name, self.read(value.value)]
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [repr(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, (*_PLAIN, np.dtype, numba.types.Type)):
            return repr(value)
        if isinstance(value, tuple | list):
            return [getattr(value, "_fields", ()), *(self.read(v, attributes) for v in value)]
        if isinstance(value, frozenset | set):
            return sorted(repr(self.read(item)) for item in value)
        if isinstance(value, dict):
            return [self.read(item, attributes) for item in value.items()]
        if isinstance(value, CodeType):
            return [value.co_argcount, value.co_varnames, self.read(_steps(value))]
        for depth, other in enumerate(self._open):
            if other is value:
                return ["again", depth]
        self._open.append(value)
        described = self._read_object(value, attributes)
        self._open.pop()
        return described

    def _read_object(self, value: Any, attributes: frozenset[str]) -> object:
        if isinstance(value, ModuleType):
            if _in_library(value.__name__):
                return value.__name__
            names = sorted(name for name in attributes if hasattr(value, name))
            return [(name, self.read(getattr(value, name), attributes)) for name in names]
        if numba.extending.is_jitted(value):
            # Without these options it computes what the plain function would.
            options = [*filter(None, [value.targetoptions.get("fastmath"), value.locals])]
            return [self._function(value.py_func, _frozen(value)), self.read(options)]
        for source in _SOURCES:
            if hasattr(value, source):
                return self.read([getattr(value, source), getattr(value, "types", None)])
        if isinstance(value, enum.EnumType):
            return self.read(list(value.__members__.items()))
        if isinstance(value, type) and hasattr(value, "_fields"):
            return self.read([value._fields, getattr(value, "_field_defaults", None)])
        if jitclass := getattr(value, "class_type", None):
            parts = "struct", "jit_methods", "jit_props", "jit_static_methods"
            return self.read([dict(getattr(jitclass, part)) for part in parts])
        module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
        if (_in_library(module) and hasattr(value, "__qualname__")) or isinstance(value, np.ufunc):
            return [str(module).partition(".")[0], value.__name__]
        if isinstance(value, FunctionType):
            return [self._function(value, {}), self.read(_overloads(value))]
        self.whole = False
        return "unknown"

    def _function(self, function: Any, frozen: dict[str, Any]) -> object:
        code = function.__code__
        steps = list(_nested(code))
        attributes = frozenset(i.argval for i in steps if i.opname in ("LOAD_ATTR", "LOAD_METHOD"))
        names = {i.argval for i in steps if i.opname == "LOAD_GLOBAL"}
        outer = {name: function.__globals__[name] for name in names & function.__globals__.keys()}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            outer[name] = cell.cell_contents
        values = [(name, frozen.get(name, outer[name])) for name in sorted(outer)]
        return self.read([code, function.__defaults__, function.__kwdefaults__, values], attributes)


class _Outliner(_Reader):
    """Sets the real numbers aside, so that they can be compared within rounding."""

    def __init__(self) -> None:
        super().__init__()
        self.constants: list[float] = []

    def read(self, value: Any, attributes: frozenset[str] = frozenset()) -> object:
        real = isinstance(value, float | np.ndarray) and np.asarray(value).dtype == np.float64
        if real and np.size(value) <= _MAX_OUTLINED and np.isfinite(value).all():
            self.constants += np.ravel(value).tolist()
            return ["reals", np.shape(value)]
        return super().read(value, attributes)


def rule_outline(rule: object) -> dict[str, Any]:
    """The real `constants` of a rule, and a digest of all the rest, its `form`."""
    reader = _Outliner()
    form = hashlib.sha256(repr(reader.read(rule)).encode()).hexdigest()
    return {"form": form, "constants": reader.constants}


def rule_key(rule: object) -> RuleKey:
    """The key of a plain or an @njit function, as it would run now."""
    reader = _Reader()
    digest = hashlib.sha256(repr(reader.read(rule)).encode()).hexdigest()
    return RuleKey(sys.implementation.cache_tag, digest, reader.whole)
