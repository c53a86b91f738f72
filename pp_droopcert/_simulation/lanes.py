"""A numba number type that holds one value for each of several steps, in vector registers.

A kernel written with it reads like scalar code, yet is vectorised on any processor. LLVM's own
loop vectoriser gives up on passes over a tree, because a node and its parent live in one array.
The functions here exist in compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 8

Lanes: TypeAlias = Any
Mask: TypeAlias = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="droopcert.Lanes")


class _MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="droopcert.Mask")


_LANES, _MASK = _LanesType(), _MaskType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def get(work: Any, row: int, field: int) -> Lanes:
    """work[row, field, :] of a C-contiguous float array whose last axis has `WIDTH` entries."""


def put(work: Any, row: int, field: int, value: Lanes) -> None:
    """work[row, field, :] = value."""


def add_to(work: Any, row: int, field: int, value: Lanes) -> None:
    """work[row, field, :] += value."""


def put_square(target: Any, first: int, row: int, work: Any, field: int) -> None:
    """target[first + i, row + j] = work[row + j, field, i], for all i and j below `WIDTH`."""


def full(value: float) -> Lanes:
    """The same number in every lane."""


def where(mask: Mask, then: Lanes, otherwise: Lanes) -> Lanes:
    """Lane by lane. Either choice may be a plain number."""


def sqrt(value: Lanes) -> Lanes:
    """Lane by lane."""


def every(mask: Mask) -> Any:
    """Whether the mask holds in all lanes."""


def _define(function: Any, result: Any, build: Callable[..., Any], *forms: tuple[Any, ...]) -> None:
    """Give `function` a meaning for each form of arguments. Plain floats go to every lane."""

    def typed(*given: Any) -> Any:
        known = any(len(form) == len(given) and all(map(isinstance, given, form)) for form in forms)
        return result if known else None

    # numba reads the number of arguments from the typer's signature.
    typers = (
        lambda a: typed(a),
        lambda a, b: typed(a, b),
        lambda a, b, c: typed(a, b, c),
        lambda a, b, c, d: typed(a, b, c, d),
        lambda a, b, c, d, e: typed(a, b, c, d, e),
    )
    type_callable(function)(lambda context: typers[len(forms[0]) - 1])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = []
        for kind, value in zip(signature.args, values, strict=True):
            if isinstance(kind, types.Float):
                value = _broadcast(builder, value)
            elif isinstance(kind, types.Array):
                value = context.make_array(kind)(context, builder, value)
            arguments.append(value)
        built = build(builder, *arguments)
        return context.get_dummy_value() if result is types.none else built

    for form in forms:
        lower_builtin(function, *form)(lower)


def _broadcast(builder: Any, value: Any) -> Any:
    index = ir.IntType(32)
    first = builder.insert_element(_VECTOR(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, WIDTH)(None))


def _address(builder: Any, work: Any, row: Any, field: Any) -> Any:
    at = builder.add(builder.mul(row, builder.extract_value(work.shape, 1)), field)
    return builder.gep(builder.bitcast(work.data, _VECTOR.as_pointer()), [at])


def _load(builder: Any, work: Any, row: Any, field: Any) -> Any:
    return builder.load(_address(builder, work, row, field), align=8)


def _store(builder: Any, work: Any, row: Any, field: Any, value: Any) -> None:
    builder.store(value, _address(builder, work, row, field), align=8)


def _accumulate(builder: Any, work: Any, row: Any, field: Any, value: Any) -> None:
    total = builder.fadd(_load(builder, work, row, field), value, flags=["contract"])
    _store(builder, work, row, field, total)


def _store_square(builder: Any, target: Any, first: Any, row: Any, work: Any, field: Any) -> None:
    """Interleaving the first half of the vectors with the second, log₂ times, transposes them."""
    half, order = WIDTH // 2, ir.VectorType(ir.IntType(32), WIDTH)
    pairs = [lane + other for lane in range(WIDTH) for other in (0, WIDTH)]
    vectors = [_load(builder, work, builder.add(row, row.type(j)), field) for j in range(WIDTH)]
    for _ in range(half.bit_length()):
        vectors = [
            builder.shuffle_vector(one, other, order(lanes))
            for one, other in zip(vectors[:half], vectors[half:], strict=True)
            for lanes in (pairs[:WIDTH], pairs[WIDTH:])
        ]
    columns = builder.extract_value(target.shape, 1)
    for i, vector in enumerate(vectors):
        at = builder.add(builder.mul(builder.add(first, first.type(i)), columns), row)
        address = builder.bitcast(builder.gep(target.data, [at]), _VECTOR.as_pointer())
        builder.store(vector, address, align=8)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _second_if(sign: str) -> Callable[..., Any]:
    """Like Python's own `min` and `max`, this passes on a NaN in the first argument."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, b, a), b, a)


def _llvm(name: str) -> Callable[..., Any]:
    def build(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [value])

    return build


def _all_set(builder: Any, mask: Any) -> Any:
    bits = ir.IntType(WIDTH)
    return builder.icmp_unsigned("==", builder.bitcast(mask, bits), bits(-1))


_PAIRS = (_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)
_PLACE = types.Array, types.Integer, types.Integer

for _plain, _in_place, _name in (
    (operator.add, operator.iadd, "fadd"),
    (operator.sub, operator.isub, "fsub"),
    (operator.mul, operator.imul, "fmul"),
    (operator.truediv, operator.itruediv, "fdiv"),
):
    _define(_plain, _LANES, _arithmetic(_name), *_PAIRS)
    _define(_in_place, _LANES, _arithmetic(_name), *_PAIRS)
_define(operator.lt, _MASK, _comparison("<"), *_PAIRS)
_define(operator.le, _MASK, _comparison("<="), *_PAIRS)
_define(operator.gt, _MASK, _comparison(">"), *_PAIRS)
_define(min, _LANES, _second_if("<"), *_PAIRS)
_define(max, _LANES, _second_if(">"), *_PAIRS)
_define(abs, _LANES, _llvm("fabs"), (_LanesType,))
_define(sqrt, _LANES, _llvm("sqrt"), (_LanesType,))
_define(operator.neg, _LANES, lambda builder, a: builder.fneg(a), (_LanesType,))
_define(operator.and_, _MASK, lambda builder, a, b: builder.and_(a, b), (_MaskType, _MaskType))
_define(operator.or_, _MASK, lambda builder, a, b: builder.or_(a, b), (_MaskType, _MaskType))
_define(operator.invert, _MASK, lambda builder, a: builder.xor(a, _BITS([1] * WIDTH)), (_MaskType,))
_define(every, types.boolean, _all_set, (_MaskType,))
_define(full, _LANES, lambda builder, value: value, (types.Float,))
_define(
    where,
    _LANES,
    lambda builder, mask, a, b: builder.select(mask, a, b),
    *((_MaskType, *pair) for pair in (*_PAIRS, (types.Float, types.Float))),
)
_define(get, _LANES, _load, _PLACE)
_define(put, types.none, _store, (*_PLACE, _LanesType), (*_PLACE, types.Float))
_define(add_to, types.none, _accumulate, (*_PLACE, _LanesType))
_define(put_square, types.none, _store_square, (*_PLACE, types.Array, types.Integer))
