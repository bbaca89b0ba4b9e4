"""The one vector operation that numba does not find by itself.

It is written in generic LLVM, so it becomes AVX-512, AVX2, SSE2 or NEON as the processor allows.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 64


@intrinsic
def count_equal(typing_context: Any, array: Any, offset: Any, value: Any, lanes: Any) -> Any:
    """Count how many of `array[offset : offset + lanes]` equal `value`, for 1 <= lanes <= 64.

    All 64 lanes are loaded, so the caller makes sure that they lie inside the array.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, start, wanted, used = arguments
        element = context.get_data_type(array.dtype)
        vector, word = ir.VectorType(element, LANES), ir.IntType(LANES)
        pointer = builder.gep(context.make_array(array)(context, builder, data).data, [start])
        loaded = builder.load(builder.bitcast(pointer, vector.as_pointer()), align=1, typ=vector)
        first = builder.insert_element(
            vector(ir.Undefined), builder.trunc(wanted, element), ir.IntType(32)(0)
        )
        spread = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        equal = builder.bitcast(builder.icmp_unsigned("==", loaded, spread), word)
        return builder.ctpop(builder.shl(equal, builder.sub(word(LANES), used)))

    return types.int64(array, types.int64, types.int64, types.int64), generate
