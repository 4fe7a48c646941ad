"""Removing the stimulus artifact (Parsa 1996, ch. 5).

``placement`` cuts a frame around each stimulus, and ``waveform`` averages a reference to a
template. ``estimation`` splits the frames into their average and principal components, and fits
each with ``volterra`` or, without a reference, with ``decay``. ``placement`` then subtracts the
fitted artifacts.
"""
