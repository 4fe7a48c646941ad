"""Measure the crosstalk methods on Parsa's model. Name sections to run only those."""

import itertools
import sys
import warnings
from functools import partial

import mne
import numpy as np
from real_noise import sham_sweeps
from sklearn.preprocessing import FunctionTransformer
from threadpoolctl import threadpool_limits
from timing import seconds

import mne_adaptive as ma
from mne_adaptive.dsp.crosstalk import steering

TIMING = {"sfreq": 1e4, "tmin": -0.03}
WINDOW = (0.0, 0.016)
METHODS = {
    "Plain": FunctionTransformer(),
    "ANC": ma.ANC(1, **TIMING),
    "CRANC": ma.CRANC(1, **TIMING),
    "MCRANC": ma.MCRANC(1, **TIMING),
    "ECRANC": ma.ECRANC(1, **TIMING),
    "Constrained": ma.ConstrainedCRANC(1, **TIMING),
    "MVDR": ma.MVDR(1, **TIMING),
}


def simulate(seed, n_epochs, simulator=ma.simulation.simulate_epochs, **params):
    simulated = simulator(n_epochs, window=(-0.03, 0.02), random_state=seed, **params)
    return simulated.epochs.get_data(), simulated.response.data[0, 300:460]


def estimate(method, sweeps):
    return method.fit_transform(sweeps)[:, 0, 300:460].mean(axis=0)


def distortion_map():
    """Print the median distortion of 15 runs, as a Markdown table."""
    print("| Crosstalk | Own noise | Sweeps |", " | ".join(METHODS), "| GSC, told the truth |")
    print("|---" * (len(METHODS) + 4) + "|")
    for crosstalk, level, n_epochs in itertools.product((0, 0.5, 0.8), (0.001, 0.01), (100, 1000)):
        runs = [simulate(i, n_epochs, crosstalk=crosstalk, sensor_noise=level) for i in range(15)]
        medians = [
            np.median(
                [ma.metrics.distortion_index(estimate(method, x), truth) for x, truth in runs]
            )
            for method in (*METHODS.values(), ma.GSC(1, gains=crosstalk, **TIMING))
        ]
        cells = [f"{x:.2g}" for x in medians]
        print(f"| {crosstalk} | {level} | {n_epochs} |", " | ".join(cells), "|")


def bias():
    """Give MVDR's amplitude for faint responses: without its prior, as it is, and on new sweeps."""
    raw = (
        ma.datasets.eeg_eog_ecg()
        .filter(0.5, None, picks="all")
        .pick(["Fz", "eog1", "eog2", "eog3"])
    )
    eeg = raw.get_data()
    slow = 5e-6 * np.sin(np.linspace(0, 2 * np.pi, 75)) * np.hanning(75)

    def on_eeg(seed):
        rng = np.random.default_rng(seed)
        halves = np.split(rng.permutation(sham_sweeps(eeg, 160, 75, rng)), 2)
        return [half + np.outer([1, 0.1, 0.1, 0.1], slow) for half in halves], slow, slice(None)

    def on_model(seed, snr):
        runs = [simulate(seed + k, 400, crosstalk=0.5, snr=snr) for k in (0, 999)]
        return [sweeps for sweeps, _ in runs], runs[0][1], slice(300, 460)

    cases = {f"SNR {x}": (partial(on_model, snr=x), METHODS["MVDR"]) for x in (0.025, 0.002, 5e-4)}
    cases["a slow wave in real EEG"] = on_eeg, ma.MVDR([1, 2, 3], sfreq=250)
    usual = steering._PRIOR_GAIN
    for case, (source, mvdr) in cases.items():
        gains = {"no prior": [], "default": [], "other sweeps": []}
        for seed in range(200):
            (sweeps, other), truth, part = source(seed)
            for name, found in gains.items():
                steering._PRIOR_GAIN = 1e3 if name == "no prior" else usual
                cleaned = mvdr.fit(other if name == "other sweeps" else sweeps).transform(sweeps)
                found.append(cleaned[:, 0, part].mean(axis=0) @ truth / (truth @ truth))
        parts = (f"{name} {np.mean(x):.2f} ± {np.std(x):.2f}" for name, x in gains.items())
        print(f"Amplitude, {case}, mean ± SD:", ", ".join(parts))


def detection():
    """Give the share of runs with p <= 0.05, on noise and on a faint response."""
    row = partial(simulate, simulator=ma.simulation.simulate_array)
    pair = partial(simulate, crosstalk=0.5)
    cases = [(name, pair, method) for name, method in METHODS.items() if name != "ANC"]
    cases += [
        ("GSC", pair, ma.GSC(1, gains=0.5, **TIMING)),
        ("Plain, in a row", row, METHODS["Plain"]),
    ]
    cases += [("DDAP, in a row", row, ma.DDAP([1, 2], **TIMING))]
    for name, source, method in cases:
        if name[:5] != "Plain":
            method.set_params(n_taps=9 if source is pair else 41, window=WINDOW)
        options = {"cleaner": method, "picks": [0], "window": WINDOW, "n_resamples": 19, **TIMING}

        def found(n_runs, n_epochs, snr, source=source, options=options):
            runs = (source(seed, n_epochs, snr=snr)[0] for seed in range(n_runs))
            tests = (
                ma.detect_response(x, random_state=10**6 + i, **options) for i, x in enumerate(runs)
            )
            return np.mean([test.p_value <= 0.05 for test in tests])

        hits = ", ".join(f"{found(40, n, 0.002):.0%} in {n}" for n in (50, 100, 200))
        print(f"{name}: false alarms {found(600, 40, 0.0):.1%}; found {hits}", flush=True)


def speed():
    """Time 2000 sweeps of 8 channels and 1024 samples, against one FFT of them."""
    cases = {"gains": {"delay": 0.0, "noise_delay": 0.0002}, "delays": {}}
    for name, params in cases.items():
        epochs = ma.simulation.simulate_array(
            2000, n_refs=7, window=(-0.0512, 0.0511), **params
        ).epochs
        data = epochs.get_data()
        if name == "gains":  # the same noise everywhere, and a response that fades
            response = 2e-6 * ma.simulation.sep(epochs.times) * 0.7 ** np.arange(8)[:, None]
            own = 3e-7 * np.random.default_rng(0).standard_normal(data.shape)
            data = 1e-5 * ma.simulation.muscle_noise((2000, 1, 1024), 1e4) + own + response
        transform = seconds(partial(np.fft.rfft, data))
        for method, n_refs in itertools.product((ma.ECRANC, ma.MVDR), (1, 4, 7)):
            cleaner = method(list(range(8 - n_refs, 8)), sfreq=1e4, tmin=-0.0512)
            taken = seconds(partial(cleaner.fit_transform, data), 3)
            print(
                f"{name}, {method.__name__}, {n_refs} references: {taken:.2f} s,",
                f"{taken / transform:.0f} FFTs",
            )


if __name__ == "__main__":
    mne.set_log_level("warning")
    warnings.simplefilter("ignore", RuntimeWarning)
    sections = {"map": distortion_map, "bias": bias, "detection": detection, "speed": speed}
    with threadpool_limits(1):
        for section in sys.argv[1:] or sections:
            sections[section]()
