"""Writing to disk while a scan runs, without holding it up."""
