"""A 16-lane vector type for Numba, so that kernels are vectorised by construction and need no C compiler.

LLVM splits the vectors to fit the CPU. Only `permute` names an instruction set.
Numba's cache watches the kernels' file alone: touch `kernels.py` and `columns.py` after editing this one.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import models, overload, register_model

LANES = 16
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
_AVX512 = "+avx512f" in _FEATURES
HAS_PERMUTE = _AVX512 or "+avx2" in _FEATURES

intrinsic: Any = extending.intrinsic  # its stub counts the typing context among a caller's arguments
_I32 = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        self.llvm = ir.VectorType(ir.FloatType() if element == types.float32 else _I32, LANES)
        super().__init__(name=f"{element}x{LANES}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


_FLOATS, _INTEGERS = _Vector(types.float32), _Vector(types.int32)


def _shuffle(builder: Any, a: Any, b: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes)))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    """`value` as a vector: a scalar goes into every lane."""
    if kind == vector:
        return value
    scalar = context.cast(builder, value, kind, vector.element)
    first = builder.insert_element(ir.Constant(vector.llvm, None), scalar, _I32(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _lanewise(on_floats: Callable[..., Any], on_integers: Callable[..., Any] | None = None) -> Any:
    """A function of two operands, of which one may be a scalar."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        vector = a if isinstance(a, _Vector) else b
        emit = on_floats if vector == _FLOATS else on_integers
        if emit is None:
            return None

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            return emit(builder, *(_spread(context, builder, value, kind, vector) for value, kind in pairs))

        return vector(a, b), generate

    return apply


def _define(python_operator: Any, on_floats: str, on_integers: Callable[..., Any] | None = None) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, on_floats)(a, b, flags=["contract"]), on_integers)

    @overload(python_operator)
    def select(a, b):  # type: ignore[no-untyped-def]  # Numba wants the very signature of the function returned
        if isinstance(a, _Vector) or isinstance(b, _Vector):
            return lambda a, b: apply(a, b)
        return None


def _choose(comparison: str) -> Any:
    return _lanewise(
        lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b),
        lambda builder, a, b: builder.select(builder.icmp_signed(comparison, a, b), a, b),
    )


_define(operator.add, "fadd", ir.IRBuilder.add)
_define(operator.sub, "fsub", ir.IRBuilder.sub)
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
maximum, minimum = _choose(">"), _choose("<")


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0.0, 1.0, ..., 15.0."""
    return _FLOATS(), lambda *_: ir.Constant(_FLOATS.llvm, [float(lane) for lane in range(LANES)])


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One lane's value."""
    return vector.element(vector, index), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    return _FLOATS(vector), lambda _, builder, __, values: _call(builder, "llvm.fabs.v16f32", _FLOATS.llvm, *values)


@intrinsic
def to_integers(_: Any, vector: Any) -> Any:
    """Round towards zero."""
    return _INTEGERS(vector), lambda _, builder, __, values: builder.fptosi(values[0], _INTEGERS.llvm)


@intrinsic
def to_floats(_: Any, vector: Any) -> Any:
    return _FLOATS(vector), lambda _, builder, __, values: builder.sitofp(values[0], _FLOATS.llvm)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """16 values of a contiguous float32 array, from the flat index `start`. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load(builder.bitcast(address, _FLOATS.llvm.as_pointer()), align=4)

    return _FLOATS(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, _FLOATS.llvm.as_pointer()), align=4)

    return types.none(array, types.intp, vector), generate


@intrinsic
def gather(_: Any, array: Any, start: Any, offsets: Any) -> Any:
    """The values at the flat indices `start + offsets`. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, result = _address(context, builder, signature, values), ir.Constant(_FLOATS.llvm, None)
        for index in map(_I32, range(LANES)):
            value = builder.load(builder.gep(address, [builder.extract_element(values[2], index)]))
            result = builder.insert_element(result, value, index)
        return result

    return _FLOATS(array, types.intp, offsets), generate


@intrinsic
def permute(_: Any, low: Any, high: Any, offsets: Any) -> Any:
    """Pick from the 32 values of two vectors: a gather that stays in registers. Only for CPUs with `HAS_PERMUTE`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        low, high, offsets = values
        if _AVX512:
            return _call(builder, "llvm.x86.avx512.vpermi2var.ps.512", low.type, low, offsets, high)
        if not HAS_PERMUTE:
            return low  # Compiled, but never reached.

        def halves(vector: Any) -> list[Any]:
            return [_shuffle(builder, vector, vector, range(first, first + 8)) for first in (0, 8)]

        def pick(index: Any) -> Any:
            a, b, c, d = (_call(builder, "llvm.x86.avx2.permps", t.type, t, index) for t in halves(low) + halves(high))
            zero = ir.Constant(index.type, None)
            bit3, bit4 = (
                builder.icmp_signed("<", builder.shl(index, ir.Constant(index.type, [31 - bit] * 8)), zero)
                for bit in (3, 4)
            )
            return builder.select(bit4, builder.select(bit3, d, c), builder.select(bit3, b, a))

        first, second = map(pick, halves(offsets))
        return _shuffle(builder, first, second, range(LANES))

    return _FLOATS(low, high, offsets), generate
