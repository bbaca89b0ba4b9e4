"""The examples in docstrings, and in the docs on Python and on the bounds."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

import estimators
from streamer.cli import main

DOCS = Path(__file__).parents[2] / "docs"
WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(DOCS.parent).with_suffix("").parts)
    for path in (DOCS.parent / "estimators").rglob("*.py")
    if ">>> " in path.read_text("utf-8")
)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_python_examples():
    page = "reference/estimators.md"
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page, "", 0
    )
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_docstring_examples(name):
    failed, attempted = doctest.testmod(importlib.import_module(name), verbose=False)
    assert attempted
    assert not failed


def test_the_planning_example(capsys):
    command, output = blocks("guides/dose.md", "console")[0].split("\n", 1)
    assert main(command.split()[2:]) == 0
    assert capsys.readouterr().out == output


def test_every_public_name_method_and_option_is_described():
    text = (DOCS / "reference/estimators.md").read_text("utf-8")
    names = [*estimators.__all__, *estimators.METHODS, *vars(estimators.Options())]
    for module in (estimators.bounds, estimators.continuous_time, estimators.touchard):
        names += module.__all__
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []
