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
    # The real parts give what is even in the lag, and the imaginary parts what is odd.
    cosines, sines = _inverse_transform(n_fft, reach)[:, :n_bins]
    even, odd = cross.real.copy() @ cosines, cross.imag.copy() @ sines
    return np.hstack([(even + odd)[:, :0:-1], even - odd])


def _tabled_bins(n_fft: int, reach: int) -> int:
    """Count the bins up to which a matrix product is faster than the FFT."""
    return min(_TERMS_A_SAMPLE * n_fft // (2 * reach + 1), n_fft // 2 + 1)


@lru_cache(maxsize=2)
def _inverse_transform(n_fft: int, reach: int) -> np.ndarray:
    """Give the cosines and the sines, (2, n_bins, reach + 1), that take the low bins to lags."""
    bins = np.arange(_tabled_bins(n_fft, reach))[:, None]
    angles = 2 * np.pi * bins * np.arange(reach + 1) / n_fft
    return np.array([np.cos(angles), np.sin(angles)]) * np.where(2 * bins % n_fft, 2, 1) / n_fft


def find_peaks(cross: np.ndarray, n_fft: int, max_lag: float, polarity: int) -> Peaks:
    """Find the correlations' peaks between samples, from cross-spectra (n_rows, n_bins).

    Bins that are missing at the top count as zero. ``polarity`` is a value of ``POLARITIES``.
    """
    curves = np.ascontiguousarray(on_whole_lags(cross, n_fft, max_lag))
    values = polarity * curves if polarity else np.abs(curves)
    signs = np.broadcast_to(float(polarity), curves.shape) if polarity else np.copysign(1, curves)
    found = np.repeat([[0.0], [0.0], [-np.inf], [-np.inf]], len(cross), axis=1)
    _best_peaks(np.ascontiguousarray(cross), values, signs, n_fft, float(max_lag), found)
    lags, signs, best, second = found
    has_rival = (second >= _CLOSE_RIVAL * best) | (best <= 0)
    return Peaks(lags, signs, np.abs(lags) >= max_lag, has_rival)


def advanced(spectra: np.ndarray, lags: np.ndarray, n_fft: int) -> np.ndarray:
    """Move each row of (n_rows, n_bins), or one spectrum (n_bins,), earlier by each lag."""
    out = np.empty((len(lags), spectra.shape[-1]), complex)
    _apply_ramps(np.broadcast_to(spectra, out.shape), np.exp(2j * np.pi * lags / n_fft), out)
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
    terms = factors * np.vander(lags - whole, _TAYLOR_TERMS, True).T / special.factorial(orders)
    periods = np.empty((len(rows), 2 * n_times))
    _mirror(rows, -whole % (2 * n_times), periods)
    sums = terms @ periods
    derivatives = np.vander(2j * np.pi * fft.rfftfreq(2 * n_times), _TAYLOR_TERMS, True).T
    return np.asarray(fft.irfft(np.sum(derivatives * fft.rfft(sums), axis=0))[:n_times])


@kernel
def _mirror(rows: np.ndarray, starts: np.ndarray, periods: np.ndarray) -> None:
    """Write each row and then its mirror image into a period, from its start on and round."""
    size = periods.shape[1]
    for row in range(len(rows)):
        x, period = rows[row], periods[row]
        forward, backward = starts[row], starts[row] - 1  # a negative index wraps round
        if forward >= x.size:
            forward -= size
        for t in range(x.size):
            period[forward + t] = period[backward - t] = x[t]


@kernel
def _apply_ramps(spectra: np.ndarray, steps: np.ndarray, out: np.ndarray) -> None:
    """Multiply bin k of each row by the k-th power of its step.

    Here and below, even and odd bins have a phasor each, so that neither waits for the other.
    """
    for row in range(spectra.shape[0]):
        phasor, ahead, two_steps = 1.0 + 0j, steps[row], steps[row] * steps[row]
        for k in range(spectra.shape[1]):
            out[row, k] = spectra[row, k] * phasor
            phasor, ahead = ahead, phasor * two_steps


@kernel
def _sum_ramped(
    spectra: np.ndarray, steps: np.ndarray, factors: np.ndarray, out: np.ndarray
) -> None:
    """Add the rows to ``out``, with bin k of each times its factor and its step to the power k."""
    for row in range(spectra.shape[0]):
        phasor, two_steps = factors[row] + 0j, steps[row] * steps[row]
        ahead = phasor * steps[row]
        for k in range(spectra.shape[1]):
            out[k] += spectra[row, k] * phasor
            phasor, ahead = ahead, phasor * two_steps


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
        ahead, two_steps = sign * step, step * step
        height, slope, curvature = 0.0, 0.0, 0.0
        for k in range(cross.size):
            term = cross[k] * phasor
            height += term.real
            slope -= k * term.imag
            curvature += k * k * term.real
            phasor, ahead = ahead, phasor * two_steps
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
    values: np.ndarray,
    signs: np.ndarray,
    n_fft: int,
    max_lag: float,
    out: np.ndarray,
) -> None:
    """Refine the high peaks of ``values``, which are the correlations times their ``signs``.

    ``out`` keeps each row's best lag, sign and height, and the next height.
    """
    last = values.shape[1] - 1
    for row in range(len(values)):
        x, top = values[row], -np.inf
        for i in range(last + 1):
            top = max(top, x[i])
        least = min(top, _CANDIDATE * top)
        for i in range(last + 1):
            if x[i] < least or (i and x[i] <= x[i - 1]) or (i < last and x[i] < x[i + 1]):
                continue
            lag, height = refine_peak(cross[row], n_fft, i - last / 2, signs[row, i], max_lag)
            out[3, row] = max(out[3, row], min(out[2, row], height))
            if height > out[2, row]:
                out[0, row], out[1, row], out[2, row] = lag, signs[row, i], height
