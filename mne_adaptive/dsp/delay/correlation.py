"""Peaks of correlations that are given as weighted cross-spectra. Lags are in samples."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.jit import kernel

POLARITIES = {"same": 1, "inverted": -1, "either": 0}
_CLOSE_RIVAL = 0.8  # of the highest peak
_NEWTON_STEPS = 8


class Peaks(NamedTuple):
    """The highest peak of each correlation."""

    lags: np.ndarray
    signs: np.ndarray
    at_limit: np.ndarray
    has_rival: np.ndarray


def taper(n_times: int, start: float, stop: float, ramp: float) -> np.ndarray:
    """Give a window that is zero outside two times, and rises and falls over ``ramp`` samples."""
    times = np.arange(n_times)
    inside = np.minimum(times - start, stop - times)
    return np.asarray(np.sin(np.pi / 2 * np.clip(inside / ramp, 0, 1)) ** 2)


def padded_length(n_times: int, max_lag: float) -> int:
    """Give an even FFT length at which no lag wraps round."""
    return 2 * int(fft.next_fast_len((n_times + int(max_lag)) // 2 + 2, real=True))


def on_whole_lags(cross: np.ndarray, n_fft: int, max_lag: float) -> np.ndarray:
    """Give the correlations from ``-int(max_lag)`` to ``int(max_lag)``."""
    return np.asarray(fft.irfft(cross, n_fft)[..., np.arange(-int(max_lag), int(max_lag) + 1)])


def find_peaks(cross: np.ndarray, n_fft: int, max_lag: float, polarity: int) -> Peaks:
    """Place each row's peak between samples. The rows may stop short of half of ``n_fft``."""
    found = np.zeros((4, len(cross)))
    _best_peaks(cross, on_whole_lags(cross, n_fft, max_lag), n_fft, max_lag, polarity, found)
    return Peaks(found[0], found[1], np.abs(found[0]) >= max_lag, found[2] > 0)


@kernel
def advanced(spectra: np.ndarray, lags: np.ndarray, n_fft: int) -> np.ndarray:
    """Move each row earlier by its lag."""
    out = np.empty_like(spectra)
    for row in range(spectra.shape[0]):
        step, turn = np.exp(2j * np.pi * lags[row] / n_fft), 1.0 + 0j
        for k in range(spectra.shape[1]):
            out[row, k] = spectra[row, k] * turn
            turn *= step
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
def climb(
    cross: np.ndarray, n_fft: int, start: float, sign: float, max_lag: float
) -> tuple[float, float]:
    """Give the lag and height of the peak within a sample of ``start``."""
    lag, height, unit = start, 0.0, 2 * np.pi / n_fft
    low, high = max(start - 1, -max_lag), min(start + 1, max_lag)
    for _ in range(_NEWTON_STEPS):
        step, turn = np.exp(1j * unit * lag), sign + 0j
        height, slope, bend = 0.0, 0.0, 0.0
        for k in range(cross.size):
            term = cross[k] * turn
            height += term.real
            slope -= k * term.imag
            bend += k * k * term.real
            turn *= step
        move = slope / (unit * bend) if bend > 0 else np.sign(slope)
        moved = min(max(lag + min(max(move, -0.5), 0.5), low), high)
        lag, move = moved, moved - lag
        if abs(move) < 1e-3:  # which leaves an error of about its square
            break
    return lag, height


@kernel
def _best_peaks(
    cross: np.ndarray,
    grids: np.ndarray,
    n_fft: int,
    max_lag: float,
    polarity: int,
    out: np.ndarray,
) -> None:
    last = grids.shape[1] - 1
    for row in range(grids.shape[0]):
        grid = np.abs(grids[row]) if polarity == 0 else polarity * grids[row]
        top, best, second = grid.max(), -np.inf, -np.inf
        for i in range(last + 1):
            rises, falls = i == 0 or grid[i] > grid[i - 1], i == last or grid[i] >= grid[i + 1]
            # A peak between two samples may outgrow one that looks higher.
            if rises and falls and grid[i] >= min(top, 0.5 * top):
                sign = float(polarity) if polarity else (1.0 if grids[row, i] >= 0 else -1.0)
                lag, height = climb(cross[row], n_fft, float(i - last // 2), sign, max_lag)
                second = max(second, min(best, height))
                if height > best:
                    best, out[0, row], out[1, row] = height, lag, sign
        out[2, row] = second >= _CLOSE_RIVAL * best or best <= 0
