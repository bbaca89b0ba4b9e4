"""Reading the service's TOML file."""

from __future__ import annotations

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from estimators.health.thresholds import Thresholds
from streamer.common.text import read_text
from streamer.config.settings import SETTINGS, Setting
from streamer.errors import UserError

_WANTED = {
    str: "text in quotes",
    Path: "a path in quotes",
    float: "a number, without quotes",
    bool: "true or false, without quotes",
}
_BACKSLASHES = "write a Windows path in single quotes, as 'C:\\data'"
THRESHOLDS = tuple(item.name for item in fields(Thresholds))


def read_config(path: Path, beam_keys: dict[str, Setting]) -> dict[str, Any]:
    """The file's values by field name. Paths in it are relative to the file."""
    text = read_text(path, "configuration file")
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # also a number of thousands of digits
        raise UserError(f"{path} is not valid TOML: {error}; {_hint(text, error)}") from None
    settings = SETTINGS | beam_keys
    names = {name: name for name in settings}
    names |= {setting.singular: name for name, setting in settings.items() if setting.singular}
    values: dict[str, Any] = {}
    try:
        for key, value in table.items():
            if key == "health":
                values[key] = _read_health(value, names)
                continue
            name = names.get(key.replace("-", "_"))
            if name is None:
                raise _unknown(key, value, names)
            if name in values:
                raise UserError(f"{key!r} is set twice under different spellings; keep one")
            values[name] = _convert(key, value, settings[name], path.parent)
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    return values


def _hint(text: str, error: Exception) -> str:
    """The likely cause, judged by the place where the parser gave up."""
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"at line (\d+), column (\d+)\)$", str(error))
    number, column = map(int, place.groups()) if place else (len(lines), len(lines[-1]) + 1)
    line = "".join(lines[number - 1 : number])
    if not (found := line[column - 1 : column]).isascii():
        name = unicodedata.name(found, "unknown character").lower()
        return (
            f"U+{ord(found):04X} ({name}) stands there, as when text is pasted from a web page or "
            "a word processor; type that line again"
        )
    if re.search(r'"[^"]*\\', line[:column]):
        return _BACKSLASHES
    return 'lines look like input = "tcp://127.0.0.1:5555"'


def suggestion(key: str, known: Iterable[str]) -> str:
    """What to do about a key that is not among the known ones."""
    known = list(known)
    close = difflib.get_close_matches(key.lower().replace("-", "_"), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}"


def _unknown(key: str, value: object, names: Iterable[str]) -> UserError:
    if key in THRESHOLDS:
        return UserError(f"unknown key {key!r}; did you mean to put it under [health]?")
    if isinstance(value, dict):
        return UserError(
            f"unknown table [{key}]; the only table is [health], and all other keys go above it"
        )
    return UserError(f"unknown key {key!r}; {suggestion(key, [*names, 'health'])}")


def _read_health(table: object, top_level: Iterable[str]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise UserError("health must be a table; write [health] and put the thresholds below it")
    values = {key.replace("-", "_"): value for key, value in table.items()}
    for key in values:
        if key in top_level and key not in THRESHOLDS:
            raise UserError(f"{key!r} is not a health threshold; move it above the line [health]")
        if key not in THRESHOLDS:
            raise UserError(f"unknown key {key!r} in [health]; {suggestion(key, THRESHOLDS)}")
    return values


def _convert(key: str, value: Any, setting: Setting, folder: Path) -> Any:
    if value == setting.keyword:
        return value
    if not setting.many:
        return _convert_one(key, value, setting.kind, folder)
    items = value if isinstance(value, list) else [value]
    flat = [one for item in items for one in (item if isinstance(item, list) else [item])]
    return tuple(_convert_one(key, item, setting.kind, folder) for item in flat)


def _convert_one(key: str, value: Any, kind: type, folder: Path) -> Any:
    if kind is float and type(value) is int and abs(value) < 2**63:
        value = float(value)
    if type(value) is not (str if kind is Path else kind):
        raise UserError(f"{key} is {value!r}; it must be {_WANTED[kind]}")
    if not isinstance(value, str):
        return value
    # "C:\temp\new" is valid TOML, but holds a tab and a line break.
    if any(character < " " for character in value):
        raise UserError(f"{key} is {value!r}, with a control character; {_BACKSLASHES}")
    if not value.strip():
        raise UserError(f"{key} is empty; give it a value or remove the line")
    try:
        return folder / Path(value).expanduser() if kind is Path else value.strip()
    except RuntimeError:
        raise UserError(f"{key} names an unknown home folder; write the path in full") from None
