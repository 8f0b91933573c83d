"""Arithmetic on LANES neighbours in a matrix's row at once, for use within kernels.

The compiler's own vectorisation pays only on long loops, and the rows here have a few dozen numbers. These functions
state the vector instructions outright; LLVM splits them to suit any processor. Nothing checks the bounds, so a
matrix's width must be `padded`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_jitable, register_model

from heatinv_jit import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_ALIGNMENT = 8  # bytes; that of one number, so any column may be the first
_FUSED = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _Lanes()


@register_jitable
def padded(width: int) -> int:
    """The next multiple of LANES."""
    return (width + LANES - 1) // LANES * LANES


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the entry that the first three arguments name: a matrix, a row and a column."""
    matrix_type = signature.args[0]
    matrix = context.make_array(matrix_type)(context, builder, arguments[0])
    entry = cgutils.get_item_pointer(context, builder, matrix_type, matrix, list(arguments[1:3]))
    return builder.bitcast(entry, _VECTOR.as_pointer())


def _is_matrix(numba_type: Any) -> bool:
    return (numba_type.dtype, numba_type.ndim, numba_type.layout) == (types.float64, 2, "C")


def _in_every_lane(builder: Any, number: Any) -> Any:
    index = ir.IntType(32)
    in_first_lane = builder.insert_element(_VECTOR(ir.Undefined), number, index(0))
    return builder.shuffle_vector(in_first_lane, in_first_lane, ir.VectorType(index, LANES)([0] * LANES))


@intrinsic
def zeros(typing: Any) -> Any:
    """They are negative, or else the compiler would replace a loop of a few stores by a slower call of memset."""
    return _LANES(), lambda *_: _VECTOR([-0.0] * LANES)


@intrinsic
def load(typing: Any, matrix: np.ndarray, row: int, column: int) -> Any:
    """matrix[row, column : column + LANES]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=_ALIGNMENT, typ=_VECTOR)

    return (_LANES(matrix, types.intp, types.intp), generate) if _is_matrix(matrix) else None


@intrinsic
def store(typing: Any, matrix: np.ndarray, row: int, column: int, values: Any) -> Any:
    """matrix[row, column : column + LANES] = values"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=_ALIGNMENT)
        return context.get_dummy_value()

    return (types.none(matrix, types.intp, types.intp, _LANES), generate) if _is_matrix(matrix) else None


@intrinsic
def scaled(typing: Any, factor: float, values: Any) -> Any:
    """factor × values"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(_in_every_lane(builder, arguments[0]), arguments[1])

    return _LANES(types.float64, _LANES), generate


@intrinsic
def add_scaled(typing: Any, total: Any, factor: float, values: Any) -> Any:
    """total + factor × values"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(_in_every_lane(builder, arguments[1]), arguments[2], flags=_FUSED)
        return builder.fadd(arguments[0], product, flags=_FUSED)

    return _LANES(_LANES, types.float64, _LANES), generate


@intrinsic
def add_squares(typing: Any, total: Any, values: Any) -> Any:
    """total + values²"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(arguments[0], builder.fmul(arguments[1], arguments[1], flags=_FUSED), flags=_FUSED)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def summed(typing: Any, values: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            half = len(terms) // 2
            terms = [builder.fadd(*pair) for pair in zip(terms[:half], terms[half:], strict=True)]
        return terms[0]

    return types.float64(_LANES), generate


@intrinsic
def first_and_others(typing: Any, values: Any) -> Any:
    """The first lane's number, and the lanes with a zero in its place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lane = ir.IntType(32)(0)
        first = builder.extract_element(arguments[0], lane)
        others = builder.insert_element(arguments[0], ir.DoubleType()(0.0), lane)
        return context.make_tuple(builder, signature.return_type, [first, others])

    return types.Tuple([types.float64, _LANES])(_LANES), generate
