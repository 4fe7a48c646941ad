"""Measure what each cleaner gains from a second thread, beside what a plain FFT gains."""

import time
import warnings
from functools import partial

import mne
import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits
from timing import interfered_raw

import mne_adaptive as ma

N_CHANNELS, SFREQ, SECONDS = 32, 1000.0, 600
N_PAIRS = 3  # of runs with one thread and with two, in turn, since a shared processor's pace drifts


def gain(work):
    """Give the median ratio of the time with one thread to that with two."""

    def timed(n_jobs):
        start = time.perf_counter()
        work(n_jobs)
        return time.perf_counter() - start

    work(2)  # compiles
    return np.median([timed(1) / timed(2) for _ in range(N_PAIRS)])


def crosstalk_epochs():
    """Give primaries that differ in their sensor noise, and a reference that hears the response."""
    simulated = ma.simulation.simulate_epochs(400, snr=0.2, crosstalk=0.3, random_state=0).epochs
    data = simulated.get_data(["primary", "ref"]).repeat([N_CHANNELS, 1], axis=1)
    data += 0.1 * data.std() * np.random.default_rng(0).standard_normal(data.shape)
    info = mne.create_info([*map(str, range(N_CHANNELS)), "ref"], simulated.info["sfreq"], "eeg")
    return mne.EpochsArray(data, info, tmin=simulated.tmin)


def cases():
    raw, events = interfered_raw(N_CHANNELS, SFREQ, SECONDS)
    sweeps = crosstalk_epochs()
    short = raw.copy().crop(0, 60).pick(range(8))
    yield from ((kind(), raw) for kind in (ma.MainsCanceller, ma.ATS, ma.ECGGate, ma.EOGCanceller))
    yield ma.ANC("eog"), raw
    yield ma.VolterraCanceller(adapt_window=(0, 0.02), events=events), raw
    for kind in (ma.CRANC, ma.MCRANC, ma.ECRANC, ma.ConstrainedCRANC, ma.GSC, ma.MVDR):
        yield kind("ref"), sweeps
    yield ma.GCC(max_lag=0.002), sweeps
    yield from (
        (x, short) for x in (ma.ALE(), ma.CANF(), ma.HarmonicEnhancer(50), ma.EMDDenoiser())
    )


def fit_transform(estimator, inst, n_jobs):
    estimator.set_params(n_jobs=n_jobs).fit_transform(inst)


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        noise = np.random.default_rng(0).standard_normal((4096, 4096))
        for estimator, inst in cases():
            ratio = gain(partial(fit_transform, estimator, inst))
            most = gain(lambda n_jobs: fft.rfft(noise, workers=n_jobs))
            print(f"{type(estimator).__name__}: {ratio:.2f}; SciPy's FFT: {most:.2f}", flush=True)
