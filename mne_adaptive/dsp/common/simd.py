"""Eight doubles as one value, for the few loops that must stay in vector registers.

The compiler vectorises long loops well, but spends most of a 32-tap loop on its prologue and
keeps no sums in registers across loops. LLVM maps these operations onto whatever vectors the
processor has. Indices count into a C-contiguous array as if it were flat, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .jit import kernel

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):
    pass


_vector = _VectorType(f"float64x{LANES}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Read eight neighbours."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return (_vector(array, types.intp), build) if _is_flat(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write eight neighbours."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _vector), build) if _is_flat(array) else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for an element to be brought into the second cache. Any index is harmless."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.bitcast(_address(context, builder, array, *args), cgutils.voidptr_t)
        reading, locality, is_data = map(cgutils.int32_t, (0, 2, 1))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, reading, locality, is_data])
        return context.get_dummy_value()

    return (types.none(array, types.intp), build) if _is_flat(array) else None


@intrinsic
def splat(typing: Any, number: Any) -> Any:
    """Repeat a number."""
    return _vector(types.float64), lambda context, builder, _, args: _repeat(builder, args[0])


@intrinsic
def spread(typing: Any, array: Any, index: Any) -> Any:
    """Repeat an element."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return _repeat(builder, builder.load(builder.gep(data, [args[1]])))

    return (_vector(array, types.intp), build) if _is_flat(array) else None


@intrinsic
def first(typing: Any, value: Any, count: Any) -> Any:
    """Keep the first ``count`` lanes, and zero the others."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, zeros = _VECTOR(list(map(float, range(LANES)))), _VECTOR([0.0] * LANES)
        return builder.select(
            builder.fcmp_ordered("<", lanes, _repeat(builder, args[1])), args[0], zeros
        )

    return _vector(_vector, types.float64), build


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """Add the lanes, in a fixed order."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, half = args[0], LANES // 2
        while half:
            indices = ir.VectorType(ir.IntType(32), half)
            low, high = (indices(list(range(start, start + half))) for start in (0, half))
            halves = (builder.shuffle_vector(value, value, part) for part in (low, high))
            value, half = builder.fadd(*halves), half // 2
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(_vector), build


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Give ``a * b + c``, in one instruction where there is one."""
    return _vector(_vector, _vector, _vector), _calling("fmuladd")


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    """Give the larger in each lane."""
    return _vector(_vector, _vector), _calling("maxnum")


@intrinsic
def copysign(typing: Any, size: Any, sign: Any) -> Any:
    """Give each lane of ``size`` the sign of that of ``sign``."""
    return _vector(_vector, _vector), _calling("copysign")


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """Give the root of each lane."""
    return _vector(_vector), _calling("sqrt")


@kernel
def padded(size: int) -> int:
    """Round up to whole vectors."""
    return (size + LANES - 1) // LANES * LANES


@kernel
def aligned_zeros(n_rows: int, width: int) -> np.ndarray:
    """Make a matrix that begins on a cache line, so that no vector straddles two."""
    memory = np.zeros(n_rows * width + LANES)
    skip = -np.int64(memory.ctypes.data // 8) % LANES
    return memory[skip : skip + n_rows * width].reshape(n_rows, width)


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _repeat(builder: Any, number: Any) -> Any:
    value = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(value, value, _INDICES([0] * LANES))


def _calling(function: str) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR] * len(args)), f"llvm.{function}.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return build


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

        return _vector(_vector, _vector), build

    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _vector else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
