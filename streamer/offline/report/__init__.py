"""What `beamtrack estimate` writes beside its images."""
