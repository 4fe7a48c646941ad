"""Measure EMDDenoiser, beside a Wiener filter and the packages emd and EMD-signal."""

import warnings

import emd
import mne
import numpy as np
import PyEMD
from real_noise import draw, mouse_silence
from scipy import signal
from timing import seconds

import mne_adaptive as ma
from mne_adaptive.dsp.denoise.emd import decompose

mne.set_log_level("error")
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)


def sifts():
    """Make six modes by eight sifts each."""
    fixed, theirs = {"stop_method": "fixed", "max_iters": 8}, PyEMD.EMD(FIXE=8)
    peers = {
        "emd": lambda x: emd.sift.sift(x, max_imfs=6, imf_opts=fixed),
        "EMD-signal": lambda x: theirs.emd(x, max_imf=6),
    }
    for shape in ((1, 64_000), (50, 366)):
        rows = rng.standard_normal(shape)
        ours = seconds(lambda rows=rows: [decompose(x, 6) for x in rows])
        for name, sift in peers.items():
            spent = seconds(lambda rows=rows, sift=sift: [sift(x) for x in rows], 2)
            print(f"{shape}: {name} takes {spent:.2f} s, {spent / ours:.0f} times as long")


def wiener(x, variance):
    """Apply a short-time Wiener filter that is told the noise."""
    transform = signal.ShortTimeFFT.from_window("hann", 1, 512, 384)
    spectra, noise = transform.stft(x), variance * np.sum(transform.win**2)
    return transform.istft(spectra * np.maximum(1 - noise / np.abs(spectra) ** 2, 0), k1=x.shape[1])


def speech():
    sentences = [ma.datasets.speech(i).get_data() for i in (1, 2, 3)]
    for before in (-10, 0, 10, 20):
        rows = []
        for clean in sentences:
            variance = clean.var() * 10 ** (-before / 10)
            noisy = clean + np.sqrt(variance) * rng.standard_normal(clean.shape)
            stages = (ma.EMDDenoiser(sfreq=16000, stages=s) for s in ("subtraction", "emd", "both"))
            outputs = [*(stage.fit_transform(noisy) for stage in stages), wiener(noisy, variance)]
            rows.append([10 * np.log10(clean.var() / np.var(out - clean)) for out in outputs])
        print(f"From {before} dB: subtraction, EMD, both, Wiener", np.mean(rows, axis=0).round(1))
    spent = seconds(lambda: ma.EMDDenoiser(sfreq=16000).fit_transform(noisy))
    print(f"{noisy.size / 16000 / spent:.0f} times faster than real time")


def brainstem():
    epochs, denoiser = ma.datasets.abr_mouse(80), ma.EMDDenoiser()
    plain = ma.weighted_average(epochs)
    for name, evoked in (
        ("uncleaned", plain),
        ("sweeps denoised", ma.weighted_average(denoiser.fit_transform(epochs))),
        ("average denoised", denoiser.fit_transform(plain)),
    ):
        waves = ma.find_waves(evoked, norms="mouse")
        print(f"Wave I, {name}: {1e6 * waves.amplitude['I']:.2f} µV, {waves}")
    pool = mouse_silence()
    denoiser.set_params(sfreq=epochs.info["sfreq"])
    noise = np.vstack([draw(pool, 100, rng).mean(axis=0) for _ in range(100)])
    white = rng.standard_normal((100, 366))
    for name, x in (("white noise", white), ("averages of real noise", noise)):
        kept = denoiser.fit_transform(x).var(axis=1) / x.var(axis=1)
        print(f"Of {name}, {np.median(kept):.0%} of the power stays")


if __name__ == "__main__":
    for measure in (sifts, speech, brainstem):
        measure()
