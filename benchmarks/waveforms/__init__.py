"""The parts of detectors.py."""
