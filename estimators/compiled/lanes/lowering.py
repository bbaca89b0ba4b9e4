"""The types of lanes and of their masks, and how a Python function gets its machine code."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

LANES = 16
# In Python both are numpy arrays, of float32 and of bool.
Lanes = Any

INT, WORD = ir.IntType(32), ir.IntType(64)
FLOATS, INTS, FLAGS = (ir.VectorType(each, LANES) for each in (ir.FloatType(), INT, ir.IntType(1)))


class _Vector(types.Type):  # type: ignore[misc]
    """Numba's type of either."""


VALUES, MASK = _Vector("lanes"), _Vector("lane mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, FLOATS if kind == VALUES else FLAGS)


def declare(function: Any, result: Any, accepts: Callable[..., bool] = lambda *_: True) -> None:
    """Tell numba the `result` of a function, for the types of argument that it `accepts`."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            return result(*map(types.unliteral, arguments)) if accepts(*arguments) else None

    infer_global(function, types.Function(Template))


def spreading(generate: Callable[..., Any]) -> Callable[..., Any]:
    """Make numba's kind of generator from `generate(builder, *vectors)`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value
            if isinstance(kind, _Vector)
            else broadcast(builder, context.cast(builder, value, kind, types.float32))
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return generate(builder, *vectors)

    return lower


def compiled_as(lower: Callable[..., Any], result: Any = VALUES) -> Callable[[Any], Any]:
    """In a kernel, the decorated function is replaced by the code that `lower` generates."""

    def register(function: Any) -> Any:
        declare(function, result)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return register


def broadcast(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, INT(0))
    return shuffle(builder, one, one, [0] * LANES)


def shuffle(builder: Any, first: Any, second: Any, places: Iterable[int]) -> Any:
    """Pick from the two vectors laid end to end."""
    picked = list(places)
    return builder.shuffle_vector(first, second, ir.VectorType(INT, len(picked))(picked))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def pick(builder: Any, comparison: str, first: Any, second: Any) -> Any:
    """The first where the comparison holds, and else the second, as x86's own minimum is."""
    return builder.select(builder.fcmp_ordered(comparison, first, second), first, second)
