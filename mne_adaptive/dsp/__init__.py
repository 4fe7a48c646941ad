"""Numba kernels and array mathematics. Internal: these names may change in any release.

Each folder is one family of methods, and ``common`` holds what they share. Time is the last axis
of every signal, and durations are counted in samples.
"""
