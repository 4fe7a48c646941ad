"""What the speed benchmarks share."""

import time

import mne
import numpy as np

import mne_adaptive as ma


def seconds(work, repeats=5, clock=time.process_time):
    """Give the best of several runs, of which the first may compile."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def interfered_raw(n_channels, sfreq, seconds, out=None):
    """Give EEG with mains, heartbeat, blinks, a stimulus artifact and a lost packet, and events.

    The last channels are an EOG and an ECG. ``out`` takes the data, and may be memory-mapped.
    """
    rng, n_times = np.random.default_rng(0), round(seconds * sfreq)

    def train(wave, shortest, longest):
        onsets = np.cumsum(rng.uniform(shortest, longest, round(seconds / shortest)) * sfreq)
        onsets, x = onsets[onsets < n_times - sfreq].astype(int), np.zeros(n_times)
        x[onsets[:, None] + np.arange(wave.size)] = wave
        return x, onsets

    blinks = train(np.hanning(round(0.35 * sfreq)), 2, 8)[0]
    pulses, onsets = train(np.exp(-np.arange(round(0.05 * sfreq)) / (0.004 * sfreq)), 0.7, 0.75)
    heart = ma.simulation.ecg(seconds, sfreq, random_state=0).signal
    sources = np.array([ma.simulation.mains(seconds, sfreq, random_state=0), heart, blinks, pulses])
    gains = rng.normal(size=(n_channels + 2, 4)) * [1e-5, 2e-5, 5e-5, 3e-4]
    gains[-2:] = [0, 0, 3e-4, 0], [0, 1e-3, 0, 0]
    data = np.empty((n_channels + 2, n_times)) if out is None else out
    for row, gain in zip(data, gains, strict=True):
        row[:] = gain @ sources + rng.laplace(0, 7e-6, n_times)  # ICA cannot unmix Gaussians
    data[:, n_times // 2 : n_times // 2 + round(0.1 * sfreq)] = 0.0
    info = mne.create_info(n_channels + 2, sfreq, ["eeg"] * n_channels + ["eog", "ecg"])
    return mne.io.RawArray(data, info), np.c_[onsets, 0 * onsets, np.ones_like(onsets)]


def noisy_raw(n_channels, n_times):
    """Make 1 kHz EEG whose channels all hear the white reference "ref", 40 dB over their own."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((n_channels + 1, n_times))
    data[:-1] *= 0.01
    data[:-1] += data[-1]
    data *= 1e-5
    names = [*map(str, range(n_channels)), "ref"]
    info = mne.create_info(names, 1000.0, ["eeg"] * n_channels + ["misc"])
    return mne.io.RawArray(data, info, verbose=False)
