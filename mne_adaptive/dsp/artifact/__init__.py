"""Removing the stimulus artifact (Parsa 1996, ch. 5).

``placement`` cuts a frame around each stimulus, and ``waveform`` averages a reference to a
template. ``estimation`` splits the frames into their average and principal components, and fits
each with ``volterra``. Without a reference, ``interpolation`` takes its place: ``spike`` finds the
spike and its ringing, and ``decay`` the tail. ``frames`` holds the fitted artifacts, which
``placement`` then subtracts.
"""
