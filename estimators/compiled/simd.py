"""The vector operations that numba does not find by itself.

They are written in generic LLVM, so they become AVX, SSE2 or NEON as the processor allows. Counting
is the step that touches every sample: on one AMD EPYC core, a helium visit of 200 samples takes
35 ns to histogram with `count_values`, and 285 ns with one increment for each sample.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR_BYTES = 32
# Values counted in one pass. They and their counters fill AVX2's sixteen registers.
VALUES = 8
# A lane's counter may be a single byte.
LONGEST_RUN = 255 * VECTOR_BYTES
# Outputs filtered in one pass. Their running sums, for two filters, also fit AVX2's registers.
_FILTER_LANES, _FILTER_VECTORS = 16, 3
FILTER_RUN = _FILTER_LANES * _FILTER_VECTORS
_ROW_LENGTH = 8


def _intrinsic_or(plain: Callable[..., Any]) -> Any:
    """Use `plain` under NUMBA_DISABLE_JIT=1, with which a debugger can enter the kernels."""
    return (lambda _: plain) if config.DISABLE_JIT else intrinsic


def _spread(builder: Any, value: Any, vector: Any) -> Any:
    """Put `value` into every lane."""
    one = builder.insert_element(vector(None), value, ir.IntType(64)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), vector.count)(None))


def _count_plainly(array: Any, offset: int, length: int, first: int) -> tuple[int, ...]:
    run = array[offset : offset + length]
    return tuple(int(np.count_nonzero(run == first + k)) for k in range(VALUES))


def _filter_plainly(signal: Any, taps: Any, first: int, one: Any, two: Any) -> None:
    reach = signal[first : first + FILTER_RUN + taps.shape[1] - 1]
    for output, row in zip((one, two), taps, strict=True):
        output[first : first + FILTER_RUN] = np.correlate(reach, row)


def _add_rows_plainly(table: Any, rows: Any, weights: Any, first: int, stop: int) -> Any:
    return tuple(weights[first:stop] @ table[rows[first:stop]])


@_intrinsic_or(_add_rows_plainly)
def add_rows(
    typing_context: Any, table: Any, rows: Any, weights: Any, first: Any, stop: Any
) -> Any:
    """Return the sum of `weights[i] * table[rows[i]]` for i from `first` to `stop - 1`.

    The table has eight columns of float64. All arrays are contiguous, and the others unsigned.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, places, times = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in range(3)
        )
        word, vector = ir.IntType(64), ir.VectorType(ir.DoubleType(), _ROW_LENGTH)
        multiply_add = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(vector, [vector] * 3),
            f"llvm.fmuladd.v{_ROW_LENGTH}f64",
        )
        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, arguments[4], start=arguments[3]) as loop:
            place, weight = (builder.load(builder.gep(a, [loop.index])) for a in (places, times))
            row = builder.gep(source, [builder.mul(builder.zext(place, word), word(_ROW_LENGTH))])
            values = builder.load(builder.bitcast(row, vector.as_pointer()), align=8, typ=vector)
            spread = _spread(builder, builder.uitofp(weight, vector.element), vector)
            builder.store(builder.call(multiply_add, [spread, values, builder.load(total)]), total)
        sums = [builder.extract_element(builder.load(total), word(k)) for k in range(_ROW_LENGTH)]
        return context.make_tuple(builder, signature.return_type, sums)

    row = types.UniTuple(types.float64, _ROW_LENGTH)
    return row(table, rows, weights, types.int64, types.int64), generate


@_intrinsic_or(_count_plainly)
def count_values(typing_context: Any, array: Any, offset: Any, length: Any, first: Any) -> Any:
    """Count each of `first`, `first + 1`, ... (eight values, all below 255) in a run of `array`.

    The run has 1 to `LONGEST_RUN` elements from `offset` on. Up to one vector past its end is
    loaded and ignored, so the caller makes sure that this lies inside the array.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, start, size, lowest = arguments
        element, word = context.get_data_type(array.dtype), ir.IntType(64)
        lanes = VECTOR_BYTES * 8 // element.width
        vector, wide = ir.VectorType(element, lanes), ir.VectorType(ir.IntType(32), lanes)
        data = builder.gep(context.make_array(array)(context, builder, source).data, [start])
        counters = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(VALUES)]

        def spread(value: Any) -> Any:
            return _spread(builder, builder.trunc(value, element), vector)

        def load(number: Any) -> Any:
            pointer = builder.gep(data, [builder.mul(number, word(lanes))])
            return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=1, typ=vector)

        def tally(values: Any) -> None:
            values = builder.sub(values, spread(lowest))
            for k, counter in enumerate(counters):
                equal = builder.sext(
                    builder.icmp_unsigned("==", values, vector([k] * lanes)), vector
                )
                builder.store(builder.sub(builder.load(counter), equal), counter)

        whole = builder.udiv(builder.sub(size, word(1)), word(lanes))
        with cgutils.for_range(builder, whole) as loop:
            tally(load(loop.index))
        used = spread(builder.sub(size, builder.mul(whole, word(lanes))))
        beyond = builder.icmp_unsigned(">=", vector(list(range(lanes))), used)
        tally(builder.or_(load(whole), builder.sext(beyond, vector)))

        add_lanes = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(wide.element, [wide]),
            f"llvm.vector.reduce.add.v{lanes}i32",
        )
        sums = [builder.call(add_lanes, [builder.zext(builder.load(c), wide)]) for c in counters]
        return context.make_tuple(
            builder, signature.return_type, [builder.zext(s, word) for s in sums]
        )

    counts = types.UniTuple(types.int64, VALUES)
    return counts(array, types.int64, types.int64, types.int64), generate


@_intrinsic_or(_filter_plainly)
def filter_run(typing_context: Any, signal: Any, taps: Any, first: Any, one: Any, two: Any) -> Any:
    """Correlate `signal` with both rows of `taps`, for `FILTER_RUN` outputs from `first` on.

    All arrays are contiguous float32, and the caller makes sure that they are long enough.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, weights, *outputs = (
            context.make_array(signature.args[i])(context, builder, arguments[i])
            for i in (0, 1, 3, 4)
        )
        word, vector = ir.IntType(64), ir.VectorType(ir.FloatType(), _FILTER_LANES)
        length = builder.extract_value(weights.shape, 1)
        sums = [
            [cgutils.alloca_once_value(builder, vector(None)) for _ in range(_FILTER_VECTORS)]
            for _ in outputs
        ]
        multiply_add = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(vector, [vector] * 3),
            f"llvm.fmuladd.v{_FILTER_LANES}f32",
        )

        def place(array: Any, offset: Any, number: int) -> Any:
            index = builder.add(builder.add(arguments[2], offset), word(number * _FILTER_LANES))
            return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

        def tap(row: int, column: Any) -> Any:
            index = builder.add(builder.mul(length, word(row)), column)
            return _spread(builder, builder.load(builder.gep(weights.data, [index])), vector)

        with cgutils.for_range(builder, length) as loop:
            both = [tap(row, loop.index) for row in range(len(outputs))]
            for number in range(_FILTER_VECTORS):
                values = builder.load(place(source, loop.index, number), align=4, typ=vector)
                for weight, own in zip(both, sums, strict=True):
                    total = builder.call(multiply_add, [weight, values, builder.load(own[number])])
                    builder.store(total, own[number])
        for output, own in zip(outputs, sums, strict=True):
            for number, total in enumerate(own):
                builder.store(builder.load(total), place(output, word(0), number), align=4)
        return context.get_dummy_value()

    return types.none(signal, taps, types.int64, one, two), generate
