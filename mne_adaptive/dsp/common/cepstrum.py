"""Smoothing a periodogram by thresholding its cepstrum (Venkatanarayana and Prasad 2010)."""

import numpy as np
from scipy import fft, special

_LINE_HEIGHT = 12.0  # times the median; a sharp line above that must not lift the whole spectrum
_FALSE_DISCOVERIES = 0.1  # the share of kept coefficients that may be noise


def smooth_periodogram(power: np.ndarray, n_fft: int, threshold: float | None) -> np.ndarray:
    """Keep the cepstral coefficients that exceed ``threshold`` of their standard deviations.

    ``power`` is ``abs(rfft(x)) ** 2``, at any scale. None chooses a threshold for each row.
    """
    scale = power.max(axis=-1, keepdims=True)
    power = np.maximum(power / np.where(scale > 0, scale, 1.0), np.finfo(float).eps ** 2)
    logs = np.log(power)
    cepstrum = fft.irfft(logs, n_fft)
    lags = np.arange(n_fft)
    d_k = np.where(2 * lags % n_fft, 6, 3)  # a coefficient's variance is pi**2 / (d_k N), eq. 13
    scores = np.abs(cepstrum) * np.sqrt(d_k * n_fft) / np.pi
    limit = _choose_threshold(scores[..., 1 : n_fft // 2 + 1]) if threshold is None else threshold
    kept = (scores >= limit * (1 - 1e-12)) | (lags == 0)
    shape = np.exp(fft.rfft(cepstrum * kept).real)
    # The scale of greatest likelihood, which also supplies Euler's constant. The paper's
    # least-squares scale rests on the few frequencies of the highest peak.
    ratios = power / shape
    median = np.median(ratios, axis=-1, keepdims=True)
    fit = np.mean(np.minimum(ratios, _LINE_HEIGHT * median), axis=-1, keepdims=True)
    return np.asarray(scale * fit * shape)


def _choose_threshold(scores: np.ndarray) -> np.ndarray:
    """Give the least z-score that the step-up rule of Benjamini and Hochberg (1995) keeps."""
    ranked, count = -np.sort(-scores, axis=-1), scores.shape[-1]
    needed = -special.ndtri(_FALSE_DISCOVERIES * np.arange(1, count + 1) / (2 * count))
    return np.min(np.where(ranked >= needed, ranked, np.inf), axis=-1, keepdims=True)
