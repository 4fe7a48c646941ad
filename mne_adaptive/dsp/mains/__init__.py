"""Removing the mains: harmonics of one drifting phase, each with a slow complex envelope.

``recording`` sends each span of data one way. A long one goes to ``tracking``, which estimates
the phase and then the envelopes; a short one to ``short_epochs``, which fits each sweep by least
squares. ``causal`` uses Kalman filters on the past alone. ``envelopes`` holds the steps beneath:
limiting outliers, demodulating, smoothing and synthesising.
"""
