"""Compiling a kernel that another kernel calls.

numba gives every function a wrapper for Python, optimises it and makes machine code of it. Then it
links it into its caller and does the last two again, at every level of the calls. Here a called
kernel stops at its intermediate code, so only the outermost one pays for those steps.
That saves about two fifths of the time. It leans on names that numba does not document.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Each function is still simplified by itself, without which some loops do not vectorise."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        state = self.state
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        state.library = _LinkOnlyLibrary(state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Callee(CPUDispatcher):  # type: ignore[misc]
    def add_overload(self, result: Any) -> None:
        # A caller finds the code by its entry point, for which any unique object will do.
        result = result._replace(entry_point=object())
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """What `numba.njit` returns, except that other kernels see a `_Callee` in its place."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options)
        self._callee = _Callee(function, targetoptions=options, pipeline_class=_LinkOnlyCompiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)
