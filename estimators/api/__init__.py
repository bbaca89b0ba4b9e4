"""The public functions: they check their input, run a method, and add the verdicts."""
