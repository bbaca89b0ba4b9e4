"""The one judge of beam, counts and detector, for live scans, files and arrays alike."""
