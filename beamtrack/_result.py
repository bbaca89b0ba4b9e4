"""What `estimate` returns."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from beamtrack import _convert
from beamtrack._files import ResultFiles
from beamtrack._images import Images
from beamtrack._inputs import PathLike, expanded
from beamtrack._problems import as_python_errors
from estimators.health.verdicts import Verdict

if TYPE_CHECKING:
    import numpy as np
    import xarray
    from hyperspy.signals import Signal2D
    from numpy.typing import NDArray


class Result:
    """The images and figures of one scan. As the last line of a notebook's cell it shows itself.

    `Result(folder)` opens the results that `beamtrack estimate` or `save` wrote there.
    """

    def __init__(self, folder: PathLike | ResultFiles) -> None:
        with as_python_errors():
            files = (
                folder if isinstance(folder, ResultFiles) else ResultFiles(Path(expanded(folder)))
            )
        self._files = files
        self._summary: dict[str, Any] = json.loads(files["summary.json"])
        self._images = Images(files, self._summary["first_frame"])
        if "eta" not in self._images:
            raise ValueError(f"{files.folder} holds no results of `estimate`: it has no image eta")

    @property
    def eta(self) -> NDArray[np.float32]:
        """The yield: (height, width), or (frames, height, width) if there are several frames."""
        return self._images["eta"]

    @property
    def lam(self) -> NDArray[np.float32] | None:
        """Particles per visit, in the shape of `eta`, or None if there is no beam figure."""
        return self._images.get("lam")

    @property
    def images(self) -> Mapping[str, NDArray[np.float32]]:
        """Every image, under the name of its file, such as "denoised". A missed pixel is NaN."""
        return self._images

    @property
    def units(self) -> dict[str, str]:
        """The unit of each image. Where the data support no yield, that of `eta` says so."""
        stated = self._summary.get("units", {})  # release 0.1.0 states none
        return {name: stated.get(name, "") for name in self._images}

    @property
    def frames(self) -> tuple[int, ...]:
        """The numbers of the frames that have images."""
        return self._images.frames

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        return self._summary

    @property
    def verdicts(self) -> tuple[Verdict, ...]:
        """What speaks against the result. Sound data has none."""
        return tuple(map(_verdict, self._summary.get("verdicts", ())))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of each verdict, and the remarks that hold nothing against the result."""
        return tuple(self._summary["warnings"])

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the files of `beamtrack estimate --out folder`, and return the folder.

        They are the results as estimated, whatever has since been done to the arrays.
        """
        from streamer.offline.destination import keep_result, staged

        out = Path(expanded(folder))
        named = [*self._summary.get("inputs", ()), self._summary["settings"].get("lam")]
        inputs = [Path(each) for each in named if each]
        with as_python_errors(), staged(out, overwrite=overwrite, inputs=inputs) as scratch:
            for name in self._files:
                keep_result(scratch, name, self._files[name])
        if out.absolute() == self._files.folder:
            self._files = ResultFiles(out)
            self._images = Images(self._files, self._summary["first_frame"])
        return out

    def to_xarray(self) -> xarray.Dataset:
        """All images, with their units, on the axes `y`, `x` and, if there are several, `frame`."""
        return _convert.to_xarray(self._images, self.units, self._summary)

    def to_hyperspy(self, image: str = "eta") -> Signal2D:
        """One image with its unit and scale. Several frames make the navigation axis."""
        return _convert.to_hyperspy(self._images, image, self.units, self._summary)

    def __repr__(self) -> str:
        from streamer.offline.report.headline import headline

        return "\n  warning: ".join(
            [f"<beamtrack.Result: {headline(self._summary)}>", *self.warnings]
        )

    def _repr_png_(self) -> bytes | None:
        """The overview, which has the verdicts across its top."""
        return self._files.get("overview.png")


def _verdict(stored: Mapping[str, Any]) -> Verdict:
    runs = stored["frames"] and tuple((first, last) for first, last in stored["frames"])
    return Verdict(*(stored[name] for name in Verdict._fields))._replace(frames=runs)
