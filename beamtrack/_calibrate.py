"""`beamtrack calibrate` as a function."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from beamtrack._inputs import PathLike, array_file, expanded, scratch_folder
from beamtrack._keywords import Keywords
from beamtrack._problems import VerdictWarning, warn
from streamer.cli import calibrate as command

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from estimators import Calibration
    from instrument_sim import Waveforms

_KEYWORDS = Keywords("calibrate", command.add_arguments)


@_KEYWORDS.described
def calibrate(
    source: PathLike | NDArray[Any] | Waveforms, *, out: PathLike | None = None, **options: Any
) -> Calibration:
    """Measure an analogue detector from its signal, by the code of `beamtrack calibrate`.

    - `source`: the path of a capture, an array file or a recording, or an array of samples. The
      best is 0.2 s of a dim, even specimen at about 0.04 pA, with `current_pa` given.
    - `out`: a detector file to write, with a picture beside it.

    Give the result to `estimate` as its `detector`. The figures are in its own `detector`, and
    each piece of its `advice` is also given as a `VerdictWarning`. Samples that show no single
    pulses raise `ValueError`.
    """
    _KEYWORDS.check_names(options)
    with scratch_folder() as scratch:
        options["out"] = scratch / "detector.toml" if out is None else expanded(out)
        args = _KEYWORDS.parse([array_file(source, "array", scratch)], options)
        command.checked_picture_path(args)
        samples = command.read(args)
        for text in samples.warnings:
            warn(text, UserWarning)
        found = command.measure(args, samples)
        if out is not None:
            command.write(args, samples, found)
    for text in found.advice:
        warn(text, VerdictWarning)
    return found
