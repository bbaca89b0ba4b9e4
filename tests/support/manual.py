"""The examples in the manual, so that tests can run them."""

import re
from pathlib import Path

MANUAL = Path(__file__).parents[2] / "docs"


def code_blocks(page, language="python"):
    text = (MANUAL / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
