"""
References that hear the response
=================================

Recover a real SEP from real muscle noise, with references that hear the SEP too.

No public recording has all three, so this is a mixture. The first run downloads 13 MB.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_adaptive as ma

mne.set_log_level("warning")

# Four neighbours along the muscle's fibres, cut into sweeps of an eighth of a second.
raw = ma.datasets.emg_grid().crop(6, 26).pick([27, 28, 29, 30])
noise = mne.make_fixed_length_epochs(raw, 0.125, preload=True).get_data()
primary, *refs = raw.ch_names

sep = ma.datasets.sep_median().crop(0.005, 0.055).detrend().data
wave = sep[sep.std(axis=1).argmax()] * np.hanning(sep.shape[1]) ** 0.5
truth = np.zeros(noise.shape[2])
truth[138 : 138 + wave.size] = 0.3 * noise[:, 0].std() * wave / np.abs(wave).max()
leak = np.array([1.0, 0.5, 0.3, 0.1])[:, None]
epochs = mne.EpochsArray(noise + leak * truth, raw.info, tmin=-0.0625)

mvdr = ma.MVDR(refs)
results = {
    "Plain average": epochs,
    "ANC": ma.ANC(refs).fit_transform(epochs),
    "ECRANC": ma.ECRANC(refs).fit_transform(epochs),
    "MVDR": mvdr.fit_transform(epochs),
}
print("Crosstalk found:", mvdr.crosstalk_[0].sum(axis=1).round(2), "for", leak[1:, 0])

figure, axes = plt.subplots(2, 2, figsize=(9, 5.5), sharex=True, sharey=True, layout="constrained")
for axis, (name, cleaned) in zip(axes.flat, results.items(), strict=True):
    average = cleaned.average(picks=primary).data[0]
    title = f"{name}: distortion {ma.metrics.distortion_index(average, truth):.3f}"
    print(title)
    axis.plot(1e3 * epochs.times, 1e6 * average, label=f"{len(epochs)} sweeps")
    axis.plot(1e3 * epochs.times, 1e6 * truth, "k--", linewidth=1, label="Truth")
    axis.set_title(title)
axes[0, 0].legend()
figure.supxlabel("Time (ms)")
figure.supylabel("Amplitude (µV)")
figure.savefig("crosstalk.png", dpi=120)
