"""The live page's switches for the simulator's faults."""

from __future__ import annotations

from functools import partial

from instrument_sim import Simulator
from streamer.web import Toggle

_WORDING = {
    "tip-decay": ("Tip decay", "The current falls steadily, as from a wearing tip."),
    "drop-out": ("Drop-out", "The beam is gone."),
    "current-step": ("Current step", "The current jumps up, as with a larger aperture."),
    "flicker": ("Flicker", "The current flips quickly between two levels."),
    "dark-counts": ("Dark counts", "The detector adds counts that no particle caused."),
    "saturation": ("Saturation", "The detector clips large bursts of electrons."),
    "lost-blocks": ("Lost blocks", "Some blocks never reach the service."),
    "hole": ("Hole", "The middle of the specimen yields nothing."),
    "glitch": ("Glitch", "Now and then a few samples read full scale."),
    "gain-step": ("Gain step", "The detector's gain rises by half, as with a higher voltage."),
    "baseline-step": ("Baseline step", "The level between pulses moves by two electrons."),
    "noise": ("Noise", "The amplifier is four times as noisy."),
    "wide-pulses": ("Wide pulses", "Pulses last longer, as with a slower amplifier."),
    "pick-up": ("Pick-up", "Bursts of ringing, as from a switching supply."),
}


def fault_toggles(simulator: Simulator) -> list[Toggle]:
    faults = simulator.faults
    return [
        Toggle(name, label, partial(faults.switch, name), hint, on=name in faults.active)
        for name, (label, hint) in _WORDING.items()
        if name in faults.kinds
    ]
