"""Where results go, and seeing to it that they replace nothing unasked."""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from streamer.common import disk
from streamer.errors import UserError
from streamer.offline.image_units import IMAGE_UNITS

# Every file that a job can write. `staged` enforces this, so --overwrite can remove all old ones.
_RESULT = re.compile(
    rf"({'|'.join(IMAGE_UNITS)})(-\d{{6,}})?\.tif"
    r"|(beam|shifts)\.csv|summary\.json|report\.html|overview\.png|detector(-used)?\.toml",
    re.IGNORECASE,
)
# A calibration commonly has this name too, so the job's own copy is known by its first line.
_DETECTOR, _DETECTOR_BESIDE = "detector.toml", "detector-used.toml"
_MARK = "# The detector of these results. `beamtrack estimate --overwrite` replaces this file.\n"


def folder_names(paths: Sequence[Path]) -> list[str]:
    """A different folder name for each input: its stem, with as much more as it takes."""
    names = [path.stem for path in paths]
    for longer in (
        lambda path: f"{path.stem}-{path.suffix[1:]}",
        lambda path: f"{path.absolute().parent.name}-{path.stem}",
        lambda path: f"{path.absolute().parent.name}-{path.stem}-{path.suffix[1:]}",
    ):
        uses = Counter(map(_folded, names))
        clashing = [i for i, name in enumerate(names) if uses[_folded(name)] > 1]
        tried = [longer(path) if i in clashing else names[i] for i, path in enumerate(paths)]
        if len(set(map(_folded, tried))) == len(paths):
            names = tried
    # Windows drops dots and spaces at the end of a name, and ".." is no new folder anywhere.
    names = [name.rstrip(". ") or "input" for name in names]
    if len(set(map(_folded, names))) < len(paths):
        return [f"{number}-{name}" for number, name in enumerate(names, 1)]
    return names


def _folded(name: str) -> str:
    """Windows and macOS do not tell names apart by case."""
    return name.casefold()


def keep_detector(scratch: Path, text: str) -> None:
    """Add the detector's file to the results in a folder from `staged`."""
    name = _DETECTOR_BESIDE if _is_users_own_detector(scratch.parent / _DETECTOR) else _DETECTOR
    (scratch / name).write_text(_MARK + text.removeprefix(_MARK), encoding="utf-8")


def keep_result(scratch: Path, name: str, content: bytes) -> None:
    """Add a file of earlier results to a folder from `staged`."""
    if name in (_DETECTOR, _DETECTOR_BESIDE):
        keep_detector(scratch, content.decode().replace("\r\n", "\n"))
    else:
        (scratch / name).write_bytes(content)


def results_in(folder: Path) -> list[Path]:
    named = (path for path in folder.iterdir() if _RESULT.fullmatch(path.name))
    return sorted(path for path in named if not _is_users_own_detector(path))


def _is_users_own_detector(path: Path) -> bool:
    if _folded(path.name) != _DETECTOR or not path.is_file():
        return False
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.read(len(_MARK)) != _MARK


def _earlier_results(out: Path, overwrite: bool, inputs: Sequence[Path]) -> list[Path]:
    found = results_in(out)
    for path in found:
        if any(given.exists() and path.exists() and path.samefile(given) for given in inputs):
            raise UserError(f"results would replace the input {path}. Choose another --out.")
    if found and not overwrite:
        raise UserError(
            f"{out} already holds results ({found[0].name}). Choose another --out, or add "
            "--overwrite to replace them."
        )
    return found


@contextlib.contextmanager
def staged(out: Path, *, overwrite: bool, inputs: Sequence[Path]) -> Iterator[Path]:
    """Yield a scratch folder whose files move to `out` on success. A failure changes nothing."""
    if out.exists() and not out.is_dir():
        raise UserError(f"{out} is a file. Give --out a folder.")
    created = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    try:
        _earlier_results(out, overwrite, inputs)
        with disk.scratch_folder(out) as scratch:
            try:
                yield scratch
                moves = {path: out / path.name for path in sorted(scratch.iterdir())}
            except FileNotFoundError:
                if scratch.is_dir():
                    raise
                raise UserError(
                    f"{out} was deleted or moved while results were being written. Run it again."
                ) from None
            assert all(_RESULT.fullmatch(path.name) for path in moves), "an unlisted result"
            disk.put_in_place(scratch, moves, _earlier_results(out, overwrite, inputs))
    except BaseException:
        if created:
            with contextlib.suppress(OSError):
                out.rmdir()
        raise
