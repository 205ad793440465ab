"""Keeps laws from one call to the next, within a bound on their memory.

What is kept saves time and nothing else. A law is the same whether it is found here or made anew.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar, cast

from fastfuse._ext.density import table_bytes

MAX_TABLE_BYTES = 64 << 20

_Function = TypeVar("_Function", bound=Callable[..., Any])
_caches: list[Any] = []


def remembered(count: int) -> Callable[[_Function], _Function]:
    """A decorator that keeps the latest `count` results of a function, until `forget`."""

    def decorate(function: _Function) -> _Function:
        _caches.append(cached := lru_cache(maxsize=count)(function))
        return cast(_Function, cached)

    return decorate


def forget() -> None:
    """Empty the caches. A job that is running keeps the laws that it holds."""
    for cached in _caches:
        cached.cache_clear()


def make_room() -> None:
    """Forget everything if the tables have outgrown their bound. They grow as they are read."""
    if table_bytes() > MAX_TABLE_BYTES:
        forget()
