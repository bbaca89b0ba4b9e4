"""Compiling the kernels, or loading them from the cache, before the stream begins."""
