"""Sweeps of real noise with their signs as they are, since flipping would hide any skew."""

import numpy as np

import mne_adaptive as ma

MOUSE_SFREQ = 24414.0625


def sham_onsets(n_times, count, size, rng):
    """Place sweeps at random in a recording, in order and with no overlap."""
    return np.sort(rng.integers(n_times - count * size + 1, size=count)) + size * np.arange(count)


def sham_sweeps(data, count, size, rng):
    """Cut continuous (n_channels, n_times) into (count, n_channels, size) at sham triggers."""
    onsets = sham_onsets(data.shape[1], count, size, rng)
    return data[:, onsets[:, None] + np.arange(size)].swapaxes(0, 1)


def mouse_silence():
    """Give the mouse's records under its threshold. They are not continuous."""
    return np.concatenate([ma.datasets.abr_mouse(level).get_data() for level in (0, 5)])


def draw(records, count, rng):
    """Draw from records that are not continuous, each at most once."""
    return rng.choice(records, count, replace=False)
