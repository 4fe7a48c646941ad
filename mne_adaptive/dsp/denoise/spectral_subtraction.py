"""Noise from spectral valleys, and its nonlinear weighted subtraction (Das et al. 2010)."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..common.smoothing import running_mean

OVERLAP = 4  # frames over each sample
_WEIGHT = 9.8273, -14.109, 6.4021, 0.3019  # eq. 5's polynomial in the degree of noise
_NEARBY = np.outer(np.hanning(11), np.hanning(5))  # frames by frequencies
_QUIET_SHARE = 0.15  # the quantile taken as noise, so a signal may fill five frames in six
_FLOOR = 0.05  # the least gain (-26 dB); a spectral floor masks musical noise
_MOST_CALIBRATION_FRAMES = 600
_UNUSUAL_SEED = 2010_4_5  # a probe must not be the noise of somebody's simulation


def _hamming(length: int) -> np.ndarray:
    return 0.54 - 0.46 * np.cos(2 * np.pi * np.arange(length) / length)


def frame_powers(frames: np.ndarray) -> np.ndarray:
    """Give the spectra of frames, scaled so that white noise has its variance everywhere."""
    window = _hamming(frames.shape[-1])
    frames = frames - frames.mean(axis=-1, keepdims=True)
    return np.asarray(np.abs(fft.rfft(frames * window)) ** 2 / (window @ window))


def noise_spectrum(powers: np.ndarray) -> np.ndarray:
    """Estimate steady noise from the spectra of half-overlapping frames."""
    count = min(len(powers), _MOST_CALIBRATION_FRAMES)
    return np.asarray(_valleys(powers) / _valleys_of_white_noise(count, powers.shape[1]))


def _valleys(powers: np.ndarray) -> np.ndarray:
    """Take a low quantile of (n_frames, n_freqs) over time, and join that spectrum's valleys."""
    padded = np.pad(powers, [(0, 0), (1, 1)], "reflect")
    smooth = (padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]) / 3
    quiet = np.log(np.quantile(smooth, _QUIET_SHARE, axis=0) + np.finfo(float).tiny)
    lows = np.flatnonzero((quiet[1:-1] < quiet[:-2]) & (quiet[1:-1] <= quiet[2:])) + 1
    lows = np.concatenate([[0], lows, [quiet.size - 1]])
    envelope = np.minimum(np.interp(np.arange(quiet.size), lows, quiet[lows]), quiet)
    top = envelope.max()
    return np.asarray(np.exp(top - running_mean(top - envelope, 2)))


@lru_cache(32)
def _valleys_of_white_noise(count: int, n_bins: int) -> float:
    """Give the factor by which valleys lie under the mean."""
    rng, half = np.random.default_rng(0), n_bins - 1
    records = rng.standard_normal((1 + 4000 // (count * n_bins), (count + 1) * half))
    frames = sliding_window_view(records, 2 * half, axis=1)[:, ::half]
    return float(np.mean([_valleys(powers) for powers in frame_powers(frames)]))


def subtracted(x: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Take the noise's magnitude from each frame, weighted by the degree of noise.

    That is the noise's share of the power around each time and frequency.
    """
    length = 2 * (noise.size - 1)
    hop, window = length // OVERLAP, _hamming(length)
    padded = np.pad(x, (length, length + -x.size % hop), "reflect")
    spectra = fft.rfft(sliding_window_view(padded, length)[::hop] * window)
    power = np.abs(spectra) ** 2 / (window @ window) + np.finfo(float).tiny
    nearby = ndimage.correlate(power, _NEARBY / _NEARBY.sum(), mode="mirror")
    degree = noise / np.maximum(nearby, noise)
    weight = np.polyval(_WEIGHT, degree) * degree
    noise_ratio = weight * np.minimum(noise, 1e6 * power) / power  # capped against overflow
    gains = np.maximum(1 - np.sqrt(noise_ratio), _FLOOR)
    # Weighted overlap-add.
    parts = (fft.irfft(spectra * gains) * window).reshape(len(spectra), OVERLAP, hop)
    out = np.zeros((len(parts) + OVERLAP - 1, hop))
    for i in range(OVERLAP):
        out[i : i + len(parts)] += parts[:, i]
    return np.asarray(out.ravel()[length : length + x.size] * hop / (window @ window))


def noise_like(noise: np.ndarray, size: int) -> np.ndarray:
    """Make Gaussian noise with this spectrum; always the same."""
    white = fft.rfft(np.random.default_rng(_UNUSUAL_SEED).standard_normal(size))
    shape = np.interp(fft.rfftfreq(size), np.linspace(0, 0.5, noise.size), noise)
    return np.asarray(fft.irfft(white * np.sqrt(shape), size))
