"""What one visit's waveform says: the model of an analogue detector.

detector     the detector's figures, and the file that keeps them
response     its pulses and noise at the working sample rate, and the filters that sharpen them
reducer      samples in, a few sums per visit out; it uses `sharpen`, `baseline` and `artefacts`
sums         those sums, which are all that the estimators see
simulation   the sums' expectations, found by simulating the detector and its `rounding`
equations    the estimating equations that follow from them, which `table` corrects and keeps
fit          the yield and the evidence on the beam, from those equations
campbell     a rough particle rate, to tell when those equations do not hold
health       whether the signal is sound, and the detector still as its file says
calibration  measuring a detector from its signal
"""
