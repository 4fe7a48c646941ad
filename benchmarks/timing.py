"""What the speed benchmarks share."""

import time

import mne
import numpy as np


def seconds(work, repeats=5, clock=time.process_time):
    """Give the best of several runs, of which the first may compile."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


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
