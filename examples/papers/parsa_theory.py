"""
Parsa's theory of ANC
=====================

Repeat figures 3.3 and 3.7 of Parsa (1996): what ANC gains in theory and in simulation.

I is the fall in all noise, and R that in the muscle noise alone. The lines are the thesis's
equations. The points are 41-tap least-squares filters, learnt and then frozen as in the thesis.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy import signal

import mne_adaptive as ma

mne.set_log_level("warning")
SFREQ, N_TIMES = 10_000.0, 200_000
FREQS = np.linspace(0, SFREQ / 2, 5001)
SPECTRUM = ma.theory.muscle_spectrum(FREQS, sfreq=SFREQ)
rng = np.random.default_rng(0)


def compare(level, denominators):
    """Give theory's and the simulation's I and R in dB, for all-pole paths to the references."""
    paths = np.array([signal.freqz([1], poles, FREQS, fs=SFREQ)[1] for poles in denominators])
    # The level is each channel's own noise over the muscle noise in it (eq. 3.13).
    own = level * np.array([1, *np.mean(SPECTRUM * np.abs(paths) ** 2, axis=1) * SFREQ / 2])
    white = own[:, None] / (SFREQ / 2)
    theory = ma.theory.predict_anc(FREQS, SPECTRUM, white[0], white[1:], paths)

    muscle = ma.simulation.muscle_noise(N_TIMES, SFREQ, random_state=rng)
    shared = np.array([muscle, *(signal.lfilter([1], poles, muscle) for poles in denominators)])
    data = shared + np.sqrt(own[:, None]) * rng.standard_normal(shared.shape)
    anc = ma.ANC(list(range(1, len(data))), n_taps=41, adapt=False, sfreq=SFREQ).fit(data)
    simulated = [ma.metrics.power_reduction(x[0], anc.transform(x)[0]) for x in (data, shared)]
    return 10 * np.log10([[theory.power_reduction, theory.residue_reduction], simulated])


levels, counts = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3], [1, 2, 3, 4, 5, 6]
# The thesis gives the form of the paths to several references, but not their poles.
one_path, paths = [[1, 0.2, -0.075, -0.076, 0.112]], [[1, -0.1 * count] for count in counts]
panels = {
    "Figure 3.3": ("Own noise over muscle noise", levels, [compare(x, one_path) for x in levels]),
    "Figure 3.7": ("References", counts, [compare(0.006, paths[:count]) for count in counts]),
}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for axis, (title, (label, x, results)) in zip(axes, panels.items(), strict=True):
    theory, simulated = np.transpose(results, (1, 0, 2))
    print(f"{title}: {label.lower()}; I in theory and simulated; R likewise (dB)")
    for value, predicted, found in zip(x, theory, simulated, strict=True):
        print(f"{value:8g} {predicted[0]:8.1f} {found[0]:5.1f} {predicted[1]:8.1f} {found[1]:5.1f}")
    print(f"Largest difference: {np.abs(theory - simulated).max():.2f} dB")
    axis.plot(x, theory, label=["I, theory", "R, theory"])
    axis.set_prop_cycle(None)
    axis.plot(x, simulated, "o", label=["I, simulated", "R, simulated"])
    axis.set(title=title, xlabel=label, ylabel="Reduction (dB)")
axes[0].set_xscale("log")
axes[0].legend()
figure.savefig("parsa_theory.png", dpi=120)
