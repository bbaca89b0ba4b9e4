"""The manual as a site: `make docs`. The pages are plain Markdown, and know nothing of Sphinx."""

import re
from pathlib import Path
from typing import Any

project = html_title = "beamtrack"
copyright = "The beamtrack authors"
extensions = ["myst_parser"]
html_theme = "furo"
myst_heading_anchors = 4  # as GitHub makes them
smartquotes = False  # it would make a dash of a flag's hyphens


def add_navigation(app: Any, page: str, source: list[str]) -> None:
    """Each section of the index becomes a part of the navigation, with the pages of its table."""
    if page != "index":
        return
    for section in Path(app.srcdir, "index.md").read_text("utf-8").split("\n## ")[1:]:
        rows = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", section, re.MULTILINE)
        options = [":hidden:", f":caption: {section.splitlines()[0]}"]
        entries = [f"{title} <{name}>" for title, name in rows]
        source[0] += "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def setup(app: Any) -> None:
    app.connect("source-read", add_navigation)
