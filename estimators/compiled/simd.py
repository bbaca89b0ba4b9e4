"""The one vector operation that numba does not find by itself.

It is written in generic LLVM, so it becomes AVX2, SSE2 or NEON as the processor allows.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR_BYTES = 32
# Values counted in one pass. They and their counters fill AVX2's sixteen registers.
VALUES = 8
# A lane's counter may be a single byte.
LONGEST_RUN = 255 * VECTOR_BYTES


@intrinsic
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
            one = builder.insert_element(vector(None), builder.trunc(value, element), word(0))
            return builder.shuffle_vector(one, one, wide(None))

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
