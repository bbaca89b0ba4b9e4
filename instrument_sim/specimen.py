"""Specimens: image files as microscopes save them, and their scaling to a map of yields."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from PIL import Image, ImageOps

from instrument_sim.checks import check_whole
from instrument_sim.pixel_size import stated_in
from instrument_sim.settings import MAX_SIDE

_DEFAULT_SIDE = 512
_LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601


class Specimen(NamedTuple):
    """A 2-D image of brightness on any scale, and its pixel size where that is known."""

    image: np.ndarray
    pixel_size_m: float | None = None


Source = Specimen | np.ndarray | str | os.PathLike[str] | None


def load_specimen(path: str | os.PathLike[str], *, crop_bottom: int | None = None) -> Specimen:
    """Read a grey, palette or colour image of any bit depth; of a stack, its first page.

    FEI, Zeiss, ImageJ and OME tags give the pixel size. The data bar is cropped where the tags
    give its size; `crop_bottom` instead states the number of rows to remove.
    """
    path = Path(path)
    if not path.is_file():
        raise ValueError(f"there is no image file {path}: check the path")
    try:
        with path.open("rb") as file:
            is_tiff = file.read(2) in (b"II", b"MM")
        image, pixel_size_m, data_bar = _read_tiff(path) if is_tiff else (_read(path), None, 0)
    except Exception as error:  # decoders raise almost anything on a damaged file
        raise ValueError(
            f"cannot read {path} as an image ({error}): give a TIFF, PNG or JPEG file"
        ) from error
    crop = data_bar if crop_bottom is None else crop_bottom
    check_whole("the rows to crop", crop, 0, len(image) - 1)
    return Specimen(_checked(image[: len(image) - crop], str(path)), pixel_size_m)


def _read(path: Path) -> np.ndarray:
    with Image.open(path) as opened:
        image = ImageOps.exif_transpose(opened)
        if image.mode.startswith(("I", "F")) or image.mode == "L":
            return np.asarray(image, float)
        return np.asarray(image.convert("RGBA"))[..., :3] @ _LUMA


def _read_tiff(path: Path) -> tuple[np.ndarray, float | None, int]:
    with tifffile.TiffFile(path) as tiff:
        try:
            image = _grey(tiff.pages.first)
        except (ValueError, ImportError):  # Pillow has codecs that tifffile has only as an extra
            image = _read(path)
        return image, stated_in(tiff), _data_bar(tiff.fei_metadata or {}, len(image))


def _grey(page: Any) -> np.ndarray:
    image = page.asarray()
    if "S" in page.axes:
        channels = np.moveaxis(image, page.axes.index("S"), -1)
        image = channels[..., :3] @ _LUMA if channels.shape[-1] >= 3 else channels[..., 0]
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        return (_LUMA @ page.colormap)[image]
    image = image.astype(float)
    return image.max() - image if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE else image


def _data_bar(fei: dict[str, Any], height: int) -> int:
    """The rows below the scanned image. Zeiss draws its bar over the image and states no size."""
    scanned = fei.get("Image", {}).get("ResolutionY")
    if isinstance(scanned, int) and 0 < scanned <= height:
        return height - scanned
    bar = fei.get("PrivateFei", {}).get("DatabarHeight")
    return bar if isinstance(bar, int) and 0 < bar < height else 0


def likely_data_bar(image: np.ndarray) -> int:
    """The rows from the first flat one down, if that is in the bottom quarter; otherwise 0."""
    flat = np.mean(image == np.median(image, axis=1, keepdims=True), axis=1) > 0.9
    rows = len(image) - int(flat.argmax())
    return rows if flat.any() and 4 * rows <= len(image) else 0


def _checked(image: np.ndarray, name: str) -> np.ndarray:
    image = np.array(image, float, order="C")
    if image.ndim != 2 or not image.size:
        raise ValueError(f"{name} must be a 2-D image, not an array of shape {image.shape}")
    if not np.isfinite(image).all():
        raise ValueError(f"{name} holds NaN or infinite values: replace them with numbers")
    return image


def _fit(specimen: Specimen, height: int, width: int) -> Specimen:
    """The largest central part that has the frame's proportions, resampled to its size."""
    rows, columns = specimen.image.shape
    if (rows, columns) == (height, width):
        return specimen
    image = Image.fromarray(specimen.image.astype(np.float32))
    fitted = np.asarray(ImageOps.fit(image, (width, height), Image.Resampling.LANCZOS), float)
    step = min(rows / height, columns / width)
    return Specimen(
        fitted.clip(specimen.image.min(), specimen.image.max()),
        specimen.pixel_size_m and specimen.pixel_size_m * step,
    )


def yield_map(
    source: Source,
    eta: np.ndarray | None,
    size: int | tuple[int, int] | None,
    eta_range: tuple[float, float],
) -> Specimen:
    """The yield of every pixel, from the arguments of `Simulator`."""
    if eta is not None:
        if source is not None or size is not None:
            raise ValueError("eta is used as it is: give it without specimen and size")
        eta = _checked(eta, "eta")
        if eta.min() < 0:
            raise ValueError(f"eta must not be negative, but reaches {eta.min()}")
        return Specimen(eta)

    if source is None:
        from instrument_sim.procedural import built_in

        height, width = _shape(_DEFAULT_SIDE if size is None else size)
        specimen = Specimen(*built_in(max(height, width)))
    else:
        if isinstance(source, str | os.PathLike):
            source = load_specimen(source)
        image, pixel_size_m = source if isinstance(source, Specimen) else (source, None)
        specimen = Specimen(_checked(image, "the specimen"), pixel_size_m)
        height, width = _shape(specimen.image.shape if size is None else size)

    image, pixel_size_m = _fit(specimen, height, width)
    span = np.ptp(image)
    brightness = (image - image.min()) / span if span else np.full(image.shape, 0.5)
    low, high = eta_range
    return Specimen(low + (high - low) * brightness, pixel_size_m)


def _shape(size: int | tuple[int, ...]) -> tuple[int, int]:
    height, width = size if isinstance(size, tuple | list) else (size, size)
    check_whole("the frame's height", height, 1, MAX_SIDE)
    check_whole("the frame's width", width, 1, MAX_SIDE)
    return height, width
