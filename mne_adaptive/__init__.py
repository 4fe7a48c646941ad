"""Adaptive noise cancellation, averaging and detection of evoked potentials."""

__version__ = "0.1.0"
