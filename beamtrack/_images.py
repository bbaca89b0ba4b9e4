"""A result's TIFF files as arrays."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_IMAGE_FILE = re.compile(r"(\w+)(?:-(\d+))?\.tif")


class Images(Mapping[str, "NDArray[np.float32]"]):
    """Images by name, each decoded on first use. Several `frames` lie along a first axis."""

    def __init__(self, files: Mapping[str, bytes], first_frame: int) -> None:
        self._files = files
        self._file_names: dict[str, dict[int, str]] = {}
        self._decoded: dict[str, NDArray[np.float32]] = {}
        for match in filter(None, map(_IMAGE_FILE.fullmatch, files)):
            self._file_names.setdefault(match[1], {})[int(match[2] or first_frame)] = match[0]
        self.frames = tuple(sorted(self._file_names.get("eta", ())))
        # The truth of a frame that never came belongs to no estimate.
        self._file_names = {
            name: found for name, found in self._file_names.items() if found.keys() & self.frames
        }

    def __getitem__(self, name: str) -> NDArray[np.float32]:
        if name not in self._decoded:
            self._decoded[name] = self.decode(name)
        return self._decoded[name]

    def __contains__(self, name: object) -> bool:
        return name in self._file_names

    def __iter__(self) -> Iterator[str]:
        return iter(self._file_names)

    def __len__(self) -> int:
        return len(self._file_names)

    def __repr__(self) -> str:
        return f"<images {', '.join(self)}>"

    def decode(self, name: str) -> NDArray[np.float32]:
        """A new array, which is NaN in the frames that lack this image."""
        import numpy as np
        import tifffile

        if name not in self:
            raise KeyError(f"this result has no image {name!r}, only {', '.join(self)}")
        stack = None
        for place, frame in enumerate(self.frames):
            if file_name := self._file_names[name].get(frame):
                with tifffile.TiffFile(io.BytesIO(self._files[file_name])) as tiff:
                    image = tiff.pages.first.asarray(squeeze=False)[0, 0, :, :, 0]
                if stack is None:
                    stack = np.full((len(self.frames), *image.shape), np.nan, np.float32)
                stack[place] = image
        assert stack is not None
        return stack if len(self.frames) > 1 else stack[0]
