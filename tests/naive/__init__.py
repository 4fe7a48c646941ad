"""Slow, obvious versions of the kernels: the oracles of the tests."""
