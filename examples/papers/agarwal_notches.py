"""
Agarwal's notch tables
======================

Rerun the 128-sample rows of Agarwal's tables 5.5 to 5.10, then find a real line.

Two tones lie at 0.0625 and 0.1875 cycles a sample. As in the thesis, an estimate more than 0.01
off is an outlier and is left out of the variance; the counts are scaled to its 40 trials.
"""

import mne
import numpy as np

import mne_adaptive as ma

mne.set_log_level("warning")

FREQS, N_TIMES, N_RUNS = np.array([0.0625, 0.1875]), 128, 400
# By amplitudes and total SNR: each structure's outliers and variances (1e-8), for both tones.
# NaN is a cell that is empty or illegible.
THESIS = {
    ((1, 1), 4.0): {
        "direct": (28, 20, 868, 2351),
        "cascade": (8, 13, 497, 392),
        "mc1": (2, np.nan, 371, 522),
        "mc2": (np.nan, 2, np.nan, 241),
    },
    ((1, 1), 10.0): {
        "direct": (35, 18, 396, 202),
        "cascade": (2, 16, 806, 289),
        "mc1": (0, 0, 131, 142),
        "mc2": (1, np.nan, 99, np.nan),
    },
    ((2, 1), 17.0): {"cascade": (0, 40, 31, np.nan), "mc2": (0, 2, 17, 141)},
    ((4, 1), 22.3): {"cascade": (0, 40, 172, np.nan), "mc2": (0, 35, 155, 150)},
}
UNREFINED = {"recursion": "2p", "debias": 0.9, "refine": False, "zero_phase": False}


def statistics(data, **params):
    errors = ma.CANF(2, sfreq=1.0, **params).fit(data).freqs_ - FREQS
    errors = np.ma.masked_outside(errors, -0.01, 0.01)
    return *(40 * np.ma.getmaskarray(errors).mean(axis=0)), *(1e8 * errors.var(axis=0)).filled(
        np.nan
    )


def cells(values):
    return "{:4.0f} {:4.0f} {:6.0f} {:6.0f}".format(*values)


for (amplitudes, snr_db), rows in THESIS.items():
    snr, power = 10 ** (snr_db / 10), np.square(amplitudes) / 2
    options = {"amplitudes": amplitudes, "snr": snr}
    data = np.array(
        [ma.simulation.tones(N_TIMES, **options, random_state=i) for i in range(N_RUNS)]
    )
    bound = 1e8 * 12 * power.sum() / snr / ((2 * np.pi) ** 2 * power * N_TIMES**3)
    print(f"\nAmplitudes {amplitudes} at {snr_db:g} dB; the bound is {bound.round(2)}")
    print(f"{'':9} outliers      variance |  the thesis's")
    for structure, printed in rows.items():
        ours = statistics(data, structure=structure, **UNREFINED)
        print(f"{structure:8} {cells(ours)} | {cells(printed)}")
    print("default  {:4.0f} {:4.0f} {:6.2f} {:6.2f}".format(*statistics(data)))

supply = ma.datasets.mains().crop(0, 120)
canf = ma.CANF(1, freqs=50, memory=2.0, picks="mains").fit(supply)
figure = canf.plot(show=False)
figure.savefig("agarwal_notches.png", dpi=120)
print("\nSaved agarwal_notches.png: the track of a real supply's frequency")
