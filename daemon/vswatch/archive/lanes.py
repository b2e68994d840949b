"""Two steps on eight numbers at once, for the kernels. Numba does not find them by itself.

They are written as LLVM's portable vectors, which become AVX2 or NEON. Indices are not checked.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_INDEX = ir.IntType(32)
_instruction = cast(Callable[[Callable[..., Any]], Callable[..., Any]], intrinsic)


@_instruction
def unpack_fields(_: Any, out: Any, at: Any, word: Any, left: Any, right: Any, row: Any) -> Any:
    """`out[at : at + LANES] = word << left[row] >> right[row]`, all in 32 bits."""
    signature = types.void(out, types.intp, types.int32, left, right, types.intp)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        out_array, at, word, left_array, right_array, row = arguments
        first = builder.mul(row, row.type(LANES))
        shifts_left = builder.load(_lanes(context, builder, left, left_array, first), align=4)
        shifts_right = builder.load(_lanes(context, builder, right, right_array, first), align=4)
        fields = builder.ashr(builder.shl(_repeated(builder, word), shifts_left), shifts_right)
        builder.store(fields, _lanes(context, builder, out, out_array, at), align=4)

    return signature, generate


@_instruction
def weigh_lanes(_: Any, taps: Any, tap: Any, samples: Any, first: Any, level: Any, groups: Any) -> Any:
    """The sum of `taps.flat[tap + n] * (samples[first + n] - level)` over `groups` times LANES values of n.

    `samples` are int32 or float32, and the sum is in single precision.
    """
    signature = types.float32(taps, types.intp, samples, types.intp, types.float32, types.intp)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        taps_array, tap, samples_array, first, level, groups = arguments
        levels = _repeated(builder, level)
        totals = cgutils.alloca_once_value(builder, levels.type([0.0] * LANES))
        weights_at = _lanes(context, builder, taps, taps_array, tap)
        values_at = _lanes(context, builder, samples, samples_array, first)
        with cgutils.for_range(builder, groups) as loop:
            weights, values = (
                builder.load(builder.gep(at, [loop.index]), align=4) for at in (weights_at, values_at)
            )
            if samples.dtype == types.int32:
                values = builder.sitofp(values, levels.type)
            terms = builder.fmul(weights, builder.fsub(values, levels), flags=["contract"])
            builder.store(builder.fadd(builder.load(totals), terms, flags=["contract"]), totals)
        return _sum_across(builder, builder.load(totals))

    return signature, generate


def _lanes(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    """A pointer to LANES items of a contiguous array."""
    if kind.layout != "C" or kind.dtype not in (types.int32, types.float32):
        raise TypeError(f"lanes need a contiguous array of int32 or float32, not {kind}")
    item = builder.gep(context.make_array(kind)(context, builder, array).data, [first])
    return builder.bitcast(item, ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INDEX(0))
    return _picked(builder, vector, [0] * LANES)


def _sum_across(builder: Any, vector: Any) -> Any:
    while half := vector.type.count // 2:
        places = list(range(2 * half))
        vector = builder.fadd(
            _picked(builder, vector, places[:half]), _picked(builder, vector, places[half:])
        )
    return builder.extract_element(vector, _INDEX(0))


def _picked(builder: Any, vector: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(places))(places))
