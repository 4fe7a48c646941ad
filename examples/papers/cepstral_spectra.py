"""
Cepstral spectra
================

Compare cepstrum thresholding with the periodogram, Welch's method and multitapers.

The two processes are those of Venkatanarayana and Prasad (2010), in records of 256 samples.
"""

import matplotlib.pyplot as plt
import numpy as np
from mne.time_frequency import psd_array_multitaper
from scipy import signal

import mne_adaptive as ma

PROCESSES = {
    "Broad band": ([1, 0.3544, 0.3508, 0.1736, 0.2401], [1, -1.3817, 1.5632, -0.8843, 0.4096]),
    "Narrow band": ([1, -0.21, 0.25], [1, -0.2, 1.61, -0.19, 0.8556]),
}
rng = np.random.default_rng(0)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
print("Mean squared error of the log spectrum, over 1000 records")
for axis, (title, process) in zip(axes, PROCESSES.items(), strict=True):
    x = signal.lfilter(*process, rng.standard_normal((1000, 1256)))[:, 1000:]
    cepstral, freqs = ma.psd_array_cepstrum(x, 1.0)
    estimates = {
        "Periodogram": signal.periodogram(x)[1],
        "Welch": signal.welch(x, nperseg=64, nfft=256)[1],
        "Multitaper": psd_array_multitaper(x, 1.0, normalization="full", verbose=False)[0],
        "Cepstrum": cepstral,
        "Cepstrum, Hann": ma.psd_array_cepstrum(x, 1.0, taper="hann")[0],
    }
    truth = 2 * np.abs(signal.freqz(*process, freqs[1:-1], fs=1.0)[1]) ** 2
    for name, psds in estimates.items():
        print(f"{title:13}{name:16}{np.mean(np.log(psds[:, 1:-1] / truth) ** 2):.2f}")
        axis.semilogy(
            freqs[1:-1], psds[0, 1:-1], lw=0.4 if name == "Periodogram" else 1, label=name
        )
    axis.semilogy(freqs[1:-1], truth, "k--", label="Truth")
    axis.set(title=title, xlabel="Frequency (cycles a sample)", ylabel="Density")
axes[0].legend(fontsize="small")
figure.savefig("cepstral_spectra.png", dpi=120)
print("Saved cepstral_spectra.png")
