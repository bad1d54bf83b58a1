"""Several drivers as one number, so that a kernel reads like the equations and still runs as SIMD.

In a kernel, ``array[k, span(start, stop)]`` holds up to ``LANES`` neighbours in the processor's vector
registers. Arithmetic and comparisons work on all of them at once, in the array's own precision, and a plain
number stands for all lanes alike. Lanes past ``stop`` are read as 0, and are never written.

Each function here is written in NumPy, which says what it means, and its decorator gives the instructions.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, overload, register_model, type_callable

LANES = 16  # at most: inverse_root joins two registers
Lanes: TypeAlias = Any
"""One number, or one truth value, for each lane."""
F = TypeVar("F", bound=Callable[..., Any])

_INDEX, _FLAGS = ir.IntType(64), ("contract",)  # see jit.py
_BYTES_AHEAD, _CACHE_LINE = 512, 64


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


class _Span(types.Type):  # type: ignore[misc]
    def __init__(self, scratch: bool = False) -> None:
        self.scratch = scratch
        super().__init__("Slot" if scratch else "Span")


@register_model(_Lanes)  # type: ignore[untyped-decorator]
def _lanes_model(manager: Any, kind: _Lanes) -> Any:
    element = manager.lookup(kind.dtype).get_value_type()
    return models.PrimitiveModel(manager, kind, ir.VectorType(element, LANES))


@register_model(_Span)  # type: ignore[untyped-decorator]
def _span_model(manager: Any, kind: _Span) -> Any:
    return models.PrimitiveModel(manager, kind, ir.ArrayType(_INDEX, 2))


def _everywhere(builder: Any, value: Any) -> Any:
    nothing = ir.VectorType(value.type, LANES)(ir.Undefined)
    zeros = ir.VectorType(ir.IntType(32), LANES)(None)
    return builder.shuffle_vector(builder.insert_element(nothing, value, _INDEX(0)), nothing, zeros)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def _suffix(kind: Any) -> str:
    return (
        f"v{LANES}{kind.element.intrinsic_name}" if isinstance(kind, ir.VectorType) else kind.intrinsic_name
    )


def _common(kinds: tuple[Any, ...]) -> Any:
    """The type in which an operation works: that of its lanes, if it has any."""
    lanes = [kind for kind in kinds if isinstance(kind, _Lanes)]
    numbers = [kind for kind in lanes if kind.dtype != types.boolean]
    return (numbers or lanes or [types.float64])[0]


def instruction(emit: Callable[..., Any], *, truth: bool = False, ours: bool = True) -> Callable[[F], F]:
    """Compile a function of one to three arguments as ``emit(builder, *values)``.

    One that is ``ours``, and not Python's, also takes plain numbers alone. ``truth`` says that it compares.
    """

    def result(x: Any, y: Any = None, z: Any = None) -> Any:
        kind = _common((x, y, z))
        return (_Lanes(types.boolean) if truth else kind) if ours or isinstance(kind, _Lanes) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        common = _common(signature.args)

        def converted(value: Any, kind: Any) -> Any:
            if isinstance(kind, _Lanes):
                return value
            wanted = kind if kind == types.boolean else getattr(common, "dtype", common)
            value = context.cast(builder, value, kind, wanted)
            return _everywhere(builder, value) if isinstance(common, _Lanes) else value

        return emit(builder, *map(converted, values, signature.args))

    def register(function: F) -> F:
        type_callable(function)(lambda context: result)
        mixed = [(_Lanes,), (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)]
        mixed += [(_Lanes, types.Boolean)]
        for arguments in [(types.VarArg(types.Any),)] if ours else mixed:
            lower_builtin(function, *arguments)(lower)
        return function

    return register


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=_FLAGS)


def _llvm(name: str) -> Callable[..., Any]:
    return lambda builder, x, *more: _call(builder, f"{name}.{_suffix(x.type)}", x.type, x, *more)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.fcmp_ordered(sign, x, y)


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in getattr(operator, _name), getattr(operator, f"i{_name}"):
        instruction(_arithmetic(_emit), ours=False)(_function)
for _name, _emit in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
    instruction(_comparison(_emit), truth=True, ours=False)(getattr(operator, _name))
instruction(_arithmetic("fneg"), ours=False)(operator.neg)
instruction(_llvm("fabs"), ours=False)(abs)
instruction(ir.IRBuilder.and_, ours=False)(operator.and_)
instruction(ir.IRBuilder.or_, ours=False)(operator.or_)
instruction(ir.IRBuilder.not_, ours=False)(operator.invert)


@instruction(ir.IRBuilder.select)
def where(condition: Lanes, yes: Lanes, no: Lanes) -> Lanes:
    return np.where(condition, yes, no)


@instruction(lambda builder, x, y: builder.select(builder.fcmp_ordered("<", x, y), y, x))
def at_least(x: Lanes, floor: Lanes) -> Lanes:
    return np.maximum(x, floor)


@instruction(lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), y, x))
def at_most(x: Lanes, ceiling: Lanes) -> Lanes:
    return np.minimum(x, ceiling)


@instruction(_llvm("rint"))
def rint(x: Lanes) -> Lanes:
    return np.rint(x)


@instruction(lambda builder, x, value: value)
def like(x: Lanes, value: float) -> Lanes:
    """``value`` in every lane, in the precision of ``x``."""
    return np.full_like(x, value)


def precision(x: Any) -> "np.finfo[Any]":
    """Of a value that is being compiled."""
    return np.finfo(np.float32 if getattr(x.type, "element", x.type) == ir.FloatType() else np.float64)


def _bits(builder: Any, x: Any) -> Any:
    integer = ir.IntType(precision(x).bits)
    return builder.bitcast(x, ir.VectorType(integer, LANES) if isinstance(x.type, ir.VectorType) else integer)


def _emit_power_of_two(builder: Any, n: Any) -> Any:
    # The sum has the biased exponent in its lowest bits, and the shift moves that to its place.
    form = precision(n)
    bits = _bits(builder, builder.fadd(n, n.type(2.0**form.nmant + form.maxexp - 1)))
    return builder.bitcast(builder.shl(bits, bits.type(form.nmant)), n.type)


def _emit_exponent(builder: Any, x: Any) -> Any:
    form, bits = precision(x), _bits(builder, x)
    large = x.type(2.0**form.nmant)
    biased = builder.or_(builder.lshr(bits, bits.type(form.nmant)), _bits(builder, large))
    return builder.fsub(builder.bitcast(biased, x.type), x.type(2.0**form.nmant + form.maxexp - 1))


def _emit_inverse_root(builder: Any, x: Any) -> Any:
    """Roots and divisions are slow. AVX-512 has a quick guess, good to 14 bits, which a series corrects."""
    if "+avx512f" not in cpu_target.target_context.codegen().magic_tuple()[2]:
        return builder.fdiv(x.type(1.0), _llvm("sqrt")(builder, x))
    width, small = 512 // precision(x).bits, ir.IntType(32)
    register, every = ir.VectorType(x.type.element, width), ir.IntType(width)(-1)
    name = f"x86.avx512.rsqrt14.{'pd' if width == 8 else 'ps'}.512"
    parts = [
        builder.shuffle_vector(x, x, ir.VectorType(small, width)(list(range(first, first + width))))
        for first in range(0, LANES, width)
    ]
    parts = [_call(builder, name, register, part, register(None), every) for part in parts]
    guess = builder.shuffle_vector(parts[0], parts[-1], ir.VectorType(small, LANES)(list(range(LANES))))

    def fused(a: Any, b: Any, c: Any) -> Any:
        return _llvm("fma")(builder, a, b, c)

    # The answer is guess / sqrt(1 - miss), and each term of that series gains 13 bits.
    miss, series = fused(builder.fmul(x, guess), builder.fneg(guess), x.type(1.0)), x.type(1 / 2)
    if width == 8:
        series = fused(fused(x.type(5 / 16), miss, x.type(3 / 8)), miss, series)
    return fused(builder.fmul(guess, miss), series, guess)


@instruction(_emit_inverse_root)
def inverse_root(x: Lanes) -> Lanes:
    """For a positive ``x``."""
    return 1 / np.sqrt(x)


@instruction(_emit_power_of_two)
def power_of_two(n: Lanes) -> Lanes:
    """For a whole number ``n``."""
    return np.exp2(n)


@instruction(_emit_exponent)
def exponent(x: Lanes) -> Lanes:
    """The whole part of the logarithm to base 2 of a positive ``x``."""
    return np.frexp(x)[1] - 1.0


def anywhere(truth: Lanes) -> bool:
    return bool(np.any(truth))


def span(start: int, stop: int) -> slice:
    """An index for an array's last axis."""
    return slice(start, min(stop, start + LANES))


def slot_for(rows: slice, number: int) -> slice:
    """A place for these rows in a scratch array. Compiled, it takes all the lanes, which is faster."""
    return slice(number * LANES, number * LANES + rows.stop - rows.start)


def own(values: Any, index: tuple[int, ...], drivers: Any) -> Lanes:
    """A parameter, ``values[index]``. If drivers differ in it, it has a last axis for them."""
    picked = np.asarray(values)[index]
    return picked[drivers] if np.ndim(picked) else picked


@overload(own, jit_options={"forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
def _own(values: Any, index: Any, drivers: Any) -> Any:
    """The choice is made when a kernel is compiled, so a parameter that all share costs nothing."""
    if not isinstance(values, types.Array):
        return lambda values, index, drivers: values
    if values.ndim == len(index):
        return lambda values, index, drivers: values[index]
    if not len(index):
        return lambda values, index, drivers: values[drivers]
    return lambda values, index, drivers: values[index + (drivers,)]  # noqa: RUF005


type_callable(anywhere)(lambda context: lambda truth: types.boolean)
type_callable(span)(lambda context: lambda start, stop: _Span()(types.int64, types.int64))
type_callable(slot_for)(lambda context: lambda rows, number: _Span(True)(_Span(), types.int64))


@lower_builtin(anywhere, _Lanes)  # type: ignore[untyped-decorator]
def _lower_anywhere(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _call(builder, f"vector.reduce.or.v{LANES}i1", ir.IntType(1), *values)


@lower_builtin(span, types.int64, types.int64)  # type: ignore[untyped-decorator]
def _lower_span(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.pack_array(builder, values)


@lower_builtin(slot_for, _Span, types.int64)  # type: ignore[untyped-decorator]
def _lower_slot_for(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = builder.mul(values[1], _INDEX(LANES))
    return cgutils.pack_array(builder, [start, builder.add(start, _INDEX(LANES))])


def _inside(builder: Any, rows: Any) -> Any:
    (start, stop), small = cgutils.unpack_tuple(builder, rows), ir.IntType(32)
    count = builder.trunc(_call(builder, "smin.i64", _INDEX, builder.sub(stop, start), _INDEX(LANES)), small)
    return builder.icmp_signed(
        "<", ir.VectorType(small, LANES)(list(range(LANES))), _everywhere(builder, count)
    )


def _indexing(last: _Span, leading: int) -> Any:
    return types.Tuple([*[types.int64] * leading, last]) if leading else last


def _index_type(array: Any, index: Any) -> Any:
    """Whole numbers and then a span, for a C-ordered array. None for any other indexing."""
    parts = index.types if isinstance(index, types.BaseTuple) else (index,)
    fits = isinstance(array, types.Array) and array.layout == "C" and array.ndim == len(parts)
    return _indexing(parts[-1], len(parts) - 1) if fits and parts and isinstance(parts[-1], _Span) else None


def _type_load(array: Any, index: Any) -> Any:
    kind = _index_type(array, index)
    return None if kind is None else _Lanes(array.dtype)(array, kind)


def _type_store(array: Any, index: Any, value: Any) -> Any:
    kind = _index_type(array, index)
    return None if kind is None else types.none(array, kind, _Lanes(array.dtype))


def _address(context: Any, builder: Any, kind: Any, values: Any) -> tuple[Any, Any, Any, Any]:
    """The type of the lanes, where they begin, their alignment, and which of them are inside the span."""
    *leading, last = cgutils.unpack_tuple(builder, values[1]) if kind.ndim > 1 else [values[1]]
    array = context.make_array(kind)(context, builder, values[0])
    place = [*leading, builder.extract_value(last, 0)]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, place)
    vector, alignment = context.get_value_type(_Lanes(kind.dtype)), ir.IntType(32)(kind.dtype.bitwidth // 8)
    return vector, builder.bitcast(pointer, vector.as_pointer()), alignment, _inside(builder, last)


def _fetch_ahead(builder: Any, pointer: Any, n_bytes: int) -> None:
    """Kernels read more arrays side by side than the processor follows. A hint past the end is harmless."""
    start = builder.bitcast(pointer, ir.IntType(8).as_pointer())
    manner = list(map(ir.IntType(32), (0, 3, 1)))  # for reading, into the nearest cache, as data
    for line in range(_BYTES_AHEAD, _BYTES_AHEAD + n_bytes, _CACHE_LINE):
        _call(builder, "prefetch.p0", ir.VoidType(), builder.gep(start, [_INDEX(line)]), *manner)


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector, *place = _address(context, builder, signature.args[0], values)
    if not getattr(signature.args[1], "types", signature.args)[-1].scratch:
        _fetch_ahead(builder, place[0], LANES * signature.args[0].dtype.bitwidth // 8)
    return _call(builder, f"masked.load.{_suffix(vector)}.p0", vector, *place, vector(None))


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector, *place = _address(context, builder, signature.args[0], values)
    _call(builder, f"masked.store.{_suffix(vector)}.p0", ir.VoidType(), values[2], *place)
    return context.get_dummy_value()


type_callable(operator.getitem)(lambda context: _type_load)
type_callable(operator.setitem)(lambda context: _type_store)
for _kind in (_indexing(_Span(scratch), leading) for scratch in (False, True) for leading in range(4)):
    lower_builtin(operator.getitem, types.Array, _kind)(_load)
    lower_builtin(operator.setitem, types.Array, _kind, _Lanes)(_store)
