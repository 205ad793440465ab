"""Lets users' `@njit` code call the array kernels by their own names.

Every program that compiles with Numba runs `register`, through an entry point. So nothing is
imported until both Numba and the kernels are in use, in whichever order that comes.
"""

from collections.abc import Callable
from typing import Any

_kernels: dict[str, Callable[..., Any]] = {}
_wanted = False


def _introduce() -> None:
    if _wanted and _kernels:
        from fastfuse.kernels import typed

        typed.register(_kernels)


def offer(*kernels: Callable[..., Any]) -> None:
    """Called once the kernels are defined."""
    _kernels.update({kernel.__name__: kernel for kernel in kernels})
    _introduce()


def register() -> None:
    """Called by Numba when it first compiles."""
    global _wanted
    _wanted = True
    _introduce()
