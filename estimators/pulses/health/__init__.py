"""Whether a detector's signal is sound, and still as its file describes it.

limits    how often it is judged, and how far its figures may stray
spectrum  pulse width, noise and polarity from short windows of the signal, at any pile-up
pairs     the gain from pairs of pulses, where they are apart
sample    what is kept of the signal for those two
look      the figures of a run of visits
faults    which of them are out of bounds, and the cure
watch     gathers the looks of one scan, for its caveats and for the service's health
"""
