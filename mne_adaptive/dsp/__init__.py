"""Numba kernels and array mathematics. Internal: these names may change in any release.

Time is the last axis of every signal, and durations are counted in samples.
"""
