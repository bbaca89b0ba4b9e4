"""The names that `callee` takes from numba are not documented, so a new release may move them."""

import numpy as np
import pytest
from numba.core.codegen import JITCodeLibrary

from estimators.compiled.callee import Kernel


def compiled(function):
    """With no cache, so that the compiler always runs."""
    return Kernel(function, {"nopython": True})


def test_only_the_outermost_kernel_becomes_machine_code(monkeypatch):
    emitted, emit = [], JITCodeLibrary._finalize_specific
    monkeypatch.setattr(
        JITCodeLibrary, "_finalize_specific", lambda self: (emitted.append(self.name), emit(self))
    )

    @compiled
    def inner(x):
        return x * x

    @compiled
    def middle(values, offset=1):
        return inner(values[0]) + inner(offset)

    @compiled
    def outer(values):
        return middle(values) + middle(values, offset=2)

    def own():
        return [name.rpartition(".")[2] for name in emitted if name.startswith("test_")]

    assert outer(np.array([1.5])) == 9.5
    assert own() == ["outer"]
    assert middle(np.array([3]), 2) == 13
    assert own() == ["outer", "middle"]


def test_a_called_kernel_can_allocate_and_raise():
    @compiled
    def ramp(length):
        if length < 0:
            raise ValueError("negative")
        return np.arange(length)

    @compiled
    def outer(length):
        return ramp(length)

    assert outer(3).tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="negative"):
        outer(-1)
