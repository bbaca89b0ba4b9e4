"""Zarr stores, which are recognised only to be refused by name."""

from __future__ import annotations

from pathlib import Path

ZARR_FILES = (".zarray", ".zgroup", "zarr.json")


def is_in_store(path: Path) -> bool:
    """Whether this is a store's folder, or one of the files that describe a store."""
    return path.name in ZARR_FILES or any((path / name).is_file() for name in ZARR_FILES)


def not_read(path: Path) -> str:
    return (
        f"{path} is a zarr store, which beamtrack does not read. Save the array as .npy or HDF5. "
        "Zarr gives its fill value for a chunk that is missing, so set such visits to NaN first."
    )
