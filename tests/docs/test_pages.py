"""The generated reference, the index and the citation. `make site` checks the links."""

import re
import runpy
import tomllib

import yaml

from streamer.cli import COMMANDS
from tests.released import surface
from tests.support.manual import MANUAL

README = MANUAL.parent / "README.md"


def test_the_reference_is_that_of_the_code():
    pages = runpy.run_path(str(MANUAL / "tools" / "reference.py"))["pages"]()
    stale = [
        n for n, text in pages.items() if (MANUAL / "reference" / n).read_text("utf-8") != text
    ]
    assert stale == [], "run `python docs/tools/reference.py`, or `make docs`"


def test_the_reference_has_every_flag_under_its_command():
    sections = (MANUAL / "reference" / "commands.md").read_text("utf-8").split("\n## ")[1:]
    for command, section in zip(COMMANDS, sections, strict=True):
        listed = re.findall(r"--[\w-]+", " ".join(re.findall(r"^\| `(.*?)`", section, re.M)))
        assert set(listed) == {flag for flag in surface.arguments(command) if flag[:2] == "--"}


def test_the_index_lists_every_page_once():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", (MANUAL / "index.md").read_text("utf-8"), re.M)
    pages = [path.relative_to(MANUAL).as_posix() for path in MANUAL.rglob("*.md")]
    assert sorted([*listed, "index.md"]) == sorted(pages)


def test_the_readmes_links_lead_to_files_and_headings():
    links = re.findall(r"\]\(([^):#]+)#?([^)]*)\)", README.read_text("utf-8"))
    assert links
    for path, anchor in links:
        assert (README.parent / path).is_file(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", (README.parent / path).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readmes_errors_are_those_of_the_measurements():
    tables = re.findall(r"^\| \w+: error.*\n(?:\|.*\n)+", README.read_text("utf-8"), re.M)
    measurements = (MANUAL / "measurements.md").read_text("utf-8")
    assert [table in measurements for table in tables] == [True, True]


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((MANUAL.parent / "CITATION.cff").read_text("utf-8"))
    project = tomllib.loads((MANUAL.parent / "pyproject.toml").read_text("utf-8"))["project"]
    assert (citation["version"], citation["license"]) == (project["version"], project["license"])
