"""The files that digitisers write, each as a `Capture`."""
