"""
The LMS family
==============

Repeat the comparison of LMS rules by Sankar et al. (2010), on simulated and real breathing.

The filters have 32 taps and the paper's steps. Our figure is the mean squared error against the
true signal, of unit power, over the second half. The paper states neither its signals' sizes nor
what its error is measured against, so compare the order of its figures, not their values.
Steps this large chase the breathing itself, which is most of our error.

It needs the h5py extra, and the first run downloads 1 MB.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy import signal

import mne_adaptive as ma
from mne_adaptive import algorithms

mne.set_log_level("warning")
SFREQ, N_TAPS = 250.0, 32
RULES = {
    "LMS": algorithms.LMS,
    "Block LMS": lambda step: algorithms.BlockLMS(step, block_size=N_TAPS),
    "Signed regressor": algorithms.SignedRegressorLMS,
    "Sign error": algorithms.SignErrorLMS,
    "Sign-sign": algorithms.SignSignLMS,
    "NLMS": lambda step: algorithms.NLMS(2.5 * step),
}
STEPS = 0.02, 0.004
PAPER = {  # its table 2: a row for each step, a column for each rule
    "motion": [
        [1.6e-7, 3.2e-4, 5.4e-7, 2.0e-7, 3.8e-6, 2.2e-7],
        [2.7e-5, 1.6e-2, 2.2e-7, 1.2e-5, 5.6e-7, 1.1e-8],
    ],
    "mains": [
        [8.8e-9, 3.3e-4, 3.8e-10, 2.1e-7, 1.9e-7, 4.7e-12],
        [8.9e-5, 1.6e-2, 4.9e-5, 5.7e-10, 4.2e-8, 3.6e-5],
    ],
}

rng = np.random.default_rng(0)
real = ma.datasets.emg_ecg_resp("respiration").resample(SFREQ).get_data()[0]
times = np.arange(real.size) / SFREQ
simulated = signal.lfilter([1], [1, -1.2728, 0.81], rng.standard_normal(real.size))  # its eq. 9
breathing = {"simulated": simulated, "real": real}

# A movement is one cycle of a sine. A sensor hears each artifact, which reaches the belt filtered.
starts = (rng.random(real.size) < 4 / SFREQ) * rng.standard_normal(real.size)
motion = np.convolve(starts, np.sin(2 * np.pi * np.arange(50) / 50))[: real.size]
refs = {"motion": motion / motion.std(), "mains": np.sqrt(2) * np.sin(2 * np.pi * 50 * times)}


def late_error(cleaned, truth):
    return np.mean((cleaned - truth)[truth.size // 2 :] ** 2)


def try_rule(algorithm, ref, primary, truth):
    try:
        return late_error(algorithm.run(ref, primary, N_TAPS).error, truth)
    except FloatingPointError:  # it diverged
        return np.nan


figure, axes = plt.subplots(2, 2, figsize=(10, 6), sharex=True, sharey=True, layout="constrained")
for row, (artifact, ref) in zip(axes, refs.items(), strict=True):
    table, defaults = [], []
    for axis, (kind, truth) in zip(row, breathing.items(), strict=True):
        truth = (truth - truth.mean()) / truth.std()
        primary = truth + signal.lfilter([2.0, 1.0, -0.5], 1, ref)
        table.append(
            [[try_rule(make(s), ref, primary, truth) for s in STEPS] for make in RULES.values()]
        )
        defaults.append(late_error(ma.ANC(0, sfreq=SFREQ).fit_transform([ref, primary])[1], truth))
        axis.plot(table[-1], list(RULES), "o", label=[f"Step {step}" for step in STEPS])
        axis.axvline(defaults[-1], color="k", linestyle="--", label="ANC's defaults")
        axis.axvline(late_error(primary, truth), color="0.6", label="Uncleaned")
        axis.set(title=f"{kind.capitalize()} breathing, {artifact}", xscale="log")
    print(
        f"\n{artifact:17}"
        + "".join(f"{f'{x}, {s}':>18}" for x in (*breathing, "paper") for s in STEPS)
    )
    for name, errors in zip(RULES, np.hstack([*table, np.transpose(PAPER[artifact])]), strict=True):
        print(f"{name:17}" + "".join(f"{e:18.1e}".replace("     nan", "diverged") for e in errors))
    print(f"{'ANC, defaults':17}{defaults[0]:18.1e}{defaults[1]:36.1e}")
figure.supxlabel("Mean squared error; a missing point diverged")
figure.legend(*axis.get_legend_handles_labels(), loc="outside upper center", ncols=4)
figure.savefig("sankar_lms.png", dpi=120)
