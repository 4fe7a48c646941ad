"""Peaks of correlations that are given as weighted cross-spectra. Lags are in samples."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..common.jit import kernel

POLARITIES = {"same": 1, "inverted": -1, "either": 0}
_CLOSE_RIVAL = 0.8  # of the highest peak
_CANDIDATE = 0.5  # of the highest sample; a lower one may still belong to the highest peak
_NEWTON_STEPS = 8
_LONGEST_STEP = 0.5  # samples, so that Newton's method stays on its peak
_CONVERGED = 1e-3  # samples; a step this short leaves an error of about its square
_TERMS_A_SAMPLE = 64  # a matrix product does about so many in the time of an FFT's sample
_ROWS_A_TABLE = 16  # fewer do not repay a table of sines
_TAYLOR_TERMS = 14  # of a shift by half a sample at most, which is then exact to 1e-8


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
    power = window**2
    return float(n_fft * (power @ power) / power.sum() ** 2)


def count_used(weights: np.ndarray) -> int:
    """Count the bins up to the last that has any weight; one at least."""
    return int(np.flatnonzero(weights).max(initial=0)) + 1


def on_whole_lags(cross: np.ndarray, n_fft: int, max_lag: float) -> np.ndarray:
    """Give the correlations from ``-int(max_lag)`` to ``int(max_lag)``."""
    reach, n_bins = int(max_lag), cross.shape[-1]
    if cross.ndim == 1 or len(cross) < _ROWS_A_TABLE or n_bins > _tabled_bins(n_fft, reach):
        return np.asarray(fft.irfft(cross, n_fft)[..., np.arange(-reach, reach + 1)])
    parts = np.ascontiguousarray(cross, complex).view(float)
    return np.asarray(parts @ _inverse_transform(n_fft, reach)[: 2 * n_bins])


def _tabled_bins(n_fft: int, reach: int) -> int:
    """Count the bins up to which a matrix product is faster than the FFT."""
    return min(_TERMS_A_SAMPLE * n_fft // (2 * reach + 1), n_fft // 2 + 1)


@lru_cache(maxsize=2)
def _inverse_transform(n_fft: int, reach: int) -> np.ndarray:
    """Give the matrix from the low bins' real and imaginary parts, in turn, to the lags."""
    bins = np.arange(_tabled_bins(n_fft, reach))
    phasors = np.exp(-2j * np.pi * np.outer(np.arange(-reach, reach + 1), bins) / n_fft)
    phasors *= np.where(2 * bins % n_fft, 2, 1) / n_fft
    return np.ascontiguousarray(phasors.view(float).T)


def find_peaks(cross: np.ndarray, n_fft: int, max_lag: float, polarity: int) -> Peaks:
    """Find the correlations' peaks between samples, from cross-spectra (n_rows, n_bins).

    Bins that are missing at the top count as zero. ``polarity`` is a value of ``POLARITIES``.
    """
    curves = on_whole_lags(cross, n_fft, max_lag)
    values = np.ascontiguousarray(polarity * curves if polarity else np.abs(curves))
    top = values.max(axis=1, keepdims=True)
    is_peak = values >= np.minimum(top, _CANDIDATE * top)
    is_peak[:, 1:] &= values[:, 1:] > values[:, :-1]
    is_peak[:, :-1] &= values[:, :-1] >= values[:, 1:]
    rows, places = np.divmod(np.flatnonzero(is_peak), values.shape[1])
    signs = np.where(values[rows, places] == curves[rows, places], 1.0, -1.0)
    if polarity:
        signs[:] = polarity
    found = np.repeat([[0.0], [0.0], [-np.inf], [-np.inf]], len(cross), axis=1)
    starts, cross = places - float(int(max_lag)), np.ascontiguousarray(cross)
    _best_peaks(cross, rows, starts, signs, n_fft, float(max_lag), found)
    lags, signs, best, second = found
    has_rival = (second >= _CLOSE_RIVAL * best) | (best <= 0)
    return Peaks(lags, signs, np.abs(lags) >= max_lag, has_rival)


def advanced(spectra: np.ndarray, lags: np.ndarray, n_fft: int) -> np.ndarray:
    """Move each row of (n_rows, n_bins), or one spectrum (n_bins,), earlier by each lag."""
    out = np.full((len(lags), spectra.shape[-1]), spectra, complex)
    _apply_ramps(out, np.exp(2j * np.pi * lags / n_fft))
    return out


def advanced_sum(
    spectra: np.ndarray, lags: np.ndarray, n_fft: int, factors: np.ndarray
) -> np.ndarray:
    """Give ``factors @ advanced(spectra, lags, n_fft)`` without a copy of the spectra."""
    out = np.zeros(spectra.shape[1], complex)
    _sum_ramped(spectra, np.exp(2j * np.pi * lags / n_fft), factors, out)
    return out


def shifted(rows: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Move rows of samples earlier by their lags, mirroring them at the ends."""
    n_times = rows.shape[1]
    mirrored = fft.rfft(np.hstack([rows, rows[:, ::-1]]))  # which has no step
    return np.asarray(fft.irfft(advanced(mirrored, lags, 2 * n_times), 2 * n_times)[:, :n_times])


def shifted_sum(rows: np.ndarray, lags: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Give ``factors @ shifted(rows, lags)`` without a transform of each row.

    Whole samples are shifted by indexing. What is left is a Taylor series in the lag.
    """
    n_times, whole = rows.shape[1], np.round(lags).astype(int)
    orders = np.arange(_TAYLOR_TERMS)[:, None]
    terms = factors * (lags - whole) ** orders / special.factorial(orders)
    reach = np.abs(whole).max()
    padded = rows.take(np.pad(np.arange(n_times), (reach, n_times + reach), "symmetric"), axis=1)
    periods = np.lib.stride_tricks.sliding_window_view(padded, 2 * n_times, 1)
    sums = terms @ periods[np.arange(len(rows)), reach + whole]
    derivatives = (2j * np.pi * fft.rfftfreq(2 * n_times)) ** orders
    return np.asarray(fft.irfft(np.sum(derivatives * fft.rfft(sums), axis=0))[:n_times])


@kernel
def _apply_ramps(spectra: np.ndarray, steps: np.ndarray) -> None:
    """Multiply bin k of each row by the k-th power of its step."""
    for row in range(spectra.shape[0]):
        step, phasor = steps[row], 1.0 + 0j
        for k in range(spectra.shape[1]):
            spectra[row, k] *= phasor
            phasor *= step


@kernel
def _sum_ramped(
    spectra: np.ndarray, steps: np.ndarray, factors: np.ndarray, out: np.ndarray
) -> None:
    """Add the rows to ``out``, with bin k of each times its factor and its step to the power k."""
    for row in range(spectra.shape[0]):
        step, phasor = steps[row], factors[row] + 0j
        for k in range(spectra.shape[1]):
            out[k] += spectra[row, k] * phasor
            phasor *= step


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
        step, phasor = complex(math.cos(bin_width * lag), math.sin(bin_width * lag)), sign + 0j
        height, slope, curvature = 0.0, 0.0, 0.0
        for k in range(cross.size):
            term = cross[k] * phasor
            height += term.real
            slope -= k * term.imag
            curvature += k * k * term.real
            phasor *= step
        move = slope / (bin_width * curvature) if curvature > 0 else 1.0 * (slope > 0) - (slope < 0)
        move = min(max(move, -_LONGEST_STEP), _LONGEST_STEP)
        moved = min(max(lag + move, low), high)
        lag, move = moved, moved - lag
        if abs(move) < _CONVERGED:
            break
    return lag, height


@kernel
def _best_peaks(
    cross: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    signs: np.ndarray,
    n_fft: int,
    max_lag: float,
    out: np.ndarray,
) -> None:
    """Refine candidates; keep in ``out`` each row's best lag, sign and height, and next height."""
    for i in range(rows.size):
        row = rows[i]
        lag, height = refine_peak(cross[row], n_fft, starts[i], signs[i], max_lag)
        out[3, row] = max(out[3, row], min(out[2, row], height))
        if height > out[2, row]:
            out[0, row], out[1, row], out[2, row] = lag, signs[i], height
