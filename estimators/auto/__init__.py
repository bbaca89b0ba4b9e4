"""`auto`: live estimation that is told nothing about the beam.

evidence   each visit becomes a Poisson-like count of particles, whatever its yield
tracker    a Kalman filter follows those counts, and notices jumps
learner    picks the filter's beam model; `levels` looks for a beam that hops
smoother   goes backwards over each finished row
total, denoiser   the two further images
"""
