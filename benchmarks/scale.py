"""Measure time and extra memory in place, at the usual size and ten times it. It needs 5 GB."""

import time
import tracemalloc

import mne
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


if __name__ == "__main__":
    mne.set_log_level("warning")
    for name, params in {"defaults": {}, "tracking": {"n_taps": 32, "memory": 5.0}}.items():
        clean(10_000, **params)  # compiles
        (short, small), (long, large) = (clean(k * USUAL_SAMPLES, **params) for k in (1, 10))
        print(
            f"{name}: ten times the length takes {long / short:.1f} times as long; extra memory "
            f"is {small:.2f} and {large:.2f} of the data"
        )
