"""Compiles a user's rule with Numba. Importing this module imports Numba."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from fastfuse.model.checks import InputError, show
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.simulation.rule_key import rule_key

TRIALS_TOGETHER = 8  # whose reports are turned into rows at once: a cache line of each sensor's


@dataclass(frozen=True)
class CompiledRule:
    """`apply(terms, heard, rows, values)` writes the rule's S for each column of `terms`.

    `terms` has a row for each sensor in `heard`. `rows` is room for the reports of all sensors in
    `TRIALS_TOGETHER` trials.
    """

    name: str
    apply: Any


def _reason(error: Exception) -> str:
    """The cause and the place from Numba's long, coloured message."""
    lines = [line.strip() for line in re.sub(r"\x1b\[\d+m", "", str(error)).splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in nopython")]
    place = [line.rstrip(":") for line in lines if line.startswith("File ")]
    cause = " ".join(lines[:2] if lines and lines[0].endswith(":") else lines[:1])
    return f"{cause or type(error).__name__}" + (f" ({place[0]})" if place else "")


@lru_cache(maxsize=32)
def _compile(function: Any, constants: object) -> CompiledRule:
    """`constants` only tells apart, for the cache, the values that the function reads."""
    name, reports_type = function.__name__, numba.float64[::1]
    rule: Any = function
    if inspect.isfunction(function):
        rule = numba.njit(boundscheck=True, error_model="numpy")(function)
    try:
        result = rule.get_call_template((reports_type,), {})[0].cases
    except Exception as error:  # Numba raises many kinds, not all of them its own
        raise InputError(
            f"Numba cannot compile the rule {name!r} as a function of one array of reports: "
            f"{_reason(error)}. Use only numbers, loops, NumPy and other @njit functions"
        ) from error
    for case in result:
        if not isinstance(
            case.return_type, numba.types.Float | numba.types.Integer | numba.types.Boolean
        ):
            raise InputError(
                f"the rule {name!r} must return one real number; got {case.return_type}"
            )

    def apply(terms: Floats, heard: Ints, rows: Floats, values: Floats) -> None:
        for first in range(0, values.size, TRIALS_TOGETHER):
            if heard.size < rows.shape[1]:  # the rule may have written to its argument
                rows[:] = 0
            for i in range(heard.size):
                sensor = np.uintp(heard[i])
                for k in range(TRIALS_TOGETHER):
                    rows[k, sensor] = terms[i, np.uintp(first + k)]
            for k in range(TRIALS_TOGETHER):
                values[first + k] = rule(rows[k])

    return CompiledRule(name, numba.njit(nogil=True)(apply))


def compile_rule(function: Callable[..., Any]) -> CompiledRule:
    """Compile a plain or an @njit function, unless the same one was compiled before."""
    if numba.extending.is_jitted(function):
        return _compile(function, None)
    if not inspect.isfunction(function):
        raise InputError(
            f"rule must be a name or a function written in Python; got {show(function)}"
        )
    # Numba takes what a function reads for constants, so it is compiled again if any may differ.
    key = rule_key(function)
    return _compile(function, key if key.whole else object())
