"""
Madhavan's gated lattice
========================

Repeat table 5.1 of Madhavan (1985): the lattice with and without gated adaptation.

White noise hides an ABR in the second half of 512 samples, and the reference is that noise
through an AR(2) filter. Each of our figures is the median M index of 50 runs.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import mne_adaptive as ma

SNRS = [10, 5, 0, -5, -10, -15, -20, -25, -30, -40, -50, -60]
THESIS = {
    "constant": [26.7, 31.14, 34.75, 37.16, 38.5, 39.19, 39.5, 39.59, 39.46, 38.02, 33.0, 24.49],
    "gated": [42.69, 47.31, 50.31, 50.02, 46.77, 42.26, 37.38, 32.41, 27.42, 17.52, 8.44, 2.77],
}
WEIGHTS = {"constant": np.ones(512), "gated": np.arange(512) < 256}

response = np.pad(ma.simulation.abr(np.arange(256) / 25_000), (256, 0))
noises = np.random.default_rng(0).standard_normal((50, 512))


def m_index(noise, snr, weights):
    truth = response * 10 ** (snr / 20) / response.std()
    ref, primary = signal.lfilter([1], [1, -0.4, 0.043], noise), truth + noise
    errors = ma.algorithms.Lattice().run_orders(
        ref, primary, 3, sample_weight=weights, a_posteriori=True
    )
    return 10 * np.log10(ma.metrics.m_index(primary, errors[2], truth))


ours = {
    name: [np.median([m_index(noise, snr, weights) for noise in noises]) for snr in SNRS]
    for name, weights in WEIGHTS.items()
}

print("SNR (dB)   constant: thesis   ours     gated: thesis   ours")
for row in zip(
    SNRS, THESIS["constant"], ours["constant"], THESIS["gated"], ours["gated"], strict=True
):
    print("{:8d} {:18.1f} {:6.1f} {:17.1f} {:6.1f}".format(*row))

figure, axis = plt.subplots(figsize=(7, 4), layout="constrained")
for color, name in zip(("C0", "C1"), WEIGHTS, strict=True):
    axis.plot(SNRS, ours[name], "o-", color=color, label=f"Ours, {name}")
    axis.plot(SNRS, THESIS[name], "x--", color=color, label=f"Thesis, {name}")
axis.set(xlabel="SNR of the primary (dB)", ylabel="M index (dB)")
figure.legend(loc="outside upper center", ncols=4)
figure.savefig("madhavan_lattice.png", dpi=120)
