"""Set each cleaner beside what a user would pick instead, in time and in peak memory.

ZapLine needs the ``benchmark`` extra. All run on one thread and give a cleaned copy.
"""

import time
import tracemalloc
import warnings

import mne
import numpy as np
from mne_denoise.zapline import ZapLine
from threadpoolctl import threadpool_limits
from timing import interfered_raw

import mne_adaptive as ma

N_CHANNELS, SFREQ, USUAL_SECONDS = 32, 500.0, 120
HARMONICS = [50, 150]


def zapline(raw, events):
    return ZapLine(SFREQ, line_freq=50).fit_transform(raw.copy().pick("eeg"))


def pca_obs(raw, events):
    beats = mne.preprocessing.find_ecg_events(raw)[0][:, 0] / SFREQ
    return mne.preprocessing.apply_pca_obs(raw, raw.ch_names[:N_CHANNELS], qrs_times=beats)


def ica(raw, events):
    model = mne.preprocessing.ICA(15, random_state=0).fit(raw.copy().filter(1, None))
    return model.apply(raw.copy(), exclude=model.find_bads_eog(raw)[0])


def regression(raw, events):
    return mne.preprocessing.regress_artifact(raw.copy().set_eeg_reference([]), copy=False)


def interpolation(raw, events):
    return mne.preprocessing.fix_stim_artifact(raw.copy(), events, tmin=0, tmax=0.02)


def ours(estimator):
    return lambda raw, events: estimator(events).fit_transform(raw)


# Ours comes first in each job.
JOBS = [
    {
        "MainsCanceller": ours(lambda _: ma.MainsCanceller(50)),
        "notch": lambda raw, _: raw.copy().notch_filter(HARMONICS),
        "spectrum_fit": lambda raw, _: raw.copy().notch_filter(HARMONICS, method="spectrum_fit"),
        "ZapLine": zapline,
    },
    {"ATS": ours(lambda _: ma.ATS()), "apply_pca_obs": pca_obs},
    {"EOGCanceller": ours(lambda _: ma.EOGCanceller()), "ICA": ica, "regress_artifact": regression},
    {"ANC": ours(lambda _: ma.ANC("eog")), "regress_artifact": regression},
    {
        "VolterraCanceller": ours(
            lambda events: ma.VolterraCanceller(adapt_window=(0, 0.02), events=events)
        ),
        "fix_stim_artifact": interpolation,
    },
]


def measure(clean, raw, events):
    """Give the seconds and the peak bytes, from two runs, since tracing slows Python down."""
    start = time.process_time()
    clean(raw, events)
    elapsed = time.process_time() - start
    tracemalloc.start()
    clean(raw, events)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([elapsed, peak])


def compare(seconds):
    raw, events = interfered_raw(N_CHANNELS, SFREQ, seconds)
    size = 8 * len(raw.ch_names) * raw.n_times
    for job in JOBS:
        found = {name: measure(clean, raw, events) for name, clean in job.items()}
        own = next(iter(found.values()))
        for name, (elapsed, peak) in found.items():
            print(
                f"{seconds} s, {name}: {elapsed:.2f} s, {elapsed / own[0]:.2g} times ours; "
                f"peak memory {peak / size:.1f} times the data",
                flush=True,
            )


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        short = interfered_raw(N_CHANNELS, SFREQ, 30)
        for job in JOBS:
            for clean in job.values():
                clean(*short)  # compiles and imports
        compare(USUAL_SECONDS)
        compare(10 * USUAL_SECONDS)
