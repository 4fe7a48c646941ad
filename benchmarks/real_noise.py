"""Sweeps of real noise with their signs as they are, since flipping would hide any skew."""

import mne
import numpy as np
from scipy import signal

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


def heartbeat_mixture(ecg, start):
    """Put two minutes of a real ECG, above 5 Hz, into real EMG at three times its size.

    Give a Raw of the mixture and the lead, and the EMG alone.
    """
    emg = ma.datasets.emg_ecg_resp("emg_fatigue").get_data()[:, :120_000]
    heart = ecg.get_data(tmin=start, tmax=start + 120)[0]
    heart = signal.resample_poly(heart - heart.mean(), 1000, round(ecg.info["sfreq"]))
    heart = signal.sosfiltfilt(signal.butter(2, 5, "high", fs=1000, output="sos"), heart)
    heart *= 3 * emg.std() / heart.std()
    info = mne.create_info(2, 1000.0, ["emg", "ecg"])
    return mne.io.RawArray(np.vstack([emg + heart, heart]), info), emg


def mains_mixture():
    """Give two minutes of real EMG at 1000 Hz, and a recorded supply of the same size."""
    emg = ma.datasets.emg_ecg_resp("emg_fatigue").get_data()[:, :120_000]
    supply = signal.resample_poly(ma.datasets.mains().get_data(), 5, 2, axis=1)[:, 5000:125_000]
    return emg - emg.mean(), (supply - supply.mean()) * emg.std() / supply.std()
