"""
The response to a sentence
==========================

Follow a chinchilla's response along a sentence's pitch, and see what noise turns into.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_adaptive as ma

mne.set_log_level("warning")
LATENCY = 0.004

figure, axes = plt.subplots(3, 1, figsize=(9, 7), layout="constrained")
for axis, control in zip(axes, (False, True), strict=False):
    speech = ma.datasets.ffr_speech(control=control)
    efr = ma.split_polarities(speech.positive, speech.negative).efr.resample(4000).filter(70, None)
    # With no gate, so that the control shows what the comb makes of noise.
    enhancer = ma.HarmonicEnhancer(speech.f0 + np.array([[LATENCY], [0]]), gate=None)
    enhanced, name = enhancer.fit_transform(efr), "Without the ear tip" if control else "Response"
    print(title := f"{name}: p = {enhancer.p_values_[0]:.2g}")
    axis.plot(efr.times, 1e6 * efr.data[0], "0.75", lw=0.6, label="Average")
    axis.plot(efr.times, 1e6 * enhanced.data[0], lw=0.6, label="Enhanced, with no gate")
    axis.set(title=title, xlabel="Time (s)", ylabel="EFR (µV)", xlim=(0.2, 0.7), ylim=(-2, 2))
axes[0].legend(loc="upper left", ncols=2)

# The last of these averages is pure noise, whatever a narrow-band method makes of it.
noise = ma.datasets.abr_mouse(0).filter(100, 3000, method="iir").get_data()
noise = np.mean(noise * np.random.default_rng(0).choice([-1, 1], (len(noise), 1, 1)), axis=0)
times = np.arange(noise.shape[1]) / 24.414
axes[2].plot(times, 1e6 * noise[0], "0.75", label="Average with random signs")
axes[2].plot(times, 1e6 * ma.CANF.for_abr(24414).fit_transform(noise)[0], label="CANF.for_abr")
axes[2].set(title="Pure noise, enhanced", xlabel="Time (ms)", ylabel="Amplitude (µV)")
axes[2].legend(loc="upper left", ncols=2)
figure.savefig("speech_abr.png", dpi=120)
print("Saved speech_abr.png")
