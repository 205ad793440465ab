"""What Numba's own loops do not give: prefetching, and vectors within a short row."""

from collections.abc import Callable
from typing import Any, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

STRETCH = 256

_WIDTH = 4
_AHEAD = 4096  # bytes


def _ask_ahead(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> None:
    data = context.make_array(kind)(context, builder, array).data
    start = builder.bitcast(builder.gep(data, [index]), cgutils.voidptr_t)
    flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # read, keep, data
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], signature)
    for offset in range(_AHEAD, _AHEAD + count * kind.dtype.bitwidth // 8, 64):
        builder.call(function, [builder.gep(start, [cgutils.intp_t(offset)]), *flags])


def _prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _ask_ahead(context, builder, array, arguments[0], arguments[1], STRETCH)

    return numba.void(array, numba.intp), generate


def _doubles(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int) -> Any:
    """So many elements from `index` on, as a vector of doubles."""
    data = context.make_array(kind)(context, builder, array).data
    stored = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    address = builder.bitcast(builder.gep(data, [index]), stored.as_pointer())
    vector, doubles = builder.load(address, align=1), ir.VectorType(ir.DoubleType(), lanes)
    if hasattr(kind.dtype, "signed"):
        return (builder.sitofp if kind.dtype.signed else builder.uitofp)(vector, doubles)
    return vector if kind.dtype.bitwidth == 64 else builder.fpext(vector, doubles)


def _lanes(builder: Any, vector: Any, first: int, count: int) -> Any:
    picks = ir.Constant(ir.VectorType(cgutils.int32_t, count), list(range(first, first + count)))
    return builder.shuffle_vector(vector, vector, picks)


def _row_sum(context: Any, x: Any, first: Any, weights: Any, centers: Any, unrolled: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def terms(start: int, lanes: int) -> Any:
            def load(which: int, index: Any) -> Any:
                kind = signature.args[which]
                return _doubles(context, builder, kind, arguments[which], index, lanes)

            sensor = cgutils.intp_t(start)
            value = load(0, builder.add(arguments[1], sensor))
            if centers != numba.none:
                value = builder.fsub(value, load(3, sensor))
            if centers != numba.none or weights == numba.none:
                value = builder.fmul(value, value)
            return value if weights == numba.none else builder.fmul(value, load(2, sensor))

        _ask_ahead(context, builder, x, arguments[0], arguments[1], len(unrolled))
        # Whole vectors first. Each halving of the sum then takes in what is left of that width.
        total, done, lanes = None, 0, _WIDTH
        while lanes:
            if total is not None:
                total = builder.fadd(*(_lanes(builder, total, at, lanes) for at in (0, lanes)))
            while done + lanes <= len(unrolled):
                more = terms(done, lanes)
                total, done = more if total is None else builder.fadd(total, more), done + lanes
            lanes //= 2
        return builder.extract_element(total, cgutils.int32_t(0))

    return numba.float64(x, numba.intp, weights, centers, unrolled), generate


# prefetch(array, index) asks the cache for what lies a page after the STRETCH from `index`.
prefetch: Callable[[Any, int], None] = cast(Any, intrinsic)(_prefetch)
# row_sum(x, first, weights, centers, unrolled) fuses len(unrolled) elements from `first` on. The
# length of a tuple is part of its type, and so is known when the code is generated.
row_sum: Callable[[Any, int, Any, Any, tuple[int, ...]], float] = cast(Any, intrinsic)(_row_sum)
