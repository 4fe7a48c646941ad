"""Measure the removal of a stimulus artifact without a reference, beside MNE's interpolation."""

import sys
import warnings
from itertools import product
from pathlib import Path

import mne
import numpy as np
from real_noise import sham_sweeps
from scipy import signal

import mne_adaptive as ma

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from amplifiers import recorded_pulse

mne.set_log_level("error")
warnings.simplefilter("ignore")

SPIKE, N1, WINDOW = 2000, 180, (-0.004, 0.01)  # µV, over 10 µV of noise


def methods(epochs, window):
    """Give the sweeps after MNE's interpolation, and after ours without and with the window."""
    theirs = mne.preprocessing.fix_stim_artifact(epochs.copy(), tmin=window[0], tmax=window[1])
    ours = (ma.VolterraCanceller(adapt_window=w).fit_transform(epochs) for w in ("auto", window))
    return [x.get_data()[:, 0] for x in (theirs, *ours)]


def amplifiers():
    print("Largest error (% of the spike), and the response's change (%): MNE, no window, window")
    for sfreq, tail in [*product((512, 2048, 30_000), [0]), (2048, 0.15), (30_000, 0.15)]:
        times, table = np.arange(-round(0.05 * sfreq), round(0.1 * sfreq)) / sfreq, []
        peak = np.argmin(np.abs(times - 0.018))
        cases = product(("linear", "causal"), (0, -0.002), (False, True))
        for seed, (kind, delay, alternate) in enumerate(cases):
            rng = np.random.default_rng(seed)
            white = rng.standard_normal((20, times.size + 500))
            noise = signal.lfilter([1], [1, -np.exp(-200 / sfreq)], white)[:, 500:]
            truth = 10 * noise / noise.std() + N1 * np.exp(-0.5 * ((times - 0.018) / 0.004) ** 2)
            pulses = recorded_pulse(times, kind, delay + rng.random(20) / sfreq, tail=tail)
            pulses[::2] *= -1 if alternate else 1
            info = mne.create_info(1, sfreq, "ecog")
            epochs = mne.EpochsArray((truth + SPIKE * pulses)[:, None], info, tmin=times[0])
            errors = np.array(methods(epochs, WINDOW)) - truth
            largest = np.median(np.abs(errors).max(axis=2), axis=1) / SPIKE
            table.append([largest, np.abs(errors[..., peak]).mean(axis=1) / N1])
        print(f"  {sfreq} Hz, tail {tail}:", *(100 * np.mean(table, axis=0)).round(1))


def slices():
    left = []
    for recording in range(1, 14):
        epochs = ma.datasets.stim_artifact(recording)["11"]
        size = np.ptp(epochs.get_data()[:, 0, :28].mean(axis=0))
        left.append([np.ptp(x[:, :28].mean(axis=0)) / size for x in methods(epochs, (0, 0.0014))])
    print("Brain slices, % of the spike left:", (100 * np.mean(left, axis=0)).round(1))


def no_artifact(n_runs=100):
    def changed(inst, **params):
        cleaned = ma.VolterraCanceller(**params).fit_transform(inst)
        before, after = (x if isinstance(x, np.ndarray) else x.get_data() for x in (inst, cleaned))
        return bool(np.any(before != after))

    waves, rng = ma.datasets.m_wave(), np.random.default_rng(0)
    print("M-waves changed:", sum(changed(waves[i]) for i in range(len(waves))), "of", len(waves))
    for name, raw in (
        ("EEG", ma.datasets.eeg_eog_ecg().pick([0])),
        ("EMG", ma.datasets.emg_ecg_resp("emg_fatigue").pick([0])),
    ):
        data, sfreq = raw.get_data(), raw.info["sfreq"]
        for count in (1, 20):
            runs = (sham_sweeps(data, count, 200, rng) for _ in range(n_runs))
            total = sum(changed(x, sfreq=sfreq, tmin=-50 / sfreq) for x in runs)
            print(f"Sham triggers in {name}, {count} sweeps: {total} of {n_runs} runs changed")


if __name__ == "__main__":
    amplifiers()
    slices()
    no_artifact()
