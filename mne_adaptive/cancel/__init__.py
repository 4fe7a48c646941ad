"""Cancellers: methods that subtract an estimate of the noise."""
