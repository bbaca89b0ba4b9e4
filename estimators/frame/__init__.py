"""The methods that take one whole frame, one file for each."""
