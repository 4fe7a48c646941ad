"""Removing the mains: harmonics of one drifting phase, each with a slow complex envelope.

``recording`` sends each span of data one way, once ``lines`` has found the frequency. A long one
goes to ``tracking``, which estimates the phase, and then to ``harmonics`` for each channel's
envelopes, with ``other_lines`` to spare what is not the mains and ``folded`` for harmonics past
the Nyquist frequency. A short one goes to ``short_epochs``, which fits each sweep by least
squares. ``causal`` uses Kalman filters on the past alone. The steps beneath are ``outliers``,
``carrier``, which demodulates and subtracts, and ``envelopes``, which smooths.
"""
