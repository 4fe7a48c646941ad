"""Measure what starting up and choosing "auto" parameters cost."""

import subprocess
import sys
from functools import partial

import mne
from threadpoolctl import threadpool_limits
from timing import noisy_raw, seconds

import mne_adaptive as ma

START = """
import time
clock = time.perf_counter
start = clock()
import mne.io, numpy, sklearn.base
ref = numpy.random.default_rng(0).standard_normal(5000)
raw = mne.io.RawArray([ref, ref], mne.create_info(["a", "ref"], 1e3, "eeg"), verbose=False)
ready = clock()
import mne_adaptive
mne_adaptive.ANC("ref", memory=1.0, verbose=False).fit_transform(raw)
print(clock() - ready, ready - start)
"""


def start_up():
    runs = [subprocess.check_output([sys.executable, "-c", START]).split() for _ in range(4)]
    ours, theirs = min(tuple(map(float, run)) for run in runs)
    print(f"Import, fit and transform, warm cache: {ours:.2f} s after MNE's {theirs:.2f} s")


def fitting():
    cases = {
        "1 channel, drifting": ma.simulation.simulate_raw(drift=0.5, random_state=0).raw,
        "1 channel, steady": ma.simulation.simulate_raw(random_state=0).raw,
        "64 channels": noisy_raw(64, 100_000),
        "2000 epochs": ma.simulation.simulate_epochs(2000, random_state=0).epochs,
    }
    for name, inst in cases.items():
        anc = ma.ANC("ref")
        ratio = seconds(partial(anc.fit, inst)) / seconds(partial(anc.transform, inst))
        print(f"Fit, {name}: {ratio:.1f} transforms")


if __name__ == "__main__":
    mne.set_log_level("warning")
    start_up()
    with threadpool_limits(1):
        fitting()
