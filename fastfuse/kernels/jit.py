"""How the package compiles with Numba. Importing this module imports Numba."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize

Function = TypeVar("Function", bound=Callable[..., Any])

_caching: Any = caching
_dumps: Callable[[object], bytes] = serialize.dumps


class _Checksummed(_caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Numba would run whatever machine code it finds."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        data = _dumps(super().reduce(compiled))
        return zlib.crc32(data), data

    def rebuild(self, context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, data = payload
        return (
            super().rebuild(context, pickle.loads(data)) if zlib.crc32(data) == checksum else None
        )


class _Cache(_caching.FunctionCache):  # type: ignore[misc]
    """What cannot be read is compiled again, and what cannot be written is only not kept."""

    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling damaged bytes may raise anything
            try:
                self.flush()
            except OSError:
                self.disable()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def jit(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` without the GIL, cached on disk wherever a folder can be written."""

    def compile_lazily(function: Function) -> Function:
        compiled: Any = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        with suppress(RuntimeError):  # a read-only install and no home folder
            compiled._cache = _Cache(function)
        return cast(Function, compiled)

    return compile_lazily
