"""Measure the single-sweep scheme and the line enhancer on real noise. It downloads 4 MB."""

import warnings

import mne
import numpy as np
from real_noise import draw, sham_sweeps

import mne_adaptive as ma

N_AFTER, N_TAPS, N_NULLS = 128, 51, 200  # Madhavan's sweep and filter, in samples
RESPONSE = ma.simulation.abr(np.arange(N_AFTER) / 10_000)


def noises():
    eeg = ma.datasets.eeg_eog_ecg().filter(1, 40).get_data("eeg")[::3]
    mains = ma.datasets.erp_oddball(1).filter(1, None).get_data("TP9")
    muscle = ma.datasets.emg_ecg_resp("emg_fatigue").filter(20, None, picks="emg").get_data()
    return {"EEG": eeg, "EEG with strong mains": mains, "EMG": muscle}


def cut(noise, length):
    sweeps = noise[:, : noise.shape[1] // length * length].reshape(-1, 1, length)
    return sweeps / sweeps.std()


def as_in_the_thesis(sweeps):
    """Filter each sweep alone: 256 samples are the reference for the next 256."""
    weights = 1.03 ** -np.minimum(np.arange(256.0), 128)  # his forgetting factor above 1
    run = ma.algorithms.NormalizedLattice().run_orders
    options = {"sample_weight": weights, "a_posteriori": True}
    return np.array([run(x[:256], x[256:], N_TAPS, **options)[-1:] for x in sweeps[:, 0]])


def single_sweep():
    """Give the M index after the stimulus, with a response whose peak is the noise's RMS."""
    truth, after = np.pad(RESPONSE, (3 * N_AFTER, 0)), np.s_[..., -N_AFTER:]
    for name, noise in noises().items():
        noise = cut(noise, truth.size)
        sweeps = noise + truth
        methods = {
            "as in the thesis": as_in_the_thesis,
            "ANC": ma.ANC("prestimulus", sfreq=1, tmin=-3 * N_AFTER).fit_transform,
        }
        for method, clean in methods.items():
            cleaned = clean(sweeps)[after]
            kept = np.mean((cleaned - clean(noise)[after]) @ RESPONSE) / (RESPONSE @ RESPONSE)
            index = ma.metrics.m_index(sweeps[after], cleaned, sweeps[after] - noise[after])
            print(f"{name}, {method}: {10 * np.log10(index):+.1f} dB, amplitude {kept:.2f}")


def enhanced_noise(rng):
    # After a steep low-pass ALE mostly declines to act, which would prove nothing.
    eeg = ma.datasets.eeg_eog_ecg().filter(1, None).get_data("eeg")[::3]
    timing, rates, left = {"sfreq": 250.0}, [], []
    ale = ma.ALE(n_taps=32, **timing)
    for _ in range(N_NULLS):
        sweeps = sham_sweeps(draw(eeg, 1, rng), 40, 256, rng)
        enhanced = ale.fit_transform(sweeps)
        left.append(enhanced.var() / sweeps.var())
        untagged = ma.detect_response(enhanced, n_resamples=19, **timing)
        proper = ma.detect_response(sweeps, cleaner=ale, n_resamples=19, **timing)
        rates.append([untagged.p_value <= 0.05, proper.p_value <= 0.05])
    print(f"ALE on EEG without a stimulus keeps {np.median(left):.0%} of the power (median)")
    print(
        "False alarms at 5%: {:.1%} tested directly, {:.1%} with cleaner=".format(
            *np.mean(rates, 0)
        )
    )


if __name__ == "__main__":
    mne.set_log_level("warning")
    warnings.filterwarnings("ignore", ".* pass unchanged")
    single_sweep()
    enhanced_noise(np.random.default_rng(0))
