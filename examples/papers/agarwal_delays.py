"""
Agarwal's delay tables
======================

Rerun Agarwal's (1991) tables 5.1 to 5.4: the error of a delay of 6 samples.

A source that is low-passed at 100 Hz is sampled at 2048 Hz by two sensors with white noise. As in
the thesis, estimates over 10 samples off are outliers, and are left out. His peaks lie on whole
samples, which puts some of his errors under the bound; ours lie between samples.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import mne_adaptive as ma

SFREQ, DELAY, DECIBELS = 2048, 6, (3, 9, 15)
TRIALS = 50  # he made 500
LENGTHS = 128, 256, 512, 2048
# His RMS errors in samples, by length and SNR; None where the scan cannot be read.
THESIS = {
    "Plain": [(2.60, 1.96, 0.99), (3.00, 1.51, 0.83), (2.16, 1.11, 0.61), (1.62, 0.85, 0.50)],
    "SCOT": [(None, 1.35, 0.60), (2.76, 1.00, 0.46), (1.62, None, 0.32), (1.26, 0.51, 0.38)],
    "ML": [(None, None, 0.75), (2.19, 0.75, 0.42), (1.48, 0.58, 0.16), (0.74, 0.30, 0.04)],
    "Optimal": [(2.26, None, 0.54), (1.35, 0.61, 0.43), (None, 0.49, 0.18), (0.55, 0.28, 0.09)],
}
rng = np.random.default_rng(0)
lowpass = signal.butter(10, 100, fs=SFREQ, output="sos")
freqs, gains = signal.sosfreqz(lowpass, fs=SFREQ)


def errors(name, n_times, decibels):
    noise = 10 ** (-decibels / 10)
    options = {
        "Plain": {"weighting": "plain", "band": None},
        "SCOT": {"weighting": "scot"},
        "Optimal": {"spectrum": (freqs, np.abs(gains) ** 2, noise)},
    }.get(name, {})
    for _ in range(TRIALS):
        source = signal.sosfilt(lowpass, rng.standard_normal(n_times + 500 + DELAY))[500:]
        pair = np.array([source[DELAY:], source[:-DELAY]])
        x, y = pair + np.sqrt(noise) * rng.standard_normal(pair.shape)
        yield ma.estimate_delay(x, y, SFREQ, max_lag=16 / SFREQ, **options).delay * SFREQ - DELAY


figure, axes = plt.subplots(1, 4, figsize=(10, 3.2), sharey=True, layout="constrained")
print(f"{'':14}{'N':>5}{'dB':>4}{'bound':>7}{'thesis':>8}{'ours':>7}  outliers of {TRIALS}")
for axis, (name, table) in zip(axes, THESIS.items(), strict=True):
    for colour, (n_times, theirs) in enumerate(zip(LENGTHS, np.array(table, float), strict=True)):
        bounds, ours = [], []
        for decibels, his in zip(DECIBELS, theirs, strict=True):
            sizes = np.abs(list(errors(name, n_times, decibels)))
            ours.append(np.sqrt(np.mean(sizes[sizes <= 10] ** 2)))
            bound = ma.theory.delay_bound(10 ** (decibels / 10), (0, 100), n_times / SFREQ)
            bounds.append(bound * SFREQ)
            figures = f"{bounds[-1]:7.2f}{his:8.2f}{ours[-1]:7.2f}  {np.sum(sizes > 10)}"
            print(f"{name:14}{n_times:5}{decibels:4}{figures}")
        axis.semilogy(DECIBELS, ours, "o-", color=f"C{colour}", label=f"N = {n_times}")
        axis.semilogy(DECIBELS, theirs, "x", DECIBELS, bounds, ":", color=f"C{colour}")
    axis.set(title=name, xlabel="SNR (dB)")
axes[0].set_ylabel("RMS error (samples)")
axes[0].legend()
figure.suptitle("Lines: ours. Crosses: the thesis. Dots: the Cramér-Rao bound.")
figure.savefig("agarwal_delays.png", dpi=120)
print("Saved agarwal_delays.png")
