"""Measure time and extra memory in place, at the usual size and ten times it. It needs 5 GB.

With the argument "hour", clean a memory-mapped hour instead. That needs 40 GB of disk, unless a
second argument asks for fewer channels.
"""

import sys
import tempfile
import time
import tracemalloc

import mne
import numpy as np
from timing import interfered_raw, noisy_raw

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


def hour(n_channels=N_CHANNELS, sfreq=5000.0, seconds=3600):
    """Clean it step by step. Allocations are traced, and the mapped files are none."""

    def steps(events):
        yield "remove_stim_artifact", {"adapt_window": (0, 0.02), "events": events}
        yield from (("remove_mains", {}), ("remove_ecg", {}), ("remove_eog", {}))

    short = interfered_raw(4, sfreq, 30)
    for name, params in steps(short[1]):  # compiles
        getattr(short[0].adaptive, name)(**params)
    with tempfile.TemporaryFile() as file:
        data = np.memmap(file, float, "w+", shape=(n_channels + 2, round(seconds * sfreq)))
        raw, events = interfered_raw(n_channels, sfreq, seconds, data)
        for name, params in steps(events):
            start = time.perf_counter()
            tracemalloc.start()
            getattr(raw.adaptive, name)(**params)
            peak, elapsed = tracemalloc.get_traced_memory()[1], time.perf_counter() - start
            tracemalloc.stop()
            print(f"{name}: {peak / 1e9:.2f} GB of other memory, {elapsed:.0f} s", flush=True)


if __name__ == "__main__":
    mne.set_log_level("warning")
    hour(*map(int, sys.argv[2:])) if sys.argv[1:2] == ["hour"] else lengths()
