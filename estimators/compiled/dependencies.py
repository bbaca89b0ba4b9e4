"""The source files whose contents can end up in a module's compiled kernels.

Imports are read from the syntax tree rather than from the running modules, because a constant
that a kernel has compiled in does not say which file it came from.
"""

from __future__ import annotations

import ast
import functools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

_EVERYTHING = "*"


class _Import(NamedTuple):
    """`from module import name as alias`, with `module` made absolute."""

    module: str
    name: str
    alias: str


def source_files(module: str, path: Path, packages: Mapping[str, Path]) -> list[Path]:
    """Return `path`, the file of `module`, and every file that it imports directly or not.

    Only imports from `packages`, which maps top-level names to their folders, are followed.
    """
    files = {path: None}
    pending = list(_imports(module, path))
    seen = set()
    for wanted, name, _ in pending:
        if (wanted, name) in seen:
            continue
        seen.add((wanted, name))
        file = _file_of(wanted, packages)
        if file is not None and file not in files:
            files[file] = None
            pending += _imports(wanted, file)
        if name != _EVERYTHING:  # The name may be that of a submodule.
            pending.append(_Import(f"{wanted}.{name}", _EVERYTHING, name))
        if file is not None and (stub := file.with_suffix(".pyi")).is_file():
            # A lazy package imports only the names that are asked for.
            files[stub] = None
            pending += [
                each for each in _imports(wanted, stub) if name in (each.alias, _EVERYTHING)
            ]
    return list(files)


def _file_of(module: str, packages: Mapping[str, Path]) -> Path | None:
    top, *rest = module.split(".")
    if top not in packages:
        return None
    base = packages[top].joinpath(*rest)
    candidates = (base / "__init__.py", base.with_suffix(".py"))
    return next((file for file in candidates if file.is_file()), None)


@functools.cache
def _imports(module: str, path: Path) -> tuple[_Import, ...]:
    package = module.split(".") if path.stem == "__init__" else module.split(".")[:-1]
    found = []
    for node in _statements(ast.parse(path.read_bytes()).body):
        if isinstance(node, ast.ImportFrom):
            parents = package[: len(package) + 1 - node.level] if node.level else []
            source = ".".join([*parents, node.module] if node.module else parents)
            found += [_Import(source, each.name, each.asname or each.name) for each in node.names]
        elif isinstance(node, ast.Import):
            for each in node.names:
                # `import a.b` binds `a`, through which all that `a` offers can be reached.
                parts = each.name.split(".")
                for depth in range(len(parts) if each.asname else 1, len(parts) + 1):
                    found.append(_Import(".".join(parts[:depth]), _EVERYTHING, each.name))
    return tuple(found)


def _statements(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """Yield the statements at any depth, except those that only a type checker reads."""
    for node in nodes:
        yield node
        blocks = ["body", "orelse", "handlers", "finalbody", "cases"]
        if isinstance(node, ast.If) and ast.unparse(node.test).split(".")[-1] == "TYPE_CHECKING":
            blocks.remove("body")
        for block in blocks:
            yield from _statements(getattr(node, block, ()))
