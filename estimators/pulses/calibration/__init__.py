"""Measuring a detector from its own signal.

measure   `calibrate`, which takes the steps below in turn
records   the samples, cut into rows
survey    a first look: the polarity, the noise and a rough pulse
digitiser its step, and the end of its range
pileup    telling that pulses pile up, and then their polarity
learning  the pulse, the noise and the coupling, learned in turns
train     the signal as a train of equal pulses, fitted by least squares
finder    finding that train and the baseline beneath it
level     the baseline, and fast AC coupling
coupling  slow AC coupling
shape     the mean pulse, and how single pulses vary about it
noise     the noise and its spectrum, from between the pulses
arrivals  the pulses' heights and rate, taken so that overlap biases neither
heights   the electron height and its spread, from the distribution of those heights
figures   the last pass over the records, and each figure with its uncertainty
advice    what is poorly fixed, and what to record instead
refusals  when what was found is not single pulses
result    `Calibration` and `Unresolved`
"""
