"""A result in other libraries' types. Its warnings go with it."""

from __future__ import annotations

import importlib
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beamtrack._images import Images


def to_xarray(images: Images, units: Mapping[str, str], summary: Mapping[str, Any]) -> Any:
    import numpy as np

    xarray = _optional("xarray")
    several, (step, unit) = len(images.frames) > 1, _pixel(summary)
    axes = ("frame", "y", "x") if several else ("y", "x")
    # Attributes are plain text, so that the data set can be written as netCDF.
    warned = {"warnings": "\n".join(summary["warnings"])} if summary["warnings"] else {}
    variables = {
        name: (axes, images.decode(name), {"units": units[name], **warned}) for name in images
    }
    coordinates: dict[str, Any] = {
        axis: (axis, np.arange(summary["scan"][side]) * step, {"units": unit})
        for axis, side in (("y", "height"), ("x", "width"))
    }
    coordinates["frame"] = list(images.frames) if several else images.frames[0]
    attributes = {"method": summary["method"], "summary": json.dumps(summary), **warned}
    return xarray.Dataset(variables, coordinates, attributes)


def to_hyperspy(
    images: Images, name: str, units: Mapping[str, str], summary: Mapping[str, Any]
) -> Any:
    signals = _optional("hyperspy.signals")
    data, frames, (step, unit) = images.decode(name), images.frames, _pixel(summary)
    axes: list[dict[str, Any]] = [
        {"name": axis, "size": size, "scale": step, "units": unit, "navigate": False}
        for axis, size in zip("yx", data.shape[-2:], strict=True)
    ]
    if len(frames) > 1:
        consecutive = frames[-1] - frames[0] == len(frames) - 1
        numbers = {"size": len(frames), "offset": frames[0]} if consecutive else {"axis": frames}
        axes.insert(0, {"name": "frame", "navigate": True, **numbers})
    metadata = {
        "General": {"title": name, "notes": "\n".join(summary["warnings"])},
        "Signal": {"quantity": f"{name} ({units[name]})" if units[name] else name},
    }
    return signals.Signal2D(
        data, axes=axes, metadata=metadata, original_metadata={"beamtrack": dict(summary)}
    )


def _pixel(summary: Mapping[str, Any]) -> tuple[float, str]:
    """The step of both axes, in the unit that the TIFF files have."""
    size_m = summary["scan"]["pixel_size_m"]
    return (size_m * 1e9, "nm") if size_m else (1.0, "px")


def _optional(module: str) -> Any:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(
            f"to_{package}() needs {package}. Install it with `pip install {package}`, which "
            f"beamtrack's extra [{package}] also brings.",
            name=package,
        ) from None
