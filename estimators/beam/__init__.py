"""Models of how the beam's dose moves from visit to visit."""
