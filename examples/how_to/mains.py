"""
Removing the mains
==================

Remove real, drifting mains from EEG, and leave the P300 as it is.
"""

import matplotlib.pyplot as plt
import mne

import mne_adaptive as ma

mne.set_log_level("warning")

raw = ma.datasets.erp_oddball(1).pick("eeg")
canceller = ma.MainsCanceller()
versions = {
    "Recorded": raw,
    "MNE's notch": raw.copy().notch_filter(50),
    "MainsCanceller": canceller.fit_transform(raw),
}
print(f"Mains at {canceller.freq_:.2f} Hz; dB removed: {canceller.removed_db_.round(1)}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for (label, inst), style in zip(versions.items(), ("0.6", "C1", "C0"), strict=True):
    spectrum = inst.compute_psd(fmin=44, fmax=56, picks="TP9", n_fft=2048)
    left.semilogy(spectrum.freqs, 1e12 * spectrum.get_data()[0], color=style, lw=1, label=label)
    target = mne.Epochs(inst, tmin=-0.1, tmax=0.6)["target"].average("TP9")
    right.plot(1e3 * target.times, 1e6 * target.data[0], color=style, lw=1)
left.set(xlabel="Frequency (Hz)", ylabel="Density (µV²/Hz)", title="TP9")
right.set(xlabel="Time (ms)", ylabel="Amplitude (µV)", title="Average of the targets, unfiltered")
left.legend()
figure.savefig("mains.png", dpi=120)
print("Saved mains.png")
