"""`auto`: live estimation that is told nothing about the beam.

A detector model, `counts` or `waveforms`, turns each visit into a Poisson-like count of particles,
whatever its yield, and fits the yield once the beam is known. The rest is shared:

tracker    a Kalman filter follows those counts, and notices jumps
learner    picks the filter's beam model; `levels` looks for a beam that jumps between levels
smoother   goes backwards over each finished row

A waveform's rows are judged by `waveform_rows`, and `waveform_yields` says how its frames add up.
"""
