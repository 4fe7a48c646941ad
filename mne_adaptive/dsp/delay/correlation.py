"""Peaks of correlations that are given as weighted cross-spectra. Lags are in samples."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.jit import kernel

POLARITIES = {"same": 1, "inverted": -1, "either": 0}
_CLOSE_RIVAL = 0.8  # of the highest peak
_CANDIDATE = 0.5  # of the highest sample; a lower one may still belong to the highest peak
_NEWTON_STEPS = 8
_LONGEST_STEP = 0.5  # samples, so that Newton's method stays on its peak
_CONVERGED = 1e-3  # samples; a step this short leaves an error of about its square


class Peaks(NamedTuple):
    """The highest peak of each correlation."""

    lags: np.ndarray
    signs: np.ndarray  # -1 for a trough
    at_limit: np.ndarray  # on max_lag
    has_rival: np.ndarray  # another peak is nearly as high


def taper(n_times: int, start: float, stop: float, ramp: float) -> np.ndarray:
    """Give a window that is zero outside two times, and rises and falls over ``ramp`` samples."""
    times = np.arange(n_times)
    inside = np.minimum(times - start, stop - times)
    return np.asarray(np.sin(np.pi / 2 * np.clip(inside / ramp, 0, 1)) ** 2)


def padded_length(n_times: int, max_lag: float) -> int:
    """Give an even FFT length at which no lag wraps round."""
    return 2 * int(fft.next_fast_len((n_times + int(max_lag)) // 2 + 2, real=True))


def oversampling(window: np.ndarray, n_fft: int) -> float:
    """Count the bins of a tapered, padded periodogram that are worth one independent bin."""
    return float(n_fft * np.sum(window**4) / np.sum(window**2) ** 2)


def on_whole_lags(cross: np.ndarray, n_fft: int, max_lag: float) -> np.ndarray:
    """Give the correlations from ``-int(max_lag)`` to ``int(max_lag)``."""
    return np.asarray(fft.irfft(cross, n_fft)[..., np.arange(-int(max_lag), int(max_lag) + 1)])


def find_peaks(cross: np.ndarray, n_fft: int, max_lag: float, polarity: int) -> Peaks:
    """Find the correlations' peaks between samples, from cross-spectra (n_rows, n_bins).

    Bins that are missing at the top count as zero. ``polarity`` is a value of ``POLARITIES``.
    """
    found = np.zeros((3, len(cross)))
    _best_peaks(cross, on_whole_lags(cross, n_fft, max_lag), n_fft, max_lag, polarity, found)
    lags, signs, has_rival = found
    return Peaks(lags, signs, np.abs(lags) >= max_lag, has_rival > 0)


@kernel
def advanced(spectra: np.ndarray, lags: np.ndarray, n_fft: int) -> np.ndarray:
    """Move each row of (n_rows, n_bins) earlier by its lag, with a phase ramp."""
    out = np.empty_like(spectra)
    for row in range(spectra.shape[0]):
        step, phasor = np.exp(2j * np.pi * lags[row] / n_fft), 1.0 + 0j
        for k in range(spectra.shape[1]):
            out[row, k] = spectra[row, k] * phasor
            phasor *= step
    return out


def shifted(rows: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Move rows of samples earlier by their lags, mirroring them at the ends."""
    n_times = rows.shape[1]
    spectra = advanced(mirrored_spectra(rows), lags, 2 * n_times)
    return np.asarray(fft.irfft(spectra, 2 * n_times)[:, :n_times])


def mirrored_spectra(rows: np.ndarray) -> np.ndarray:
    """Transform rows that are followed by their mirror images, and so have no step."""
    return np.asarray(fft.rfft(np.hstack([rows, rows[:, ::-1]])))


@kernel
def refine_peak(
    cross: np.ndarray, n_fft: int, start: float, sign: float, max_lag: float
) -> tuple[float, float]:
    """Give the lag and height of the peak within a sample of ``start``, by Newton's method.

    It maximises ``sign * Re(sum(cross[k] * exp(2j * pi * k * lag / n_fft)))``.
    """
    lag, height, bin_width = start, 0.0, 2 * np.pi / n_fft
    low, high = max(start - 1, -max_lag), min(start + 1, max_lag)
    for _ in range(_NEWTON_STEPS):
        step, phasor = np.exp(1j * bin_width * lag), sign + 0j
        height, slope, curvature = 0.0, 0.0, 0.0
        for k in range(cross.size):
            term = cross[k] * phasor
            height += term.real
            slope -= k * term.imag
            curvature += k * k * term.real
            phasor *= step
        move = slope / (bin_width * curvature) if curvature > 0 else np.sign(slope)
        move = min(max(move, -_LONGEST_STEP), _LONGEST_STEP)
        moved = min(max(lag + move, low), high)
        lag, move = moved, moved - lag
        if abs(move) < _CONVERGED:
            break
    return lag, height


@kernel
def _best_peaks(
    cross: np.ndarray,
    correlations: np.ndarray,
    n_fft: int,
    max_lag: float,
    polarity: int,
    out: np.ndarray,
) -> None:
    """Refine each row's high local maxima; fill ``out`` (3, n_rows) with lag, sign and rival."""
    last = correlations.shape[1] - 1
    for row in range(correlations.shape[0]):
        values = np.abs(correlations[row]) if polarity == 0 else polarity * correlations[row]
        top, best, second = values.max(), -np.inf, -np.inf
        for i in range(last + 1):
            rises = i == 0 or values[i] > values[i - 1]
            falls = i == last or values[i] >= values[i + 1]
            if rises and falls and values[i] >= min(top, _CANDIDATE * top):
                sign = float(polarity) if polarity else (1.0 if correlations[row, i] >= 0 else -1.0)
                lag, height = refine_peak(cross[row], n_fft, float(i - last // 2), sign, max_lag)
                second = max(second, min(best, height))
                if height > best:
                    best, out[0, row], out[1, row] = height, lag, sign
        out[2, row] = second >= _CLOSE_RIVAL * best or best <= 0
