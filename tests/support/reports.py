"""Reading `report.html` without a browser."""

import base64
import io
from html.parser import HTMLParser

import numpy as np
from PIL import Image


class Report(HTMLParser):
    """`text` is what a reader sees, and `figures` maps each label of a table to its value."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.figures, self._words, self._within = [], {}, [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self._within.append(tag)

    def handle_endtag(self, tag):
        while self._within.pop() != tag:
            pass

    def handle_data(self, data):
        if "dd" in self._within:
            self.figures[self._words[-1]] = data
        if "style" not in self._within:
            self._words.append(data)

    def attributes(self, name):
        return [found[name] for _, found in self.elements if name in found]

    def pictures(self, title):
        """Their greys from 0 to 1, with NaN where a pixel is shown as missing."""
        sources = [found["src"] for _, found in self.elements if found.get("alt") == title]
        files = (io.BytesIO(base64.b64decode(source.partition(",")[2])) for source in sources)
        colours = [np.asarray(Image.open(file).convert("RGB")) for file in files]
        return [np.where(np.ptp(rgb, axis=-1), np.nan, rgb[..., 0] / 255) for rgb in colours]

    def shapes(self, style):
        """The paths of the charts that have this style."""
        paths = [
            found["d"] for _, found in self.elements if "d" in found and found["class"] == style
        ]
        return "".join(paths)
