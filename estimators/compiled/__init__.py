"""All that depends on how numba compiles and caches kernels."""
