"""What one visit's waveform says: the model of an analogue detector.

detector      the detector's figures, and the file that keeps them
response      its pulses and noise at the working sample rate, and the filters that sharpen them
stretches     blocks of samples, gathered into sweeps
reducer       sweeps in, a few sums per visit out; `groups` and `passes` take several at once
steps         what is done to one sweep, with `sharpen`, `baseline` and `artefacts`
sums          those sums, which are all that the estimators see
simulation    the sums' expectations, found by simulating the detector and its `rounding`
equations     the estimating equations that follow from them, which `table` corrects and keeps
yield_fit     the yield from those equations, by a `search` among the table's nodes
evidence      what the same equations say about the beam and the detector
emission_fit  the emission's excess, from the exact means of `shot_noise`; then a `wide_table`
campbell      a rough particle rate, to tell when the equations do not hold
health        whether the signal is sound, and the detector still as its file says
calibration   measuring a detector from its signal
"""
