"""Measure time and extra memory in place, at the usual size and ten times it. It needs 5 GB.

With the argument "hour", clean a memory-mapped hour instead. That needs 10 GB of disk.
"""

import sys
import tempfile
import time
import tracemalloc

import mne
import numpy as np
from timing import noisy_raw

import mne_adaptive  # noqa: F401 (adds raw.adaptive)

N_CHANNELS, USUAL_SAMPLES = 64, 600_000


def clean(n_times, **params):
    """Give the seconds, and the peak of extra memory as a share of the data."""
    raw = noisy_raw(N_CHANNELS, n_times)
    tracemalloc.start()
    start = time.process_time()
    raw.adaptive.cancel_noise("ref", **params)
    elapsed, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return elapsed, peak / (8 * (N_CHANNELS + 1) * n_times)


def lengths():
    for name, params in {"defaults": {}, "tracking": {"n_taps": 32, "memory": 5.0}}.items():
        clean(10_000, **params)  # compiles
        (short, small), (long, large) = (clean(k * USUAL_SAMPLES, **params) for k in (1, 10))
        print(
            f"{name}: ten times the length takes {long / short:.1f} times as long; extra memory "
            f"is {small:.2f} and {large:.2f} of the data"
        )


def hour():
    """Clean 64 channels at 5 kHz. Allocations are traced, and the mapped file is not one."""
    rng, names = np.random.default_rng(0), [*map(str, range(N_CHANNELS)), "ref"]
    minute = 1e-5 * rng.standard_normal((N_CHANNELS + 1, 300_000))
    minute[:-1] += 10 * minute[-1]
    info = mne.create_info(names, 5000.0, ["eeg"] * N_CHANNELS + ["misc"])
    clean(10_000)  # compiles
    with tempfile.TemporaryFile() as file:
        data = np.memmap(file, float, "w+", shape=(N_CHANNELS + 1, 60 * minute.shape[1]))
        for row, samples in zip(data, minute, strict=True):
            row[:] = np.tile(samples, 60)
        raw, start = mne.io.RawArray(data, info), time.perf_counter()
        tracemalloc.start()
        raw.adaptive.cancel_noise("ref")
        peak, elapsed = tracemalloc.get_traced_memory()[1], time.perf_counter() - start
        removed = 20 * np.log10(minute[0].std() / data[0].std())
    print(f"{peak / 1e9:.2f} GB of other memory, {elapsed:.0f} s, {removed:.0f} dB removed")


if __name__ == "__main__":
    mne.set_log_level("warning")
    (hour if sys.argv[1:] == ["hour"] else lengths)()
