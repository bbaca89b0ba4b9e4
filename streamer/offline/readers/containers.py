"""Which format a file is in, and the arrays inside it."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

from streamer.errors import UserError
from streamer.offline.readers.formats import npy, zarr
from streamer.offline.readers.refusals import ArrayFileError, UnknownFormat, blamed_on
from streamer.offline.readers.stored import Stored

_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"BM", b"GIF8")
TIFFS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ARCHIVES = {b"\x1f\x8b\x08": "gzip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"7z\xbc\xaf": "7-Zip"}
_PLACEHOLDER = b"version https://git-lfs"


def check_is_file(path: Path, cure_for_folder: str) -> None:
    """Refuse what is no file, or only stands for one."""
    if path.is_symlink() and not path.exists():
        raise UserError(f"{path} is a link to {path.readlink()}, which does not exist.")
    if not path.exists():
        raise UserError(f"{path} does not exist. Check its name and folder.")
    if zarr.is_in_store(path):
        raise UserError(zarr.not_read(path))
    if path.is_dir():
        raise UserError(f"{path} is a folder. {cure_for_folder}")
    if path.is_file() and start_of(path).startswith(_PLACEHOLDER):
        raise UserError(f"{path} only stands for a file in Git LFS. Fetch it with `git lfs pull`.")


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


def is_picture(path: Path) -> bool:
    return start_of(path).startswith(_PICTURES)


def stored_arrays(path: Path, stack: ExitStack) -> list[Stored]:
    """All arrays in a file, readable until `stack` closes. Content tells the format."""
    with blamed_on(path):
        start, file = start_of(path), stack.enter_context(path.open("rb"))
        if start.startswith(b"\x93NUMPY"):
            return [npy.npy_array(path, file)]
        if start.startswith(b"PK"):
            return npy.npz_arrays(path, file, stack)
        # The libraries for the other formats are slow to import.
        if start.startswith(TIFFS):
            from streamer.offline.readers.formats.tiff import tiff_arrays

            return tiff_arrays(path, file, stack)
        import h5py

        if start.startswith(b"\x89HDF") or h5py.is_hdf5(path):
            from streamer.offline.readers.formats.hdf5 import hdf5_arrays

            return hdf5_arrays(path, stack, start.startswith(b"MATLAB"))
        if start.startswith(b"MATLAB") or (start and path.suffix.lower() == ".mat"):
            from streamer.offline.readers.formats.matlab import matlab_arrays

            return list(matlab_arrays(file))
    for mark, packer in _ARCHIVES.items():
        if start.startswith(mark):
            raise ArrayFileError(f"{path} is packed with {packer}. Unpack it first.")
    raise UnknownFormat(
        f"{path} is {'not in a format beamtrack reads' if start else 'empty'}. Give a recording "
        "(.mcap), an array saved as .npy, .npz, HDF5, MATLAB (.mat) or a TIFF stack, or an "
        "oscilloscope's capture. Headerless samples need --raw."
    )
