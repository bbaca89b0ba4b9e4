"""A simulated particle beam microscope that yields time-resolved counts with their truth.

>>> frame = simulate("him", size=64, seed=1)
>>> frame.counts.shape, frame.eta.shape, frame.lam.shape
((64, 64, 200), (64, 64), (64, 64))

`Simulator` gives the same counts block by block, as an instrument sends them. With an `Analogue`
detector it gives waveforms, as does `simulate_waveforms`, and a `Capture` records them uncut.
"""

import lazy_loader

# Lazy, so that the command line can list presets and faults without importing numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
