"""Shared machinery of the numba kernels."""
