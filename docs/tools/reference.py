"""Write the reference of the commands from their parsers, and that of Python from docstrings.

The pages are committed, so that they read on GitHub. A test fails if they are out of date.
"""

from __future__ import annotations

import argparse
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import beamtrack
from streamer.cli import COMMANDS

FOLDER = Path(__file__).parents[1] / "reference"
_NOTE = "<!-- Written by docs/tools/reference.py. Change the code, and run `make docs`. -->\n"


def pages() -> dict[str, str]:
    return {"commands.md": "\n".join(_commands()), "python.md": "\n".join(_python())}


def _commands() -> Iterator[str]:
    yield f"{_NOTE}\n# Commands\n\n`beamtrack COMMAND --help` prints the same.\n"
    for name, summary in COMMANDS.items():
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"streamer.cli.{name}").add_arguments(parser)
        yield f"## {name}\n\n{summary[0].upper()}{summary[1:]}.\n"
        if parser.epilog:
            yield f"{_prose(parser.epilog)}\n"
        for number, group in enumerate(parser._action_groups):
            actions = [each for each in group._group_actions if each.help != argparse.SUPPRESS]
            if not actions:
                continue
            if number > 1:  # the first two are argparse's own
                title = ". ".join(filter(None, (group.title, group.description)))
                yield f"**{_prose(title[0].upper() + title[1:])}**\n"
            yield f"| {'Flag' if number else 'Argument'} | Meaning |\n|---|---|"
            yield from map(_row, actions)
            yield ""


def _row(action: argparse.Action) -> str:
    choices = ",".join(map(str, action.choices or ()))
    value = action.metavar or (f"{{{choices}}}" if choices else action.dest.upper())
    value = " ".join(value) if isinstance(value, tuple) else value
    value = "" if action.nargs == 0 else value + "..." * (action.nargs in ("+", "*"))
    usage = f"{', '.join(action.option_strings)} {value}".strip()
    meaning = _prose((action.help or "") % vars(action))
    if "unless given" in meaning:  # Its default depends on the machine that builds the page.
        meaning = meaning.partition(" (default: ")[0]
    meaning += " (required)" * bool(action.required and action.option_strings)
    return "| {} | {} |".format(*(cell.replace("|", r"\|") for cell in (f"`{usage}`", meaning)))


def _prose(text: str) -> str:
    """Help as Markdown: outside backticks, escape what would be markup, and set flags as code."""
    parts = " ".join(text.split()).split("`")
    parts[::2] = [
        re.sub(r"--[a-z][\w-]*", r"`\g<0>`", re.sub(r"[*<\[]", r"\\\g<0>", part))
        for part in parts[::2]
    ]
    return "`".join(parts)


def _python() -> Iterator[str]:
    yield f"{_NOTE}\n# Python names\n\n[Python](../guides/python.md) shows them in use.\n"
    for name in sorted(beamtrack.__all__, key=lambda name: (name[0].isupper(), name)):
        value = getattr(beamtrack, name)
        yield f"## {name}\n"
        yield from _entry(f"beamtrack.{name}", value)
        for member, inner in vars(value).items() if inspect.isclass(value) else ():
            if member[0] != "_" and (inspect.isfunction(inner) or isinstance(inner, property)):
                yield f"### {name}.{member}\n"
                yield from _entry(member, inner)


def _entry(name: str, value: Any) -> Iterator[str]:
    if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
        yield f"```python\n{_call(name, value)}\n```\n"
    text, has_flags, _ = (inspect.getdoc(value) or "").partition("\n\nFurther keywords")
    if text:
        yield f"{text}\n"
    if has_flags:
        command = name.rpartition(".")[2]
        yield f"The other keywords are [the command's flags](commands.md#{command}).\n"


def _call(name: str, value: Any) -> str:
    """The signature without its types, in lines of a readable length."""
    signature = inspect.signature(value)
    given = signature.parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    text = name + str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return "\n    ".join(line.strip() for line in re.findall(r".{1,88}(?:, |$)", text))


if __name__ == "__main__":
    for file_name, content in pages().items():
        (FOLDER / file_name).write_text(content, encoding="utf-8", newline="\n")
