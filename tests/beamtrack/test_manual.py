"""The page on Python."""

import doctest
import re

import pytest

import beamtrack
from tests.released import surface
from tests.support.manual import MANUAL, code_blocks


@pytest.mark.usefixtures("no_pictures")
def test_the_examples():
    text = "\n".join(code_blocks("guides/python.md", "pycon"))
    examples = doctest.DocTestParser().get_doctest(text, {}, "guides/python.md", "", 0)
    failed, attempted = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
        examples
    )
    assert attempted
    assert not failed


def test_every_public_name_is_described():
    text = (MANUAL / "guides/python.md").read_text("utf-8")
    names = [*beamtrack.__all__, *surface.members(beamtrack.Result)]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []
