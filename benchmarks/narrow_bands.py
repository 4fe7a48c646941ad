"""Measure the mains canceller, the notch filter and the harmonic enhancer."""

import warnings

import mne
import numpy as np
from real_noise import MOUSE_SFREQ, draw, mains_mixture
from scipy import signal

import mne_adaptive as ma

mne.set_log_level("error")
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)


def decibels(*signals):
    return round(10 * np.log10(ma.metrics.m_index(*signals)), 1)


def mains_error():
    emg, supply = mains_mixture()
    data = emg + 10 * supply
    for causal in (False, True):
        cleaned = ma.MainsCanceller(sfreq=1000, causal=causal).fit_transform(data)
        gain = decibels(*(x[:, 5000:-5000] for x in (data, cleaned, emg)))
        print(f"Real supply in real EMG, causal={causal}: {gain} dB")


def stimulation():
    raw = ma.datasets.dbs()
    canceller = ma.MainsCanceller(130)
    cleaned = canceller.fit_transform(raw)
    (freqs, before), (_, after) = (
        signal.welch(inst.get_data(), 1000, nperseg=4000) for inst in (raw, cleaned)
    )
    lines = np.abs(freqs[:, None] - canceller.freq_ * np.arange(1, 4)).min(axis=1) < 1
    for name, band in (("at the three lines", lines), ("13-30 Hz", (freqs > 13) & (freqs < 30))):
        fall = 10 * np.log10(before[:, band].sum(axis=1) / after[:, band].sum(axis=1))
        print(f"Deep brain stimulation, dB removed {name}:", fall.round(2))


def eeg_like(*shape):
    white = rng.standard_normal((*shape[:-1], shape[-1] + 400))
    band = signal.butter(2, [30, 1000], "band", fs=3202, output="sos")
    noise = signal.sosfiltfilt(band, signal.lfilter([1], [1, -0.8], white))[..., 200:-200]
    return noise / noise.std()


def harmonics():
    truth = ma.simulation.speech_abr(np.arange(1024) / 3202, onset=0, random_state=0)
    noise = 2 * truth.std() * eeg_like(1000, 1024)
    data, steady = truth + noise[:100], (slice(None), slice(64, None))
    before = ma.metrics.overall_snr(noise[:100][steady], 100, sfreq=3202)
    for method in ("shrinkage", "wiener", "steepest_descent", "lms", "nlms", "cascade"):
        template = None if method in ("shrinkage", "lms", "nlms") else truth
        enhancer = ma.HarmonicEnhancer(100, method=method, template=template, gate=None, sfreq=3202)
        enhanced = enhancer.fit_transform(data)[steady]
        enhanced -= enhanced.mean(axis=1, keepdims=True)
        gain = decibels(data[steady], enhanced, np.tile(truth, (100, 1))[steady])
        rise = ma.metrics.overall_snr(enhancer.transform(noise[:100])[steady], 100, sfreq=3202)
        print(
            f"{method}: {gain} dB; noise's overall SNR rises {10 * np.log10(rise / before):.0f} dB"
        )
    for gate in ("f_test", "autocorrelation"):
        enhancer = ma.HarmonicEnhancer(100, gate=gate, sfreq=3202)
        shares = [enhancer.fit(x).detected_.mean() for x in (noise, truth + noise)]
        print("{} gate: opens on {:.1%} of noise and {:.1%} of responses".format(gate, *shares))


def on_noise():
    pool, sfreq = ma.datasets.abr_mouse(0).filter(100, 3000, method="iir").get_data(), MOUSE_SFREQ
    averages = np.vstack([draw(pool, 200, rng).mean(axis=0) for _ in range(400)])
    touched = np.any(ma.CANF(2, sfreq=sfreq).fit_transform(averages) != averages, axis=1).mean()
    kept = ma.CANF.for_abr(sfreq).fit_transform(averages).var() / averages.var()
    print(f"CANF changes {touched:.1%} of noise averages; for_abr keeps {kept:.0%} of their power")
    for options in ({"method": "harmonic_f", "f0": 700}, {"method": "frequency_consistency"}):
        tests = (
            ma.detect_response(draw(pool, 100, rng), sfreq=sfreq, **options) for _ in range(1000)
        )
        print(f"False alarms, {options}: {np.mean([test.p_value <= 0.05 for test in tests]):.1%}")


if __name__ == "__main__":
    for measure in (mains_error, stimulation, harmonics, on_noise):
        measure()
