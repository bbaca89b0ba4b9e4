"""A simulated scan in memory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, overload

import instrument_sim

if TYPE_CHECKING:
    from instrument_sim import Analogue, Frames, Waveforms


@overload
def simulate(
    beam: str = ..., *, frames: int | None = ..., detector: None = ..., **options: Any
) -> Frames: ...
@overload
def simulate(
    beam: str = ...,
    *,
    frames: int | None = ...,
    detector: Literal["analogue"] | Analogue,
    **options: Any,
) -> Waveforms: ...
def simulate(
    beam: str = "him",
    *,
    frames: int | None = None,
    detector: Literal["analogue"] | Analogue | None = None,
    **options: Any,
) -> Frames | Waveforms:
    """Simulate a scan, and return its `counts` with the true `eta` and `lam`.

    - `beam`: "him" (helium ions), "neon" or "sem" (electrons).
    - `frames`: how many, along a further first axis.
    - `detector`: "analogue" or an `instrument_sim.Analogue`, for a digitiser's `samples` in place
      of counts.
    - `options`: those of `instrument_sim.Simulator`, such as `size`, `dose`, `current_pa`,
      `specimen` and `seed`.

    Given the whole result, `estimate` also reports its errors against the truth.
    """
    if detector is None:
        return instrument_sim.simulate(beam, frames=frames, **options)
    if detector == "analogue":
        detector = instrument_sim.Analogue()
    if not isinstance(detector, instrument_sim.Analogue):
        raise ValueError(f"detector must be None, 'analogue' or an Analogue, not {detector!r}")
    return instrument_sim.simulate_waveforms(beam, frames=frames, detector=detector, **options)
