"""Finding and keeping sinusoids: at unknown frequencies, or at the harmonics of a pitch.

For the CANF, ``canf`` runs the adaptive filters of ``notch`` over a channel, refines their
frequencies, and filters a band around each; ``streaming`` runs the notches on live data.
For a speech ABR, ``pitch`` gives a stimulus's contour,
``comb`` averages the sweeps, ``harmonics`` tests that average and chooses gains, and ``comb``
applies them to each sweep.
"""
