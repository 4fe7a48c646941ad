"""
Removing deep brain stimulation
===============================

A stimulator's artifact is a row of harmonics, as the mains is. Give its rate as ``freq``.
"""

import matplotlib.pyplot as plt
import mne

import mne_adaptive as ma

mne.set_log_level("warning")

raw = ma.datasets.dbs()
canceller = ma.MainsCanceller(130)
cleaned = canceller.fit_transform(raw)
print(f"Stimulation at {canceller.freq_:.2f} Hz; dB removed: {canceller.removed_db_.round(1)}")

figure, axes = plt.subplots(2, 2, figsize=(9, 5.5), layout="constrained")
for name, (left, right) in zip(raw.ch_names, axes, strict=True):
    for label, inst, style in (("Recorded", raw, "0.6"), ("Cleaned", cleaned, "C0")):
        spectrum = inst.compute_psd(picks=name, n_fft=2048, window="hann")
        left.semilogy(spectrum.freqs, 1e12 * spectrum.get_data()[0], color=style, lw=1, label=label)
    data, times = cleaned.get_data(name, tmin=30, tmax=31, return_times=True)
    right.plot(times, 1e6 * data[0], lw=1)
    left.set(xlabel="Frequency (Hz)", ylabel="Density (µV²/Hz)", title=name, ylim=(1e-4, None))
    right.set(xlabel="Time (s)", ylabel="Amplitude (µV)", title=f"{name}, cleaned")
axes[0, 0].legend(loc="upper left", fontsize="small", handlelength=1)
figure.savefig("deep_brain_stimulation.png", dpi=120)
print("Saved deep_brain_stimulation.png")
