"""
Cancelling noise that a reference hears
=======================================

Remove real muscle activity from one electrode, with two others as references. The activity travels
along the fibres, so it reaches each electrode at another time. ``ANC`` allows for such delays, and
a regression does not. The first run downloads the recording.
"""

import matplotlib.pyplot as plt
import mne

import mne_adaptive as ma

mne.set_log_level("warning")

primary, refs = "EMG30", ["EMG28", "EMG32"]  # 16 mm to either side
raw = ma.datasets.emg_grid().crop(6, 26).pick([primary, *refs])

anc = ma.ANC(refs)
regressed, _ = mne.preprocessing.regress_artifact(raw, picks=[primary], picks_artifact=refs)
versions = {"Recorded": raw, "MNE's regression": regressed, "ANC": anc.fit_transform(raw)}
print(f"ANC chose a filter of {anc.n_taps_} samples")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for (name, inst), color in zip(versions.items(), ("0.6", "C1", "C0"), strict=True):
    label = f"{name}: {1e6 * inst.get_data(primary).std():.0f} µV RMS"
    data, times = inst.get_data(primary, tmin=10, tmax=10.2, return_times=True)
    left.plot(times, 1e6 * data[0], color=color, linewidth=1)
    spectrum = inst.compute_psd(fmin=10, fmax=500, picks=primary, n_fft=512)
    right.semilogy(spectrum.freqs, 1e12 * spectrum.get_data(primary)[0], color=color, label=label)
left.set(xlabel="Time (s)", ylabel="Amplitude (µV)")
right.set(xlabel="Frequency (Hz)", ylabel="Density (µV²/Hz)")
right.legend()
plt.show()

# %%
# ``ANC`` removes whatever the references hear. If they hear your response too, see
# :doc:`crosstalk`.
