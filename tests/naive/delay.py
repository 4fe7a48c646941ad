"""Correlations as sums of cosines, and their peaks by search on a fine grid."""

import numpy as np


def advanced(spectra, lags, n_fft):
    """Apply the shift theorem."""
    freqs = np.arange(spectra.shape[1]) / n_fft
    return spectra * np.exp(2j * np.pi * np.outer(lags, freqs))


def correlation(cross, n_fft, lags):
    """Evaluate the inverse transform of a one-sided cross-spectrum at any lags."""
    phases = 2 * np.pi * np.outer(lags, np.arange(cross.size)) / n_fft
    return np.cos(phases + np.angle(cross)) @ np.abs(cross)


def highest(cross, n_fft, low, high):
    """Give the lag and height of the largest value from one lag to another."""
    lags = np.linspace(low, high, 2001)
    values = correlation(cross, n_fft, lags)
    return lags[values.argmax()], values.max()


def peak(cross, n_fft, max_lag, polarity):
    """Give the highest peak's lag and sign, and whether another reaches 0.8 of its height."""
    lags = np.linspace(-max_lag, max_lag, 4001)
    signed = correlation(cross, n_fft, lags)
    values = polarity * signed if polarity else np.abs(signed)
    # A limit is a peak only if it also tops the value one sample inside.
    inside = np.interp([1 - max_lag, max_lag - 1], lags, values)
    padded = np.r_[inside[0], values, inside[1]]
    heights = np.sort(values[(values > padded[:-2]) & (values >= padded[2:])])
    has_rival = heights[-1] <= 0 or np.any(heights[:-1] >= 0.8 * heights[-1])
    return lags[values.argmax()], polarity or np.sign(signed[values.argmax()]), has_rival
