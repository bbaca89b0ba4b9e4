"""A command's flags as keywords, so that each option, its check and its help exist once."""

from __future__ import annotations

import argparse
import difflib
import inspect
import os
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn, TypeVar

from streamer.errors import UserError

Function = TypeVar("Function", bound=Callable[..., Any])


class Keywords(argparse.ArgumentParser):
    """The parser of one command. `--line-sync 1` is `line_sync=1`, and None is a flag left out."""

    def __init__(self, name: str, add_arguments: Callable[[argparse.ArgumentParser], None]) -> None:
        super().__init__(name, add_help=False, allow_abbrev=False)
        add_arguments(self)
        self.flags = {action.dest: action for action in self._actions if action.option_strings}

    def error(self, message: str) -> NoReturn:
        raise UserError(message.removeprefix("argument "))

    def check_names(self, given: Mapping[str, Any]) -> None:
        for name in sorted(given.keys() - self.flags.keys()):
            close = difflib.get_close_matches(name, self.flags, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"See help(beamtrack.{self.prog})."
            raise TypeError(f"{self.prog}() has no keyword {name!r}. {hint}")

    def parse(self, inputs: Sequence[str], given: Mapping[str, Any]) -> argparse.Namespace:
        words = [
            word
            for name, value in given.items()
            if value is not None
            for word in _words(self.flags[name], value)
        ]
        return self.parse_args([*words, "--", *inputs])

    def described(self, function: Function) -> Function:
        """Show the flags in place of `**options`, to `help` and to a notebook's completion."""
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        names = [name for name in self.flags if name not in signature.parameters]
        keyword = inspect.Parameter.KEYWORD_ONLY
        added = [inspect.Parameter(name, keyword, default=None) for name in names]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *added])
        lines = (
            textwrap.fill(self._help(name), 96, initial_indent="  ", subsequent_indent="      ")
            for name in names
        )
        heading = f"\nFurther keywords, from `beamtrack {self.prog} --help`:"
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", heading, *lines])
        return function

    def _help(self, name: str) -> str:
        action = self.flags[name]
        value = f" ({action.metavar})" if action.metavar else ""
        return f"{name}{value}: {action.help}"


def _words(action: argparse.Action, value: Any) -> list[str]:
    import numpy as np

    if action.nargs == 0:
        if not isinstance(value, bool | np.bool_):
            raise UserError(f"{action.dest} must be True or False, not {value!r}")
        return [flag for flag in action.option_strings if flag.startswith("--no-") != value]
    if action.nargs == "+":
        value = ",".join(map(str, np.ravel(value)))
    elif action.dest == "size" and np.ndim(value):
        if len(value) != 2 or value[0] != value[1]:
            raise UserError(
                f"size={value!r} could be width and height in either order. Write it as text, "
                "width first, as in size='1024x768'."
            )
        value = value[0]
    text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    return [f"{action.option_strings[0]}={text}"]
